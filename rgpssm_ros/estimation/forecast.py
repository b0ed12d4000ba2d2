"""Forecasts: the filter run on without measurements."""

from typing import NamedTuple

import numpy as np

from ..core.linalg import Array
from .filter import Filter


class Forecast(NamedTuple):
    """The state at N times."""

    mean: Array  # (N, states)
    covariance: Array  # (N, states, states)


def forecast(start: Filter, controls: Array, times: Array) -> Forecast:
    """Run a copy of `start`, which stands at times[0]; controls[k] holds until times[k + 1].

    The state stays correlated with the inducing values, so an error of the function adds up from
    step to step instead of averaging out.
    """
    running = start.copy()
    means, covariances = [running.state], [running.covariance]
    for control, seconds in zip(controls, np.diff(times).tolist()):
        running.advance(seconds, control, learn=False)
        means.append(running.state)
        covariances.append(running.covariance)
    return Forecast(np.array(means), np.array(covariances))
