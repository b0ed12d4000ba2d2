"""Notices that the plant stands still.

At rest the function's inputs move only by the estimate's own noise. A filter that went on learning
would fit a slope to that noise, and carry it into all that it had learned elsewhere.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..core.linalg import Array
from ..settings.resolved import Setup

_WINDOW = 2.0  # horizons over which the inputs' motion is measured
_FLOOR = 0.01  # length scales of motion that count as none


class Standstill(NamedTuple):
    """The inputs' running mean and variance, and for how long these have shown no motion."""

    mean: Array
    motion: Array
    seconds: float

    @classmethod
    def start(cls, inputs: int) -> Standstill:
        """Return the value before any data; its negative motion says so."""
        return cls(np.zeros(inputs), np.full(inputs, -1.0), 0.0)

    def after(self, z: Array, doubt: Array, setup: Setup, seconds: float) -> Standstill:
        """Take in the inputs z, of which the state's uncertainty leaves the variance `doubt`."""
        if self.motion[0] < 0.0:
            return Standstill(z, np.zeros(len(z)), 0.0)
        window, length_scales = _WINDOW * setup.horizon, setup.kernel.length_scales
        share, offset = min(seconds / window, 0.2), z - self.mean
        motion = self.motion + share * (offset * offset - self.motion)
        moving = (motion > 3.0 * doubt + (_FLOOR * length_scales) ** 2).any()
        # At rest the mean's memory grows, so that a slow creep adds up to motion.
        mean = self.mean + min(seconds / (window + self.seconds), 0.2) * offset
        return Standstill(mean, motion, 0.0 if moving else self.seconds + seconds)
