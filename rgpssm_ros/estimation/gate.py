"""The outlier gate, and the way back when it is the state that is wrong."""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from .filter import Filter
from .observation import Observation

_LEAST_REJECTIONS = 3  # before a sensor is believed, however slow it is
_NEAR = 3.0  # gate widths within which a miss can be the model drifting off


class Verdict(Enum):
    """What to do with a reading."""

    ACCEPT = "accept"
    REJECT = "reject"
    WIDEN = "widen"  # the prediction drifted out of its band: widen the band, and accept
    RESEAT = "reseat"  # the state is wrong: take it from the sensor, and learn nothing


class Streak(NamedTuple):
    """A channel's unbroken run of rejections."""

    rejections: int = 0
    since: int = 0
    opening: float = 0.0  # the first one's innovation, in gate widths
    error: float = 0.0  # the same, in the channel's units
    last: int = 0  # the stamp of the latest
    trusted: bool = False  # whether any reading was taken since the state started


TRUSTED = Streak(trusted=True)


def judge(
    streak: Streak, stamp: int, error: float, bound: float, patience: int
) -> tuple[Verdict, Streak]:
    """Judge a reading by its innovation and the gate's bound on that.

    An outlier leaps out of the band, whereas a wrong model walks out of it. So a second miss on the
    same side, after a near one, is believed at once; any other run only after `patience`.
    """
    widths = error / bound
    if abs(widths) <= 1.0:
        return Verdict.ACCEPT, TRUSTED
    if not streak.trusted:
        return Verdict.RESEAT, TRUSTED
    if not streak.rejections:
        return Verdict.REJECT, Streak(1, stamp, widths, error, stamp, True)
    if abs(streak.opening) < _NEAR and 0.0 < widths / streak.opening < _NEAR:
        return Verdict.WIDEN, TRUSTED
    if streak.rejections >= _LEAST_REJECTIONS and stamp - streak.since >= patience:
        return Verdict.RESEAT, TRUSTED
    return Verdict.REJECT, streak._replace(rejections=streak.rejections + 1, last=stamp)


def make_room(
    running: Filter, seen: Observation, channel: int, error: float, growth: float | None
) -> float:
    """Widen the state until an error is plausible; return any variance left to the sensor.

    To reseat, give the `growth` of the error while it was rejected: it shows how far off the hidden
    states are. With None, the state widens along its present correlations.
    """
    tuning, belief = running.tuning, running.belief
    if tuning.dependence.on_function[channel]:
        return (error / tuning.gate) ** 2  # the function takes it, a gate at a time
    slope, rows = seen.jacobian[channel, belief.split :], belief.factor[belief.split :]
    seen_rows = slope.dot(rows)
    spread = float(seen_rows.dot(seen_rows))
    if not slope.any() or (growth is None and not spread):
        return error * error
    if growth is None:
        direction = rows.dot(seen_rows) / spread
        running.belief = belief.moved(belief.state, rows, (error * direction)[:, None])
        return 0.0
    scale = max(math.hypot(*slope.dot(tuning.initial_factor)), math.sqrt(spread)) or math.inf
    widths = 1.0 + 3.0 * growth / scale * tuning.dependence.moves[channel]
    jump = (100.0 * error / slope.dot(slope)) * slope
    running.belief = belief.loosened(np.c_[tuning.initial_factor * widths, jump])
    return 0.0
