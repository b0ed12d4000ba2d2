"""Settings of earlier releases. They still load, with a warning that names their successor."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from .schema import Setting, warn_once


class Retired(NamedTuple):
    """A former setting. Where it held the value `off`, its successor gets the value `then`."""

    setting: Setting
    successor: str
    off: Any = None
    then: Any = None

    @property
    def advice(self) -> str:
        """What happens now, and what to do."""
        return f"is retired; {self.successor} replaces it ({self.setting.doc})"


def _retired(
    name: str, default: Any, why: str, successor: str, *change: Any
) -> tuple[str, Retired]:
    kind: Any = "bool" if isinstance(default, bool) else "float"
    return name, Retired(Setting(name, kind, default, why, live=True), successor, *change)


_PLACED = "one rule places the points"
RETIRED = dict(
    [
        _retired("inducing.promise", True, _PLACED, "inducing.placement", False, "score"),
        _retired("inducing.idle_time", 120.0, _PLACED, "inducing.placement"),
        _retired("inducing.redundancy", 3e-3, _PLACED, "inducing.placement"),
        _retired("adaptation.coverage", True, _PLACED, "inducing.placement"),
        _retired(
            "adaptation.decay", 2000.0, "it alone holds the hyperparameters", "adaptation.prior"
        ),
        _retired(
            "adaptation.range",
            1000.0,
            "0 there fixes the hyperparameters",
            "adaptation.rate",
            1.0,
            0.0,
        ),
        _retired(
            "adaptation.convergence_time", 600.0, "learning never stops", "forgetting.horizons"
        ),
        _retired(
            "forgetting.time", 2e5, "old data are discounted", "forgetting.horizons", 0.0, 0.0
        ),
    ]
)


def successors(values: Mapping[str, Any]) -> dict[str, Any]:
    """Warn of the retired settings among `values`, and return what they still imply."""
    implied = {}
    for name in sorted(values.keys() & RETIRED.keys()):
        old = RETIRED[name]
        warn_once(f"{name} {old.advice}")
        if old.setting.coerce(values[name]) == old.off:
            implied[old.successor] = old.then
    return implied
