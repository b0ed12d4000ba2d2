"""Hyperparameter learning: the paper's Adam step, with a prior, bounds and a decaying rate."""

import numpy as np

from ..core.belief import Belief
from ..core.hyperparameters import Adam, loss_gradient, whitened_moments, with_parameters
from ..core.linalg import Array
from ..core.selection import without_redundant
from .tuning import Tuning


def adapt_hyperparameters(
    belief: Belief, adam: Adam, anchor: Array, tuning: Tuning
) -> tuple[Belief, Adam]:
    """Take the configured Adam steps. A step that the posterior cannot bear is left out."""
    low, high = anchor - tuning.reach, anchor + tuning.reach
    for _ in range(tuning.steps):
        parameters = belief.inducing.kernel.parameters
        white = whitened_moments(belief, belief.inducing)
        gradient = loss_gradient(belief, white)
        if tuning.prior:
            gradient += (parameters - anchor) * (2.0 / tuning.prior**2)
        slowing = max(1.0 / (1.0 + adam.steps / tuning.decay), 0.1) if tuning.decay else 1.0
        adam, change = adam.step(gradient, tuning.rate * slowing)
        moved = np.minimum(np.maximum(parameters + change, low), high)
        try:
            belief = with_parameters(belief, moved, white)
        except np.linalg.LinAlgError:
            break
    if tuning.redundancy:
        belief = without_redundant(belief, tuning.redundancy)
    return belief, adam
