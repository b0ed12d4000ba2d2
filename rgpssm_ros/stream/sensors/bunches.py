"""Stamps in bunches, as a serial driver gives them: noticing them, and spacing them evenly."""

from collections import deque
from collections.abc import Sequence
from statistics import median

WINDOW = 120  # steps between stamps that are judged together
_STEPS = 400  # from which the period is measured
_JUMP = 10**9  # ns back in time, which begin anew
_PULL = 0.2  # the share of a lag behind the stamps that is made up per bunch
_HASTE = 1.002  # the spaced stamps run this much fast, and wait for the real ones


def is_bunched(steps: Sequence[int]) -> bool:
    """Tell whether most steps are tiny, and several long ones carry the time."""
    mean = sum(steps) / max(len(steps), 1)
    tiny = sum(0 <= step < 0.2 * mean for step in steps)
    return tiny >= 0.45 * len(steps) and sum(step > 1.5 * mean for step in steps) >= 4


class EvenSpacing:
    """Gives each sample of a bunch its own time. The last one of a bunch is taken to be on time."""

    def __init__(self) -> None:
        self._raw: int | None = None
        self._spaced = 0
        self._steps: deque[int] = deque(maxlen=_STEPS)
        self._period = 0.0

    def __call__(self, stamp: int) -> int:
        """Return the time of the next sample. It is never later than its stamp, but for ties."""
        previous, self._raw = self._raw, stamp
        if previous is None or stamp < self._spaced - _JUMP:
            self._spaced = stamp
            return stamp
        step = max(stamp - previous, 0)
        if step * len(self._steps) > 1.5 * sum(self._steps):  # a bunch begins
            pause = self._measure()
            self._spaced += round(_PULL * max(previous - self._spaced, 0))
            if step > 1.8 * pause > 0.0:  # bunches were lost
                self._spaced, step = max(self._spaced, stamp - round(pause)), round(pause)
        self._steps.append(step)
        due = self._spaced + round(_HASTE * self._period) if self._period else stamp
        self._spaced = max(min(due, stamp), self._spaced + 1)
        return self._spaced

    def _measure(self) -> float:
        """Set the period from the whole bunches so far, and return the pause between two."""
        steps, mean = list(self._steps), sum(self._steps) / len(self._steps)
        starts = [index for index, step in enumerate(steps) if step > 1.5 * mean]
        if len(starts) < 2:
            return 0.0
        self._period = sum(steps[starts[0] :]) / (len(steps) - starts[0])
        return median(steps[index] for index in starts)
