"""The learned function, with all that learning changes gathered in one vector p."""

from typing import Any

import casadi
import numpy as np

from ...core.belief import Belief
from ..flat import part_sizes


def learned_function(name: str, belief: Belief, slots: int) -> Any:
    """Return (z, p) -> (mean, variance), for any belief of this shape. See `flat.flatten`."""
    kernel = belief.inducing.kernel
    inputs, outputs = len(kernel.center), kernel.outputs
    sizes = part_sizes(slots, inputs, outputs)
    z, p = casadi.SX.sym("z", inputs), casadi.SX.sym("p", sum(sizes))
    parts = casadi.vertsplit(p, np.cumsum([0, *sizes]).tolist())
    scales, center, slopes, bias, own, variances, points, weights, whitener, *roots = parts
    points, lever = casadi.reshape(points, inputs, slots), slopes * (z - center)
    row = casadi.vertcat(
        *(
            kernel.profile(casadi.sumsqr((z - point) / scales), casadi)[0]
            + (bias + casadi.dot(lever, point - center))
            for point in casadi.horzsplit(points)
        )
    )
    upper = casadi.Sparsity.upper(slots)  # by columns, it is a lower triangle by rows
    white = casadi.SX(upper, whitener).T @ row
    residual = casadi.fmax(own + bias + casadi.dot(lever, z - center) - casadi.sumsqr(white), 0.0)
    explained = casadi.vertcat(*(casadi.sumsqr(casadi.SX(upper, root) @ white) for root in roots))
    results = [casadi.reshape(weights, outputs, slots) @ row, explained + residual * variances]
    return casadi.Function(name, [z, p], results, ["z", "p"], ["mean", "variance"])


def fixed_mean(name: str, function: Any, parameters: Any) -> Any:
    """Return z -> mean, with the parameters built in."""
    z = function.sx_in(0)
    return casadi.Function(name, [z], [function(z, parameters)[0]], ["z"], ["mean"])
