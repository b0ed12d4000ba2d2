"""Fits the kernel and the noise of a general plant by the marginal likelihood of its windows.

The filter's model, seen through windows, is Gaussian process regression with coloured noise:

    target = constant + linear(z) + nonlinear(z) + disturbance + process noise + sensor noise

Inputs are standardised, targets have a mean square of one, and time counts windows. The outputs
share the inputs' length scales and slopes, as in the filter.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from ...core.linalg import Array, cholesky, invert_lower

# The prior of each parameter: its median, the deviation of its logarithm, and its bounds. A filter
# that linearises cannot follow a rougher or larger nonlinear part than these bounds allow.
_LENGTH = (3.0, 1.0, 1.2, 60.0)
_SLOPE = (1.0, 1.5, 0.3, 90.0)
_NONLINEAR = (0.1, 2.0, 2.5e-4, 1.0)
_WHITE = (0.01, 5.0, 1e-8, 30.0)
_DISTURBANCE = (0.01, 4.0, 1e-7, 30.0)
_DISTURBANCE_TIME = (0.5, 1.0, 0.025, 10.0)  # in horizons

# By order: how white noise on the readings, and on the rate or acceleration, correlates the rows.
_SENSOR = {1: (2.0, -1.0, 0.0), 2: (6.0, -4.0, 1.0)}
_PROCESS = {1: (1.0, 0.0, 0.0), 2: (2.0 / 3.0, 1.0 / 6.0, 0.0)}


class Output(NamedTuple):
    """One channel's regression problem."""

    order: int
    inputs: Array  # (rows, inputs)
    target: Array


class Fit(NamedTuple):
    """The fitted prior. The last five hold a value per output; variances are the target's."""

    lengths: Array
    slopes: Array
    nonlinear: Array
    sensor: Array
    process: Array
    disturbance: Array
    disturbance_time: Array

    @classmethod
    def from_logs(cls, logs: Array, inputs: int) -> Fit:
        """Unpack the optimiser's vector."""
        values = np.exp(logs)
        return cls(*values[: 2 * inputs].reshape(2, inputs), *values[2 * inputs :].reshape(5, -1))

    def of_inputs(self, kept: Sequence[int]) -> Fit:
        """Return the fit for some of the inputs."""
        return self._replace(lengths=self.lengths[kept], slopes=self.slopes[kept])


class Evidence:
    """The likelihood of some outputs at the given row numbers."""

    def __init__(self, outputs: Sequence[Output], rows: Array, horizon: float) -> None:
        self.outputs, self._horizon = outputs, horizon
        # Rows so far apart are independent, and the table by distance stays short.
        self._apart = np.minimum(np.abs(rows[:, None] - rows), int(100.0 * horizon) + 3)

    def maximise(self, *, nonlinear: bool, evaluations: int) -> Fit:
        """Return the most probable fit, with or without a nonlinear part."""
        inputs, count = self.outputs[0].inputs.shape[1], len(self.outputs)
        median, deviation, low, high = np.repeat(
            [_LENGTH, _SLOPE, _NONLINEAR, _WHITE, _WHITE, _DISTURBANCE, _DISTURBANCE_TIME],
            [inputs] * 2 + [count] * 5,
            axis=0,
        ).T
        centre, low, high = np.log([median, low, high])
        for each in (centre, low, high):
            each[-count:] += np.log(self._horizon)

        def unpacked(logs: Array) -> Fit:
            fit = Fit.from_logs(logs, inputs)
            return fit if nonlinear else fit._replace(nonlinear=np.zeros(count))

        def cost(logs: Array) -> tuple[float, Array]:
            pull = (logs - centre) / deviation
            value, gradient = self._loss_and_gradient(unpacked(logs))
            return value + 0.5 * pull.dot(pull), gradient + pull / deviation

        options = {"maxfun": evaluations, "ftol": 1e-4}
        bounds = list(zip(low, high))
        return unpacked(minimize(cost, centre, jac=True, bounds=bounds, options=options).x)

    def loss(self, fit: Fit, kept: Sequence[int]) -> float:
        """Return the negative log likelihood with only some of the inputs."""
        total, fit = 0.0, fit.of_inputs(kept)
        for index, each in enumerate(self.outputs):
            root = cholesky(self._covariance(fit, index, each.inputs[:, kept])[0])
            white = lapack.dtrtrs(root.T, each.target, 0, 1)[0]
            total += 0.5 * white.dot(white) + np.log(root.diagonal()).sum()
        return total

    def surprises(self, fit: Fit) -> Array:
        """Return, per row, its largest miss given all other rows, in deviations."""
        misses = []
        for index, each in enumerate(self.outputs):
            precision = np.linalg.inv(self._covariance(fit, index, each.inputs)[0])
            misses.append(np.abs(precision.dot(each.target)) / np.sqrt(precision.diagonal()))
        return np.max(misses, axis=0)

    def whitener(self, fit: Fit, index: int) -> Array:
        """Return the matrix that makes one output's noise white."""
        return invert_lower(cholesky(self._noise(fit, index)[:3].sum(axis=0)[self._apart]))

    def _noise(self, fit: Fit, index: int) -> Array:
        """Return, by distance: the three noises, and the last one's slope by its log time."""
        distances, order = np.arange(max(self._apart.max() + 1, 3)), self.outputs[index].order
        table, spans = np.zeros((4, len(distances))), distances / fit.disturbance_time[index]
        table[0, :3] = fit.sensor[index] * np.array(_SENSOR[order])
        table[1, :3] = fit.process[index] * np.array(_PROCESS[order])
        table[2] = fit.disturbance[index] * np.exp(-spans)
        table[3] = table[2] * spans
        return table

    def _covariance(self, fit: Fit, index: int, z: Array) -> tuple[Array, Array | None]:
        """Return the targets' covariance, and its nonlinear part."""
        total = self._noise(fit, index)[:3].sum(axis=0)[self._apart]
        total += (z * fit.slopes**2).dot(z.T) + 1.0
        if not fit.nonlinear[index]:
            return total, None
        scaled = z / fit.lengths
        halves = 0.5 * (scaled * scaled).sum(axis=1)
        curved = fit.nonlinear[index] * np.exp(scaled.dot(scaled.T) - halves - halves[:, None])
        return total + curved, curved

    def _loss_and_gradient(self, fit: Fit) -> tuple[float, Array]:
        loss, gradient = 0.0, Fit(*map(np.zeros_like, fit))
        for index, (_, z, target) in enumerate(self.outputs):
            covariance, curved = self._covariance(fit, index, z)
            root = cholesky(covariance)
            upper = lapack.dpotri(root.T)[0]
            by = upper + np.triu(upper, 1).T
            weights = by.dot(target)
            loss += 0.5 * target.dot(weights) + np.log(root.diagonal()).sum()
            by -= np.outer(weights, weights)  # twice the loss's derivative by the covariance
            noise = self._noise(fit, index)
            sums = np.bincount(self._apart.ravel(), by.ravel(), noise.shape[1])
            for part, slope in zip(gradient[3:], 0.5 * noise.dot(sums)):
                part[index] = slope
            gradient.slopes[:] += fit.slopes**2 * (by.dot(z) * z).sum(axis=0)
            if curved is not None:
                by, scaled = by * curved, z / fit.lengths
                gradient.nonlinear[index] = 0.5 * by.sum()
                gradient.lengths[:] += by.sum(axis=1).dot(scaled * scaled)
                gradient.lengths[:] -= (by.dot(scaled) * scaled).sum(axis=0)
        return loss, np.concatenate(gradient)
