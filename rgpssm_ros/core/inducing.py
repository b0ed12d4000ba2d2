"""The inducing inputs, and the mean function that values at them define."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .kernels import Kernel
from .linalg import Array, cholesky, invert_lower


class InducingSet:
    """M inputs and their factored kernel matrix K. Immutable.

    `whitener` is the inverse of K's lower factor, so inv(K) = whitener' whitener. Only this M x M
    matrix is ever factored, whatever the number of outputs. It is computed afresh from the points
    and the kernel, so rounding does not build up and a restored set is identical to the saved one.
    """

    def __init__(
        self, kernel: Kernel, points: Array, idle: Array, squared_gaps: Array | None = None
    ) -> None:
        self.kernel = kernel
        self.points = points
        self.idle = idle  # per point: seconds since the input was last within a length scale of it
        self.count, inputs = points.shape
        if squared_gaps is None:
            squared_gaps = ((points[:, None] - points) ** 2).reshape(-1, inputs)
        self.squared_gaps = squared_gaps
        gram, self.slope = kernel.gram(points, squared_gaps)
        self.root = cholesky(gram) if self.count else gram
        self._least_novelty: float | None = None
        self.whitener = invert_lower(self.root) if self.count else gram

    def with_kernel(self, kernel: Kernel) -> InducingSet:
        """Return the same inputs under another kernel."""
        return InducingSet(kernel, self.points, self.idle, self.squared_gaps)

    def visited(self, z: Array, seconds: float) -> InducingSet:
        """Return the same set after the input has spent `seconds` at z."""
        twin, gaps = object.__new__(InducingSet), (self.points - z) / self.kernel.length_scales
        distances = np.add.reduce(gaps * gaps, 1)
        far = distances > max(min(distances.tolist()), 1.0)
        twin.__dict__ = {**self.__dict__, "idle": (self.idle + seconds) * far}
        return twin

    def leave_one_out(self) -> Array:
        """Return each point's prior variance given all the others, in signal variances."""
        return 1.0 / np.add.reduce(self.whitener * self.whitener, 0)

    def least_novelty(self) -> float:
        """Return the smallest of `leave_one_out`."""
        if self._least_novelty is None:
            self._least_novelty = min(self.leave_one_out().tolist())
        return self._least_novelty


class Projection(NamedTuple):
    """The function at one input z, as `weights @ u` plus independent noise."""

    z: Array
    weights: Array  # (M,): K_zu inv(K_uu)
    residual: float  # the paper's gamma, in signal variances
    mean: Array  # (F,)
    jacobian: Array  # (F, D): of the mean, by z


class MeanFunction:
    """The function that interpolates `values`, (M, F), at the inducing inputs."""

    def __init__(self, inducing: InducingSet, values: Array) -> None:
        self.inducing = inducing
        self.coefficients = inducing.whitener.T.dot(inducing.whitener.dot(values))

    def __call__(self, z: Array) -> Array:
        """Evaluate at one input."""
        return self.inducing.kernel.row(z, self.inducing.points).dot(self.coefficients)

    def project(self, z: Array) -> Projection:
        """Linearise at one input."""
        inducing = self.inducing
        row, slope = inducing.kernel.row_and_slope(z, inducing.points)
        white = inducing.whitener.dot(row)
        return Projection(
            z,
            white.dot(inducing.whitener),
            max(float(inducing.kernel.diagonal(z) - white.dot(white)), 0.0),
            row.dot(self.coefficients),
            self.coefficients.T.dot(slope),
        )
