"""The outlier gate, and the way back when it is the state that is wrong."""

from enum import Enum
from typing import NamedTuple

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
        return Verdict.REJECT, Streak(1, stamp, widths, error, True)
    if abs(streak.opening) < _NEAR and 0.0 < widths / streak.opening < _NEAR:
        return Verdict.WIDEN, TRUSTED
    if streak.rejections >= _LEAST_REJECTIONS and stamp - streak.since >= patience:
        return Verdict.RESEAT, TRUSTED
    return Verdict.REJECT, streak._replace(rejections=streak.rejections + 1)
