"""The slow part of learning, paced by the data's time: forgetting and hyperparameters."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.belief import Belief
from ..core.hyperparameters import Adam, loss_gradient, whitened_moments, with_parameters
from ..core.linalg import Array
from ..core.selection import without_redundant
from ..settings.resolved import Setup
from .innovations import Channel

_PRIOR_REACH = 1.5  # in the logarithm; further out, the prior pulls no harder
_SLOWEST = 0.1  # of the initial Adam step
_REVIEW_STEPS = 5  # Adam steps between looks at what the length scales' drift has done
_LEVEL_FADING = 50.0  # after a change, a level is forgotten this much faster than a shape
_SMALLEST_FADE = 1e-4  # time constants of forgetting that are worth a factorisation

# The evidence sees the function only at the inducing points, so it cannot tell that they fail to
# cover the data, nor that they are too few to show any detail. These two pressures stand in for it.
_STRETCH = 3.0  # on the length scales, while a full budget leaves the inputs uncovered
_COVERED = 0.01  # the residual, in signal variances, at which that sets in
_COVERAGE_TIME = 10.0  # s over which the residual is averaged
_SHRINK = 10.0  # while points are to spare and the process noise has had to rise
# What was learned under length scales longer than the data are wide could not follow their shape.
_SHRUNK = 1.5
_FADE_ON_SHRINKING = 0.05


class Adaptation(NamedTuple):
    """What the slow part remembers. Immutable."""

    anchor: Array  # the kernel parameters on which their prior and bounds are centred
    adam: Adam
    settled: Array  # the length scales when they last had shrunk enough to matter
    uncovered: float = 0.0  # the mean residual under a full budget
    fade: float = 0.0  # time constants of forgetting that are due

    @classmethod
    def start(cls, setup: Setup) -> Adaptation:
        """Return the memory before any data."""
        kernel = setup.kernel
        return cls(kernel.parameters, Adam.start(len(kernel.parameters)), kernel.length_scales)

    def forget(
        self, belief: Belief, setup: Setup, seconds: float, changed: bool
    ) -> tuple[Belief, Adaptation]:
        """Fade toward the prior for `seconds`, and faster if the plant has `changed`."""
        sudden = seconds * setup.change_fading * changed
        fade = self.fade + seconds * setup.fading + sudden
        if changed:
            belief = belief.level_faded(-math.expm1(-2.0 * _LEVEL_FADING * sudden))
        elif fade < _SMALLEST_FADE:
            return belief, Adaptation(*self[:-1], fade)
        return belief.faded(-math.expm1(-2.0 * fade)), self._replace(fade=0.0)

    def fit(
        self,
        belief: Belief,
        setup: Setup,
        seconds: float,
        residual: float,
        channels: Sequence[Channel],
    ) -> tuple[Belief, Adaptation]:
        """Take the configured Adam steps. One that the posterior cannot bear is left out."""
        anchor, adam, settled, uncovered, fade = self
        stretch = 0.0
        if setup.coverage:
            spare = max(1.0 - belief.inducing.count / setup.budget, 0.0)
            uncovered += ((not spare) * residual - uncovered) * min(seconds / _COVERAGE_TIME, 0.05)
            unexplained = max(0.0, *(each.process for each in channels)) if spare else 0.0
            stretch = _STRETCH * math.log1p(uncovered / _COVERED) - _SHRINK * spare * unexplained
        centres, reach = anchor.tolist(), setup.reach
        pull = 2.0 / setup.prior**2 if setup.prior else 0.0
        for _ in range(setup.steps):
            white = whitened_moments(belief, belief.inducing)
            offsets = (belief.inducing.kernel.parameters - anchor).tolist()
            gradient = [
                slope + pull * _clip(offset, _PRIOR_REACH) - stretch * (index < len(settled))
                for index, (slope, offset) in enumerate(
                    zip(loss_gradient(belief, white).tolist(), offsets)
                )
            ]
            slowing = max(1.0 / (1.0 + adam.steps / setup.decay), _SLOWEST) if setup.decay else 1.0
            adam, change = adam.step(gradient, setup.rate * slowing)
            moved = [
                at + _clip(offset + by, reach) for at, offset, by in zip(centres, offsets, change)
            ]
            try:
                belief = with_parameters(belief, np.array(moved), white)
            except np.linalg.LinAlgError:
                break
        if adam.steps // _REVIEW_STEPS == self.adam.steps // _REVIEW_STEPS:
            return belief, Adaptation(anchor, adam, settled, uncovered, fade)
        if setup.redundancy:
            belief = without_redundant(belief, setup.redundancy)
        lengths = belief.inducing.kernel.length_scales
        if setup.coverage and max((settled / lengths).tolist()) > _SHRUNK:
            too_long = (settled > _SHRUNK * lengths) & (
                settled > np.ptp(belief.inducing.points, axis=0)
            )
            settled, fade = (
                np.minimum(lengths, settled),
                fade + _FADE_ON_SHRINKING * bool(too_long.any()),
            )
        return belief, Adaptation(anchor, adam, settled, uncovered, fade)


def _clip(value: float, reach: float) -> float:
    return -reach if value < -reach else reach if value > reach else value
