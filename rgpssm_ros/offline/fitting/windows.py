"""A recording as a regression problem: each channel's rate or acceleration, window by window.

A first difference over a window is exactly the mean rate in it, and a second difference is the
acceleration's mean under a triangle. The inputs are averaged alike, so no derivative is guessed.
"""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import lfilter

from ...core.linalg import Array
from ..evaluation.baseline import Series, means
from .channel_statistics import period_of

_MOST_ROWS = 400  # the fit's cost grows with their cube
_STRETCHES = 8  # spread over the recording, from which the rows of a longer one come
_TICKS = 6  # per window, at which the inputs are evaluated


class Windows:
    """Even windows of `width` seconds. `rows` holds the indices of those that are used."""

    def __init__(self, measured: Sequence[Series], width: float) -> None:
        self.width = width
        self._edges = np.arange(
            max(t[0] for t, _ in measured), min(t[-1] for t, _ in measured), width
        )
        self._readings = [np.interp(self._edges, *each) for each in measured]
        self._ticks = self._edges[0] + np.arange((len(self._edges) - 1) * _TICKS + 1) * (
            width / _TICKS
        )
        sampled = np.ones(len(self._edges), dtype=bool)
        for each in measured:
            gaps = np.diff(each[0])[np.searchsorted(each[0][1:-1], self._edges)]
            sampled &= gaps < max(2.0 * width, 2.5 * period_of(each))
        rows = 1 + np.flatnonzero(sampled[:-2] & sampled[1:-1] & sampled[2:])
        if len(rows) > _MOST_ROWS:
            length = _MOST_ROWS // _STRETCHES
            starts = np.linspace(0, len(rows) - length, _STRETCHES).astype(int)
            rows = rows[(starts[:, None] + np.arange(length)).ravel()]
        self.rows: Array = rows

    def target(self, channel: int, order: int) -> Array:
        """Return a channel's rate, or for order 2 its acceleration, in each row."""
        differences = np.diff(self._readings[channel], order)
        return differences[self.rows - order + 1] / self.width**order

    def path(self, channel: int, derivative: int = 0) -> Array:
        """Return a channel, or its velocity, at every tick."""
        spline = CubicSpline(self._edges, self._readings[channel])
        return spline(0.5 * (self._ticks[1:] + self._ticks[:-1]), derivative)

    def command(self, control: Series, delay: float, lag: float = 0.0) -> Array:
        """Return a control at every tick, delayed, and behind a first-order lag if one is given."""
        values = means(control, self._ticks - delay)
        if not lag:
            return values
        keep = np.exp(-self.width / _TICKS / lag)
        return values[0] + lfilter([(1.0 - keep) / 2.0] * 2, [1.0, -keep], values - values[0])

    def averaged(self, ticks: Array, order: int) -> Array:
        """Return the mean of values at every tick over each row, as `target` weighs time."""
        rising = np.arange(_TICKS) + 0.5
        weights = np.ones(_TICKS) if order == 1 else np.append(rising, rising[::-1])
        indices = (self.rows[:, None] - order + 1) * _TICKS + np.arange(len(weights))
        return ticks[indices].dot(weights / weights.sum())
