"""A learned function as one vector, whose length does not depend on what has been learned."""

import numpy as np

from ..core.belief import Belief
from ..core.linalg import Array, triangularise


def part_sizes(slots: int, inputs: int, outputs: int) -> list[int]:
    """Return the lengths of the parts that `flatten` joins."""
    triangles = [slots * (slots + 1) // 2] * (1 + outputs)
    return [inputs, inputs, inputs, 1, 1, outputs, slots * inputs, slots * outputs, *triangles]


def flatten(belief: Belief, slots: int) -> Array:
    """Join the kernel's numbers, the points, the mean's weights, and the variance's triangles.

    The first triangle whitens a kernel row. Each other is a root of one output's whitened
    covariance. A slot without a point holds zeros, and so adds nothing.
    """
    inducing, split = belief.inducing, belief.split
    kernel, count = inducing.kernel, inducing.count
    trend = kernel.trend**2 if kernel.has_trend else np.zeros(len(kernel.center) + 1)
    triangles = np.zeros((1 + kernel.outputs, slots, slots))
    triangles[0, :count, :count] = inducing.whitener
    for output in range(kernel.outputs if count else 0):
        rows = belief.factor[output : split : kernel.outputs, :split]
        triangles[1 + output, :count, :count] = triangularise(inducing.whitener.dot(rows))
    tables = inducing.points, belief.function.coefficients
    return np.concatenate(
        [
            *(kernel.length_scales, kernel.center, trend[1:], trend[:1]),
            *([1.0 + kernel.jitter], kernel.variances),
            *(np.pad(table, ((0, slots - count), (0, 0))).ravel() for table in tables),
            triangles[:, np.tri(slots, dtype=bool)].ravel(),
        ]
    )
