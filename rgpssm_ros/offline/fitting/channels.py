"""A recording's signals by name, with the time scales that they show."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...stream.samples import Record
from ..evaluation.baseline import Series
from ..recordings.recording import RecordingError
from .channel_statistics import despiked, period_of, response_time, series, wraps
from .yaml_writer import rounded

LEAST_READINGS = 20


class Channels(NamedTuple):
    """A recording's signals. Angles that wrap are unwrapped."""

    measured: dict[str, Series]
    controls: dict[str, Series]
    wrapping: tuple[str, ...]
    period: float  # of the slowest measured channel
    horizon: float

    @classmethod
    def read(
        cls,
        records: Sequence[Record],
        measured: Sequence[str],
        controls: Sequence[str],
        horizon: float = 0.0,
    ) -> Channels:
        """Collect the named channels, or raise `RecordingError` if one has too few values."""
        raw = {name: series(records, name) for name in (*measured, *controls)}
        for name, (t, _) in raw.items():
            if len(t) < (LEAST_READINGS if name in measured else 1):
                raise RecordingError(f"{name} has only {len(t)} usable values; record for longer")
        wrapping = tuple(name for name in measured if wraps(raw[name]))
        raw.update({name: (raw[name][0], np.unwrap(raw[name][1])) for name in wrapping})
        clean = {name: despiked(raw[name]) for name in measured}
        period = max(map(period_of, clean.values()))
        horizon = horizon or response_time([*clean.values()])
        commands = {name: raw[name] for name in controls}
        return cls(clean, commands, wrapping, period, rounded(horizon)[0])
