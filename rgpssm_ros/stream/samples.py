"""What goes into the estimator."""

from typing import NamedTuple


def is_usable(value: float) -> bool:
    """Tell whether a channel's value is a number, and small enough that its square is finite."""
    return abs(value) < 1e100


class Record(NamedTuple):
    """The channels of one message or row, by name."""

    stamp: int
    source: str
    controls: dict[str, float]
    measured: dict[str, float]
    variances: dict[str, float]


class Reading(NamedTuple):
    """One channel's value from one source. A variance of None means the configured one."""

    channel: int
    source: str
    value: float
    variance: float | None
