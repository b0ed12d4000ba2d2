"""The linear model that a report compares with: least squares, straight to each horizon."""

from collections.abc import Sequence

import numpy as np

from ...core.linalg import Array

Series = tuple[Array, Array]  # seconds, and values that hold from then on

_PAST = np.array([0.0, 0.05, 0.1, 0.2, 0.4])  # of the longest horizon: earlier readings used
_BINS = 5  # into which the controls over the horizon are averaged
_ROWS_PER_HORIZON = 20
_RIDGE = 1e-4


class LinearBaseline:
    """Regresses each channel's change on recent readings and on the controls meanwhile.

    Fitted for its own horizon, it compounds no errors, so it is hard to beat on a linear plant.
    """

    def __init__(self, horizon: float, longest: float) -> None:
        self._horizon, self._longest = horizon, longest
        self._next = -np.inf  # the start of the next training row
        self._rows = 0
        self._origin = self._moments = np.zeros(0)

    def restart(self) -> None:
        """Keep the fit, on a new timeline."""
        self._next = -np.inf

    def learn(self, now: float, measured: Sequence[Series], controls: Sequence[Series]) -> None:
        """Add the rows that end by `now`, using no later reading."""
        known = [(t[t <= now], y[t <= now]) for t, y in measured]
        if not all(len(t) for t, _ in (*known, *controls)):
            return
        step = self._longest / _ROWS_PER_HORIZON
        first = max(self._next, max(t[0] for t, _ in known) + _PAST[-1] * self._longest)
        starts = np.arange(first, min(t[-1] for t, _ in known) - self._horizon, step)
        if not len(starts):
            return
        self._next = starts[-1] + step
        changes = [np.interp(starts + self._horizon, *each) - _held(each, starts) for each in known]
        features = self._features(starts, known, controls)
        if not self._rows:
            self._origin = np.append(0.0, features[0, 1:])
        rows = np.column_stack([features - self._origin, *changes])
        self._moments = rows.T.dot(rows) + (self._moments if self._rows else 0.0)
        self._rows += len(rows)

    def forecast(self, now: float, measured: Sequence[Series], controls: Sequence[Series]) -> Array:
        """Return each channel at the horizon; nothing until there are enough rows."""
        start, size = np.array([now]), len(self._origin)
        held = np.array([_held(each, start)[0] for each in measured])
        if self._rows <= 3 * size:
            return held[:0]
        gram = self._moments[:size, :size]
        scale = np.sqrt(gram.diagonal()) + 1e-150
        scaled = gram / np.outer(scale, scale) + _RIDGE * np.eye(size)
        weights = np.linalg.solve(scaled, self._moments[:size, size:] / scale[:, None])
        seen = gram.diagonal() > 0
        row = (self._features(start, measured, controls)[0] - self._origin) * seen / scale
        return held + row.dot(weights)

    def _features(
        self, starts: Array, measured: Sequence[Series], controls: Sequence[Series]
    ) -> Array:
        past = starts[:, None] - _PAST * self._longest
        ahead = starts[:, None] + self._horizon * (np.arange(4 * _BINS) + 0.5) / (4 * _BINS)
        columns = [np.ones((len(starts), 1)), *(_held(each, past) for each in measured)]
        for each in controls:
            columns += [
                _held(each, past[:, 1:]),
                _held(each, ahead).reshape(-1, _BINS, 4).mean(axis=2),
            ]
        return np.concatenate(columns, axis=1)


def _held(series: Series, at: Array) -> Array:
    return series[1][np.maximum(np.searchsorted(series[0], at + 1e-9) - 1, 0)]
