"""Maps a recorder's wall time to a simulator's time, for messages that have no stamp."""

import struct
from array import array
from bisect import bisect_right
from collections.abc import Iterable

import numpy as np

from ....messages.router import OTHER_CLOCK, SKEW_LIMIT
from .sequential import Raw

CLOCK = "rosgraph_msgs/msg/Clock"
_WINDOW = 5  # stamps, of which two may be stray
_STRAY = 10**9  # ns


def leading_stamp(raw: Raw) -> int:
    """Return the stamp with which a clock's message or a header begins, without decoding it."""
    order = "<" if raw.topic.ros1 or raw.data[1] else ">"
    start = 0 if raw.topic.ros1 and raw.topic.type == CLOCK else 4
    seconds, nanoseconds = struct.unpack_from(f"{order}iI", raw.data, start)
    return seconds * 10**9 + nanoseconds


class ClockMap:
    """A topic's stamps against their times of recording, joined by straight lines."""

    def __init__(self, messages: Iterable[Raw]) -> None:
        pairs = array("q")
        for raw in messages:
            if len(raw.data) >= (8 if raw.topic.ros1 else 12) and (stamp := leading_stamp(raw)):
                pairs.extend((raw.time, stamp - raw.time))
        table = np.array(pairs, dtype=np.int64).reshape(-1, 2)
        times, self._leads = table[table[:, 0].argsort(kind="stable")].T
        if len(times):  # a running median keeps ramps and steps, and drops stray stamps
            padded = np.pad(self._leads, _WINDOW // 2, "edge")
            windows = np.lib.stride_tricks.sliding_window_view(padded, _WINDOW)
            usual = np.sort(windows)[:, _WINDOW // 2]
            self._leads = np.where(np.abs(self._leads - usual) > _STRAY, usual, self._leads)
        self._times, self._stamps = array("q", times), array("q", times + self._leads)

    def __len__(self) -> int:
        return len(self._times)

    def __call__(self, time: int) -> int:
        """Return the stamp that goes with a time of recording."""
        times, stamps = self._times, self._stamps
        index = bisect_right(times, time)
        if index in (0, len(times)):
            end = -1 if index else 0
            return stamps[end] + time - times[end]
        step = max(stamps[index] - stamps[index - 1], 0)  # none across a reset
        return stamps[index - 1] + step * (time - times[index - 1]) // (
            times[index] - times[index - 1]
        )

    @property
    def is_another_clock(self) -> bool:
        """Whether the stamps are far from the recorder's time, or run at another speed."""
        parts = np.array_split(self._leads / 1e9, min(len(self), 10))
        leads = [float(np.quantile(part, 0.9)) for part in parts]  # latency only lowers a lead
        return max(map(abs, leads)) > OTHER_CLOCK or max(leads) - min(leads) > 2 * SKEW_LIMIT

    def agrees_with(self, other: "ClockMap") -> bool:
        """Tell whether two topics tell the same time."""
        middle = self._times[len(self) // 2]
        return abs(self(middle) - other(middle)) < OTHER_CLOCK * 1e9
