"""The state now, predicted from the newest estimate."""

from ..core.belief import Belief
from ..learning.forecast import Forecaster
from .estimator import Estimator

_SETTLED = 200_000_000  # ns after which no command is expected to come any more


class Present:
    """Through a dropout it keeps what it has predicted, so that each call stays short."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self._kept: tuple[Belief, int, Forecaster] | None = None

    def __call__(self, now: int) -> Forecaster | None:
        """Return a forecaster at `now`; None without an estimate within `time.max_gap` of it."""
        estimator, stamp = self._estimator, self._estimator.stamp
        running = estimator.filter
        if stamp is None or abs(now - stamp) > running.setup.max_gap:
            return None
        if now <= stamp or running.setup.model.period == 0:
            return Forecaster(running)
        if not (self._kept and self._kept[0] is running.belief and self._kept[1] <= now):
            self._kept = running.belief, stamp, Forecaster(running, explore=False)
        _, stamp, ahead = self._kept
        self._kept = None  # in case a step fails
        if now - stamp > 2 * _SETTLED:
            ahead.follow(estimator.controls, stamp, stamp := now - _SETTLED)
        self._kept, ahead = (running.belief, stamp, ahead), ahead.copy()
        ahead.follow(estimator.controls, stamp, now)
        return ahead
