"""The time column of a table: which one it is, and what its numbers mean."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timezone
from itertools import pairwise
from statistics import median

UNITS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_UNIT_WORDS = {
    "s": "s|sec|secs|seconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "us": "us|µs|μs|usecs?|micros|microseconds?",
    "ns": "ns|nsecs?|nanos|nanoseconds?",
}
_NAMES = (
    "t",
    "time",
    "timestamp",
    "time_stamp",
    "stamp",
    "datetime",
    "date_time",
    "elapsed",
    "date",
)
_ISO = re.compile(
    r"(\d{4})-(\d\d)-(\d\d)(?:[T ](\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?)?"
    r" ?(Z|UTC|[-+]\d\d:?\d\d)?"
)
_SLOW = 0.9  # s; steps this long are as likely to be in a finer unit


@dataclass(frozen=True)
class TimeOptions:
    """What the user says of a table's time."""

    column: str = ""
    unit: str = ""
    rate: float = 0.0


def rank(name: str) -> int | None:
    """Return how well a normalised header names time, 0 being best; None if it does not."""
    units = "|".join(_UNIT_WORDS.values())
    bare = re.sub(rf"(^|_)(in_)?({units})$", "", name)
    if bare in _NAMES:
        return _NAMES.index(bare)
    return len(_NAMES) if not bare and len(name) > 2 else None


def stated_unit(header: str) -> str:
    """Return the unit that a header such as `time (ms)` or `t_ns` states, if any."""
    for unit, words in _UNIT_WORDS.items():
        if re.search(rf"(^|[\s_(\[/])({words})[)\]]?$", header.strip().lower()):
            return unit
    unknown = re.search(r"[(\[].+[)\]]$|_(min|minutes|h|hours)$", header.strip())
    if unknown and not re.search(r"utc|iso|yyyy", header, re.I):
        raise ValueError(f"the unit in '{header.strip()}' is unknown; convert it to seconds")
    return ""


def iso_stamp(text: str) -> int | None:
    """Return an ISO 8601 date in nanoseconds since 1970, taking no zone as UTC."""
    match = _ISO.fullmatch(text)
    if not match:
        return None
    year, month, day, hour, minute, second = (int(part or 0) for part in match.groups()[:6])
    seconds = int(datetime(year, month, day, hour, minute, second, tzinfo=timezone.utc).timestamp())
    if match[8] and match[8][0] in "+-":
        seconds -= int(f"{match[8][0]}60") * (60 * int(match[8][1:3]) + int(match[8][-2:]))
    return seconds * 10**9 + int((match[7] or "").ljust(9, "0")[:9])


def is_from_ulog(stem: str, header: str, values: Sequence[float]) -> bool:
    """Tell whether these are the microseconds of a file LOG_TOPIC_0.csv, as ulog2csv writes it."""
    named = header == "timestamp" and re.fullmatch(r".+_[a-z][a-z\d_]+_\d", stem)
    steps = [later - earlier for earlier, later in pairwise(values)]
    return bool(named) and all(map(float.is_integer, values)) and median(steps or [0]) > 1000


def infer_unit(values: Sequence[float], period: float | None) -> str:
    """Return the unit of unlabelled stamps, or raise `ValueError` where it is ambiguous.

    `period` is the model's, which may vouch for slow samples.
    """
    steps = [later - earlier for earlier, later in pairwise(values) if later > earlier]
    step, size = median(steps or [0.0]), abs(median(values))
    for unit, scale in UNITS.items():  # a date from 2001 to 2096, at a credible rate
        if 1e18 < size * scale < 4e18 and step * scale < 1e11 and (unit != "ms" or step < 5e3):
            return unit
    vouched = period is not None and (step <= 2 * period or (period == 0 and step < 1.5))
    if size < 1e10 and (step < _SLOW or vouched):
        return "s"
    raise ValueError(
        f"stamps near {values[0]:.10g} in steps of {step:.6g} may not be seconds; "
        "pass --time-unit s, ms, us or ns"
    )
