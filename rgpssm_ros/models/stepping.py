"""One step of a model together with its learned function, linearised."""

import math

import numpy as np
from scipy.linalg import lapack

from ..core.inducing import MeanFunction, Projection
from ..core.linalg import Array, identity
from ..core.prediction import Transition
from .base import Model


def linearise_step(
    model: Model, c: Array, seconds: float, x: Array, function: MeanFunction, brief: bool = False
) -> Transition:
    """Advance x by one step of `seconds`, with the control held.

    A continuous model takes the implicit midpoint rule, solved by one Newton iteration from an
    Euler guess: second order, and stable for the fast lags that vehicles learn. A `brief` step
    needs no guess, and is linearised where it starts.
    """
    unit = identity(len(x))
    if model.period is not None:
        value, by_state, by_function, at = _linearise(model, x, c, function)
        return Transition(value, by_state, by_function, math.sqrt(seconds) * unit, at)

    if brief:
        rate, by_state, by_function, at = _linearise(model, x, c, function)
    else:
        lead = np.multiply(model.transition(x, c, function(model.features(x, c))), 0.5 * seconds)
        rate, by_state, by_function, at = _linearise(model, x + lead, c, function)
        rate = rate - by_state.dot(lead)
    half = (0.5 * seconds) * by_state
    pivots, _, inverse, info = lapack.dgesv(unit - half, unit)
    if info or abs(math.prod(pivots.diagonal().tolist())) < 0.25:
        # A mode that grows this fast is near the implicit rule's pole; the series has none.
        inverse = unit + half
    spread = seconds * inverse
    return Transition(
        x + spread.dot(rate),
        unit + spread.dot(by_state),
        spread.dot(by_function),
        math.sqrt(seconds) * inverse,
        at,
    )


def _linearise(
    model: Model, x: Array, c: Array, function: MeanFunction
) -> tuple[Array, Array, Array, Projection]:
    at = function.project(np.asarray(model.features(x, c), dtype=float))
    by_state, by_function = model.transition_jacobians(x, c, at.mean)
    by_function = np.asarray(by_function)
    total = by_function.dot(at.jacobian.dot(model.features_jacobian(x, c))) + by_state
    return np.asarray(model.transition(x, c, at.mean)), total, by_function, at
