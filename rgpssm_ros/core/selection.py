"""Which inducing point to give up."""

import numpy as np

from .belief import Belief
from .linalg import Array, invert_lower

_NEEDED = 3e-3  # of the signal variance: the novelty of a point that may displace an idle one


def discard_scores(belief: Belief) -> Array:
    """Return the paper's score of each point: 2 KL + F for the loss of marginalising it."""
    inducing, split = belief.inducing, belief.split
    count, outputs = belief.values.shape
    variances = inducing.kernel.variances
    precision = inducing.whitener.T.dot(inducing.whitener)
    own = precision.diagonal()

    moments = np.concatenate([belief.factor[:split, :split], belief.mean[:split, None]], axis=1)
    errors = precision.dot(moments.reshape(count, -1)).reshape(count, outputs, -1)
    misfit = np.einsum("mfn,mfn->mf", errors, errors).dot(1.0 / variances) / own

    # A state that u fixes exactly (no process noise) makes the factor singular; floor its pivots.
    factor = belief.factor.copy()
    pivots = factor.ravel()[:: len(factor) + 1][split:]
    spread = np.sqrt(np.einsum("ij,ij->i", factor[split:], factor[split:]))
    floor = 1e-9 * spread + (spread == 0.0)
    pivots[:] = np.where(np.abs(pivots) < floor, floor, pivots)
    columns = invert_lower(factor).T[:split].reshape(count, outputs, -1)
    joint_precision = np.linalg.slogdet(columns @ columns.transpose(0, 2, 1))
    information = np.where(joint_precision[0] > 0, joint_precision[1], np.inf)
    return misfit + information - outputs * np.log(own) + np.log(variances).sum()


def promise(belief: Belief) -> Array:
    """Return the score that each point would have if it were known as well as a typical one."""
    count, outputs = belief.values.shape
    rows = belief.factor[: belief.split]
    variances = np.einsum("ij,ij->i", rows, rows).reshape(count, outputs)
    typical = np.sort(variances, axis=0)[count // 2] / belief.inducing.kernel.variances + 1e-30
    return outputs + np.log1p(belief.inducing.leave_one_out()[:, None] / typical).sum(axis=1)


def within_budget(belief: Belief, budget: int, with_promise: bool, idle_time: float) -> Belief:
    """Discard the lowest-scoring points until at most `budget` remain.

    By the paper's score alone a new point always loses, as nothing is known of it yet, and a region
    reached after the budget filled is never learned. Adding its `promise` gives it a chance. For a
    plant that moves on for good, a point idle for over `idle_time` yields to a needed one.
    """
    while belief.inducing.count > budget:
        inducing = belief.inducing
        if 0.0 < idle_time < inducing.idle.max() and inducing.leave_one_out()[-1] > _NEEDED:
            scores = -inducing.idle
        else:
            scores = discard_scores(belief) + (promise(belief) if with_promise else 0.0)
        belief = belief.without_point(int(scores.argmin()))
    return belief


def without_redundant(belief: Belief, threshold: float) -> Belief:
    """Discard points that the others predict to within `threshold` of the signal variance."""
    while belief.inducing.count > 1 and belief.inducing.least_novelty() < threshold:
        belief = belief.without_point(int(belief.inducing.leave_one_out().argmin()))
    return belief
