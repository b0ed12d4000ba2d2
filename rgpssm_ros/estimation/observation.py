"""The measurement, linearised about a belief."""

import math
from typing import NamedTuple

import numpy as np

from ..core.belief import Belief
from ..core.inducing import Projection
from ..core.linalg import Array, cholesky, invert_lower
from ..models.base import Model


class Observation(NamedTuple):
    """The readings are predicted + jacobian @ ([u; x] - mean) + residual @ w + sensor noise."""

    predicted: Array
    jacobian: Array
    residual: Array | None  # for a sensor of the function: what the inducing points leave out

    def spread(self, belief: Belief) -> Array:
        """Return the variance of each channel's prediction, without the sensor's noise."""
        rows = self.jacobian.dot(belief.factor)
        if self.residual is not None:
            rows = np.concatenate([rows, self.residual], axis=1)
        return np.add.reduce(rows * rows, 1)

    def independent(
        self, channels: list[int], errors: list[float], variances: list[float]
    ) -> tuple[Array, list[float], list[float]]:
        """Return the Jacobian, errors and variances of some channels, with no noise in common."""
        jacobian = self.jacobian.take(channels, 0)
        if self.residual is None:
            return jacobian, errors, variances
        shared = self.residual[channels]
        whitener = invert_lower(cholesky(shared.dot(shared.T) + np.diag(variances)))
        return whitener.dot(jacobian), whitener.dot(errors).tolist(), [1.0] * len(errors)


def observe_state(model: Model, belief: Belief, control: Array) -> Observation:
    """Linearise sensors that do not depend on the learned function."""
    x, value = belief.state, np.zeros(len(model.outputs))
    jacobian = np.zeros((len(model.measured), len(belief.mean)))
    jacobian[:, belief.split :] = model.measure_jacobians(x, control, value)[0]
    return Observation(np.asarray(model.measure(x, control, value)), jacobian, None)


def observe_function(model: Model, belief: Belief, control: Array, at: Projection) -> Observation:
    """Linearise sensors that do, given the function `at` the present inputs."""
    x = belief.state
    by_state, by_function = map(np.asarray, model.measure_jacobians(x, control, at.mean))
    by_state = by_state + by_function.dot(at.jacobian.dot(model.features_jacobian(x, control)))
    by_points = (at.weights[:, None] * by_function[:, None, :]).reshape(len(by_state), -1)
    return Observation(
        np.asarray(model.measure(x, control, at.mean)),
        np.concatenate([by_points, by_state], axis=1),
        by_function * (math.sqrt(at.residual) * belief.inducing.kernel.deviations),
    )
