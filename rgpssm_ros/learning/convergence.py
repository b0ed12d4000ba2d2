"""Notices that the model has nothing left to learn, and shields it from then on.

On a path that repeats, the data say nothing of the function's slope across the path, but the
estimate's own noise seems to. If the filter allows for more disturbance than there is, that noise
biases the slope, and over hours the model grows rough. So learning has a dead zone.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.belief import Belief
from ..core.linalg import Array

_KNOWN = 0.01  # of the signal variance: the most doubt about the function that counts as none
_CHANCE = 1.3  # what chance alone can make of the drifts; less does not disturb a full count
_SETBACK = 10.0  # seconds by which a second of error or doubt sets its count back
_NEW_POINT = 0.1  # of a full count: the same for a new inducing point
_PROVEN = 0.5  # of a full count: from here on, a sensor's jump is blamed on the sensor
_WARY = 10.0  # s after such a jump in which nothing is learned


class Convergence(NamedTuple):
    """Counts of seconds. A full `sound` pauses forgetting; with a full `familiar`, learning too."""

    sound: float = 0.0  # in which the model did better than its own bands
    familiar: float = 0.0  # in which the inputs kept to ground that it knows
    wary: float = 0.0  # still to wait after a sensor's jump
    layout: float = 0.0  # the sum of the inducing inputs, which changes when they do

    def after(
        self, belief: Belief, z: Array, drifts: Sequence[float], seconds: float, full: float
    ) -> Convergence:
        """Take in `seconds` at the inputs z.

        `drifts` has each live channel's mean square of summed innovations, which is 1 for a filter
        that is just as good as it claims.
        """

        def counted(count: float, holds: bool) -> float:
            return min(max(count + (seconds if holds else -_SETBACK * seconds), 0.0), full)

        bound = _CHANCE if self.sound >= full else 1.0
        sound = counted(self.sound, sum(drifts) < bound * len(drifts))
        if self.wary:
            return self._replace(sound=sound, wary=max(self.wary - seconds, 0.0))
        layout = float(belief.inducing.points.sum())
        familiar = self.familiar - _NEW_POINT * full * (layout != self.layout)
        return Convergence(sound, counted(familiar, _doubt(belief, z) < _KNOWN), 0.0, layout)

    def after_jump(self, full: float) -> Convergence:
        """Note that the state had to leap to a sensor's reading."""
        return self._replace(wary=_WARY) if 0.0 < _PROVEN * full <= self.sound else self


def _doubt(belief: Belief, z: Array) -> float:
    """Return the largest variance at z that data could remove, in signal variances."""
    kernel, whitener = belief.inducing.kernel, belief.inducing.whitener
    rows = belief.function_rows(whitener.dot(kernel.row(z, belief.inducing.points)).dot(whitener))
    return max((np.add.reduce(rows * rows, 1) / kernel.variances).tolist())
