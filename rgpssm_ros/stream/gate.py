"""The outlier gate: it decides how each reading is treated, and the filter carries that out."""

from typing import NamedTuple

from ..learning.observation import Treatment

_LEAST_REJECTIONS = 3  # before a sensor is believed, however slow it is
_NEAR = 3.0  # gate widths within which a miss can be the model drifting off


class Streak(NamedTuple):
    """The unbroken run of rejections of one sensor's channel."""

    rejections: int
    since: int
    opening: float  # the first one's innovation, in gate widths
    error: float  # the same, in the channel's units
    last: int  # the stamp of the latest


def judge(
    streak: Streak | None, stamp: int, error: float, bound: float, patience: int
) -> tuple[Treatment | None, Streak | None]:
    """Judge a reading by its innovation and the gate's bound on that; None rejects it.

    An outlier leaps out of the band, whereas a wrong model walks out of it. So a second miss on the
    same side, after a near one, is believed at once; any other run only after `patience`.
    """
    widths = error / bound
    if abs(widths) <= 1.0:
        return Treatment.ACCEPT, None
    if streak is None:
        return None, Streak(1, stamp, widths, error, stamp)
    if abs(streak.opening) < _NEAR and 0.0 < widths / streak.opening < _NEAR:
        return Treatment.WIDEN, None
    if streak.rejections >= _LEAST_REJECTIONS and stamp - streak.since >= patience:
        return Treatment.RESEAT, None
    return None, streak._replace(rejections=streak.rejections + 1, last=stamp)
