"""The gradient of the paper's loss, Adam, and the exact change of prior."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from .belief import Belief
from .inducing import InducingSet
from .linalg import Array, cholesky, invert_lower


def whitened_moments(belief: Belief, inducing: InducingSet) -> Array:
    """Return inv(C) [L_uu, m_u], where C C' is the prior covariance of u under `inducing`."""
    split, kernel = belief.split, inducing.kernel
    moments = np.concatenate([belief.factor[:split, :split], belief.mean[:split, None]], axis=1)
    white = inducing.whitener.dot(moments.reshape(inducing.count, -1))
    white = white.reshape(inducing.count, kernel.outputs, -1)
    white /= kernel.deviations[:, None]
    return white.reshape(split, -1)


def loss_gradient(belief: Belief, white: Array) -> Array:
    """Differentiate the loss, -2 log evidence, by the kernel's parameters at their present values.

    It is tr[(Q - Q (S + m m') Q) dK] with Q = inv(K). `white` comes from `whitened_moments`.
    """
    inducing = belief.inducing
    count, kernel = inducing.count, inducing.kernel
    by_point = white.reshape(count, -1)
    inner = kernel.outputs * inducing.whitener - by_point.dot(by_point.T).dot(inducing.whitener)
    shape = kernel.gram_gradient(
        inducing.points, inducing.squared_gaps, inducing.slope, inducing.whitener.T.dot(inner)
    )
    by_output = white.reshape(count, kernel.outputs, -1)
    return np.concatenate([shape, count - np.einsum("mfn,mfn->f", by_output, by_output)])


def with_parameters(belief: Belief, parameters: Array, white: Array) -> Belief:
    """Swap the prior under the posterior, keeping the likelihood that the data gave.

    With D = inv(K_new) - inv(K_old), the new factor is the old one times a lower factor of
    inv(I + L_uu' D L_uu). Raises `LinAlgError` if the result would not be a distribution.
    `white` comes from `whitened_moments` under the present prior.
    """
    split = belief.split
    inducing = belief.inducing.with_kernel(belief.inducing.kernel.with_parameters(parameters))
    new = whitened_moments(belief, inducing)
    change = new.T.dot(new) - white.T.dot(white)
    change.ravel()[:: split + 2] += 1.0
    # Factoring in reversed order makes the inverse factor lower triangular, as L is.
    reverse = slice(split - 1, None, -1)
    shrink = invert_lower(cholesky(change[reverse, reverse]))[::-1, ::-1].T
    columns = blas.dtrmm(1.0, shrink.T, belief.factor[:, :split].T).T
    factor = belief.factor.copy()
    factor[:, :split] = columns
    mean = belief.mean - columns.dot(change[split, :split].dot(shrink))
    return Belief(inducing, mean, factor)


class Adam(NamedTuple):
    """The optimiser's memory (Kingma and Ba, 2014), as a value."""

    first: Array
    second: Array
    steps: int

    @classmethod
    def start(cls, size: int) -> Adam:
        """Return the memory before any step."""
        return cls(np.zeros(size), np.zeros(size), 0)

    def step(self, gradient: Array, rate: float) -> tuple[Adam, Array]:
        """Return the next memory, and the change to make to the parameters."""
        steps = self.steps + 1
        first = 0.9 * self.first + 0.1 * gradient
        second = 0.999 * self.second + 0.001 * (gradient * gradient)
        debias = (1.0 - 0.999**steps) ** 0.5
        change = first * (-rate * debias / (1.0 - 0.9**steps)) / (np.sqrt(second) + 1e-8 * debias)
        return Adam(first, second, steps), change
