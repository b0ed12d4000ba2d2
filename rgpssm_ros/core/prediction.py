"""The time update: moment matching by linearisation, as in the paper, or by sigma points."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from .belief import Belief
from .inducing import MeanFunction, Projection
from .linalg import Array


class Transition(NamedTuple):
    """One step, linearised: x' = mean + by_state dx + by_function df + by_noise w."""

    mean: Array
    by_state: Array  # (X, X), including the path through the function's inputs
    by_function: Array  # (X, F)
    by_noise: Array  # (X, X), for process noise of unit density
    at: Projection  # where the function was evaluated


Stepper = Callable[[Array, MeanFunction], Transition]


def predict_linearised(
    belief: Belief, step: Transition, noise: Array, doubt: float, *, add: bool
) -> Belief:
    """Propagate through `step`, adding its input as an inducing point or not.

    `noise` is a square root, (X, any), of the process noise, and `doubt` is white noise on the
    function in signal variances. Without a new point, the residual joins that.
    """
    if add:
        belief = belief.with_point(step.at)
        function_rows = belief.factor[belief.split - len(step.at.mean) : belief.split]
    else:
        function_rows = belief.function_rows(step.at.weights)
        doubt += step.at.residual
    rows = step.by_state.dot(belief.factor[belief.split :]) + step.by_function.dot(function_rows)
    return belief.moved(step.mean, rows, noise, _function_noise(belief, step, doubt))


def predict_sigma_points(belief: Belief, stepper: Stepper, noise: Array, doubt: float) -> Belief:
    """Propagate by sigma points over the state, integrating u exactly at each of them.

    Given x, the step is linear in u. So 2 X + 1 points do, however many inducing points there are,
    and they capture what linearisation drops: an uncertain slope times an uncertain state.
    """
    split = belief.split
    directions = np.linalg.qr(belief.factor[split:].T)[0]  # of the unit noise e, those that move x
    shifts = belief.factor.dot(directions)
    offsets, weights = _sigma_points(len(belief.state))
    means, spreads, residuals = [], [], []
    for offset, weight in zip(offsets, weights):
        given = belief.mean + shifts.dot(offset)
        function = MeanFunction(belief.inducing, given[:split].reshape(belief.values.shape))
        step = stepper(given[split:], function)
        means.append(step.mean)
        spreads.append(step.by_function.dot(belief.function_rows(step.at.weights)))
        residuals.append(_function_noise(belief, step, weight * (step.at.residual + doubt)))

    mean = weights.dot(means)
    deviations = np.array(means) - mean
    slope = (weights * deviations.T).dot(offsets)
    spread = np.array(spreads)
    spread -= spread @ directions @ directions.T
    mean_spread = np.tensordot(weights, spread, 1)
    roots = np.sqrt(weights)
    curvature = roots * (deviations.T - slope.dot(offsets.T))
    scatter = roots[:, None, None] * (spread - mean_spread)
    rows = slope.dot(directions.T) + mean_spread
    return belief.moved(mean, rows, noise, curvature, *scatter, *residuals)


def _function_noise(belief: Belief, step: Transition, share: float) -> Array:
    return step.by_function * (math.sqrt(share) * belief.inducing.kernel.deviations)


@cache
def _sigma_points(size: int) -> tuple[Array, Array]:
    """Return unit offsets and non-negative weights: Gauss-Hermite in one dimension."""
    if size == 1:
        nodes, weights = np.polynomial.hermite_e.hermegauss(7)
        return nodes[:, None], weights / weights.sum()
    reach = max(size, 3)
    axes = math.sqrt(reach) * np.eye(size)
    weights = np.append(1.0 - size / reach, np.full(2 * size, 0.5 / reach))
    offsets = np.concatenate([np.zeros((1, size)), axes, -axes])
    return offsets[weights > 0], weights[weights > 0]
