"""Triangular algebra, straight on LAPACK: at these sizes scipy's checks cost more than the sums.

Factors are lower triangular and in C order, so that their transposes are the upper triangular,
Fortran-order arrays that LAPACK takes without a copy. A diagonal may have either sign.
"""

from typing import Any

import numpy as np
import numpy.typing as npt
from scipy.linalg import lapack

Array = npt.NDArray[Any]


def cholesky(matrix: Array) -> Array:
    """Return the lower factor of a symmetric matrix, or raise `LinAlgError`."""
    upper, info = lapack.dpotrf(matrix.T)
    if info:
        raise np.linalg.LinAlgError("a matrix is not positive definite")
    return upper.T


def invert_lower(lower: Array) -> Array:
    """Return the inverse of a lower triangular matrix, or raise `LinAlgError`."""
    upper, info = lapack.dtrtri(lower.T)
    if info:
        raise np.linalg.LinAlgError("a triangular factor is singular")
    return upper.T


def absorb(lower: Array, columns: Array) -> Array:
    """Return the lower factor of `lower lower' + columns columns'`, by one QR."""
    return lapack.dtpqrt(0, min(len(lower), 16), lower.T, columns.T)[0].T


def triangularise(columns: Array) -> Array:
    """Return the lower factor of `columns columns'`."""
    size = len(columns)
    return absorb(np.zeros((size, size)), columns)


def square_root(covariance: Array) -> Array:
    """Return a lower factor of a covariance that may be singular."""
    scale = np.sqrt(np.diag(covariance))
    safe = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(safe, safe))
    return triangularise(scale[:, None] * vectors * np.sqrt(np.maximum(values, 0.0)))


def carlson(factor: Array, row: Array, variance: float) -> tuple[Array, Array]:
    """Condition on one scalar `h'X + noise`, given `row = h' factor`; return the factor and gain.

    With t[j] = variance + sum(row[j:] ** 2), the factor of I - row row' / t[0] is known in closed
    form. Each t is a sum of positive numbers, so definiteness cannot be lost to rounding.
    """
    backward = row[::-1]
    roots = np.empty(len(row) + 1)  # of t, from the last to the first
    roots[0] = variance
    np.multiply(backward, backward, roots[1:])
    total = np.add.accumulate(roots, 0, None, roots)[-1]
    np.sqrt(roots, roots)
    before, after = roots[:-1], roots[1:]
    # Column j of `tails` is the sum of the factor's last j + 1 columns, weighted by `row`.
    tails = factor[:, ::-1] * backward
    gain = np.add.accumulate(tails, 1, None, tails)[:, -1] / total
    updated = factor * (before / after)[::-1]
    updated[:, -2::-1] -= tails[:, :-1] * (backward / (before * after))[1:]
    return updated, gain
