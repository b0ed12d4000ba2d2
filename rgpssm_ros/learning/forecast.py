"""Forecasts: the filter run on without measurements."""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np

from ..core.belief import Belief
from ..core.linalg import Array
from .controls import ControlHistory
from .filter import Filter, Mode

_EXTRA_POINTS = 10  # how far back along its path a forecast remembers the function's error
_MARGIN = 0.5  # of the range seen, by which a black box's forecast may leave it
_WIDEST = 10.0  # signal deviations that its band may reach, however little range it has seen


class Forecast(NamedTuple):
    """The state at N times."""

    mean: Array  # (N, states)
    covariance: Array  # (N, states, states)


class Forecaster:
    """Runs a copy of a filter ahead.

    The state stays correlated with the inducing values, so an error of the function adds up from
    step to step instead of averaging out. On new ground the forecast adds points of its own to the
    same end; with no measurement to move them, they leave the function's mean as it is.
    """

    def __init__(self, start: Filter, explore: bool = True) -> None:
        self.filter = start.copy()
        self.lead = 0.0  # how far ahead it stands, in the model's time
        self._mode = Mode.FORECAST if explore else Mode.FROZEN
        self.filter.kept_points = (start.belief.inducing.count, _EXTRA_POINTS)
        seen = start.belief.inducing.points[:, : len(start.state)]
        self._range = None
        if start.setup.model.confined and len(seen):
            seen = np.r_[seen, start.state[None]]
            self._range = seen.min(axis=0), seen.max(axis=0)

    @classmethod
    def of_known_part(cls, start: Filter) -> Forecaster:
        """Return a forecaster from the same state, with the learned function at zero."""
        bare, inducing = start.copy(), start.belief.inducing
        bare.belief = Belief.prior(
            inducing.kernel, inducing.points[:0], start.state, start.setup.initial_factor
        )
        return cls(bare, explore=False)

    @property
    def covariance(self) -> Array:
        """The state's calibrated covariance. A state is scaled as the channels that it moves."""
        running = self.filter
        factors = running.setup.process_shares.dot(running.calibration.factors(self.lead))
        return running.covariance * np.outer(factors, factors)

    def advance(self, seconds: float, control: Array, guessed: bool = False) -> None:
        """Move on with the control held; raise `FloatingPointError` if the forecast overflows."""
        with np.errstate(all="ignore"):
            self.filter.advance(seconds, control, Mode.BLIND if guessed else self._mode)
            self.lead += seconds if self.filter.setup.model.period != 0 else 1.0
            if self._range:
                self._confine(*self._range)
        if not self.filter.belief.is_finite():
            raise FloatingPointError("the forecast diverged; shorten it, or learn from more data")

    def copy(self) -> Forecaster:
        """Return a forecaster that goes on independently from here."""
        twin = copy.copy(self)
        twin.filter = self.filter.copy()
        return twin

    def follow(self, controls: ControlHistory, start: int, end: int, step: float = 0.0) -> bool:
        """Move from stamp to stamp under recorded controls; tell whether all were known.

        With a `step` in ns, the controls are averaged over at least that long.
        """
        known, step = True, max(step, self.filter.setup.control_step)
        for seconds, control, missing in controls.segments(start, end, step):
            self.advance(seconds, control, bool(missing))
            known = known and not missing
        return known

    def measurement(self, controls: ControlHistory, stamp: int) -> tuple[Array, Array, Array]:
        """Return the control at `stamp`, and each sensor's expected reading and its deviation."""
        control, mean, std = self.uncalibrated(controls, stamp)
        return control, mean, std * self.filter.calibration.factors(self.lead)

    def uncalibrated(self, controls: ControlHistory, stamp: int) -> tuple[Array, Array, Array]:
        """Return the same with the filter's own deviation."""
        running = self.filter
        control = controls.at(stamp - running.setup.control_lag)[0]
        seen = running.observe(control, learn=False)
        variance = np.add(seen.spreads, running.sensor_variance)
        return control, seen.predicted, np.sqrt(variance)

    def _confine(self, low: Array, high: Array) -> None:
        """Nothing is known of a black box far from its data, and its trend may be unstable."""
        belief = self.filter.belief
        free = [
            name not in self.filter.setup.model.delays for name in self.filter.setup.model.states
        ]
        margin = np.where(free, _MARGIN * (high - low), np.inf)
        rows = belief.factor[belief.split :]
        widest = np.maximum(2.0 * margin, _WIDEST * belief.inducing.kernel.deviations.max())
        shrink = np.minimum(widest / np.maximum(np.linalg.norm(rows, axis=1), 1e-150), 1.0)
        state = np.clip(belief.state, low - margin, high + margin)
        if (shrink < 1.0).any() or (state != belief.state).any():
            self.filter.belief = belief.moved(state, shrink[:, None] * rows)


def forecast(start: Filter, controls: Array, times: Array) -> Forecast:
    """Run on from `start`, which stands at times[0]; controls[k] holds until times[k + 1]."""
    ahead = Forecaster(start)
    means, covariances = [start.state], [start.covariance]
    for control, seconds in zip(controls, np.diff(times).tolist()):
        ahead.advance(seconds, control)
        means.append(ahead.filter.state)
        covariances.append(ahead.covariance)
    return Forecast(np.array(means), np.array(covariances))
