"""How much wider than the filter's own bands the errors of past forecasts have been."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..core.linalg import Array

LEADS = np.array([0.0625, 0.25, 0.5, 1.0])  # in horizons: where forecasts are checked
_MEMORY = 30.0  # forecasts
_CLIP = 3.0  # calibrated deviations: the most that one error counts for


class Calibration(NamedTuple):
    """Per lead time and channel, a running mean of (error / the filter's deviation) squared."""

    leads: Array  # (L,) seconds
    squares: Array  # (L, channels)
    counts: Array  # (L, channels): the forecasts checked

    @classmethod
    def start(cls, horizon: float, channels: int) -> Calibration:
        """Return the value before any forecast, which leaves the bands as they are."""
        shape = (len(LEADS), channels)
        return cls(horizon * LEADS, np.ones(shape), np.zeros(shape))

    def after(self, lead: int, channel: int, score: float) -> Calibration:
        """Take in an error of `score` uncalibrated deviations at the lead of the given index."""
        squares, counts = self.squares.copy(), self.counts.copy()
        counts[lead, channel] += 1.0
        # The first forecasts, of a model that is still blank, soon count for little.
        share = max(2.0 / (counts[lead, channel] + 3.0), 1.0 / _MEMORY)
        old = squares[lead, channel]
        squares[lead, channel] = max(old + share * (min(score**2, _CLIP**2 * old) - old), 1e-6)
        return Calibration(self.leads, squares, counts)

    def for_horizon(self, horizon: float) -> Calibration:
        """Return what is known so far, at the leads of another horizon."""
        leads = horizon * LEADS
        nearest = np.abs(np.log(leads[:, None] / self.leads)).argmin(axis=1)
        checked = self.counts[nearest] * (leads == self.leads[nearest])[:, None]
        return Calibration(leads, self.squares[nearest], checked)

    def factors(self, seconds: float) -> Array:
        """Return the factor on each channel's deviation, so far ahead."""
        # A variance that rests on few forecasts is widened, as by Student's t.
        few = 1.0 + 4.0 * self.counts / (self.counts + 2.0) ** 2
        knots, factors = np.append(0.0, self.leads), np.sqrt(self.squares * few)
        return np.array([np.interp(seconds, knots, np.append(1.0, each)) for each in factors.T])
