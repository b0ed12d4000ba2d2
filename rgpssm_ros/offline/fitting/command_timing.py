"""Finds each control's delay and lag, by the evidence of a linear model with the fitted noise."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ...core.linalg import Array
from ..evaluation.baseline import Series
from .channel_statistics import period_of
from .evidence import Evidence, Fit
from .windows import Windows

_DELAYS = (0.0, 0.01, 0.025, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3)  # in horizons
_LAGS = (0.0, 0.05, 0.12, 0.3, 0.8)
_DOUBT = 2.0  # in log likelihood: what a delay, and a lag, must gain to be believed


class Timing(NamedTuple):
    """A control's dead time, and the time constant of its lagged copy, in seconds."""

    delay: float = 0.0
    lag: float = 0.0


def find_timing(
    windows: Windows,
    evidence: Evidence,
    fit: Fit,
    others: Sequence[Array],
    controls: Mapping[str, Series],
    horizon: float,
) -> dict[str, Timing]:
    """Return each control's timing. `others` holds the inputs that are not controls, per tick."""
    outputs = evidence.outputs
    whiteners = [evidence.whitener(fit, index) for index in range(len(outputs))]
    targets = [whitener.dot(each.target) for whitener, each in zip(whiteners, outputs)]

    def column(ticks: Array) -> Array:
        standard = (ticks - ticks.mean()) / (ticks.std() or 1.0)
        return np.array(
            [w.dot(windows.averaged(standard, o.order)) for w, o in zip(whiteners, outputs)]
        )

    def misfit(columns: Sequence[Array]) -> float:
        total = 0.0
        for white, target in zip(np.transpose(columns, (1, 0, 2)), targets):
            gram, pull = white.dot(white.T) + np.eye(len(white)), white.dot(target)
            left = max(target.dot(target) - pull.dot(np.linalg.solve(gram, pull)), 1e-300)
            total += 0.5 * (len(target) * np.log(left) + np.linalg.slogdet(gram)[1])
        return total

    options = {}
    for name, control in controls.items():
        delays = [horizon * share for share in _DELAYS]
        # Samples of a smooth signal lag it by half a period, once they are held.
        if len(control[0]) > 2 and period_of(control) < 1.5 * windows.width:
            delays.append(-0.5 * period_of(control))
        timings = [Timing(delay, horizon * share) for delay, share in product(delays, _LAGS)]
        options[name] = {each: column(windows.command(control, *each)) for each in timings}

    def columns_of(name: str, timing: Timing) -> list[Array]:
        return [options[name][each] for each in dict.fromkeys((Timing(timing.delay), timing))]

    fixed = [np.array([whitener.sum(axis=1) for whitener in whiteners]), *map(column, others)]
    found = dict.fromkeys(controls, Timing())
    for name in [*controls] * 2:
        rest = [c for other in controls if other != name for c in columns_of(other, found[other])]
        costs = {
            each: misfit([*fixed, *rest, *columns_of(name, each)]) + _DOUBT * np.count_nonzero(each)
            for each in options[name]
        }
        found[name] = min(costs, key=costs.__getitem__)
    return found
