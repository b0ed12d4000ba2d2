"""What can be measured on raw signals, before any model."""

from collections.abc import Sequence

import numpy as np

from ...core.linalg import Array
from ...stream.samples import Record, is_usable
from ..evaluation.baseline import Series


def series(records: Sequence[Record], name: str, angle: bool = False) -> Series:
    """Return a channel's finite values, sorted by seconds since the first record."""
    pairs = {
        r.stamp: part[name]
        for r in reversed(records)
        for part in (r.controls, r.measured)
        if name in part
    }
    stamps = sorted(stamp for stamp, value in pairs.items() if is_usable(value))
    values = np.array([pairs[stamp] for stamp in stamps])
    seconds = np.array([stamp - records[0].stamp for stamp in stamps]) / 1e9
    return seconds, np.unwrap(values) if angle else values


def despiked(signal: Series) -> Series:
    """Drop readings that lie far beyond the bulk."""
    t, y = signal
    low, high = np.percentile(y, [1, 99])
    keep = (y >= 3 * low - 2 * high) & (y <= 3 * high - 2 * low)
    return (t[keep], y[keep]) if high > low else signal


def noise_level(signal: Series) -> float:
    """Return the deviation of white noise, from what a cubic through its neighbours misses."""
    t, y = (np.lib.stride_tricks.sliding_window_view(part, 5) for part in signal)
    gaps = t[:, :, None] - t[:, None, :] + np.eye(5)
    weights = 1.0 / gaps.prod(axis=2)  # of the fourth divided difference
    misses = np.abs((weights * y).sum(axis=1)) / np.linalg.norm(weights, axis=1)
    clipped = np.minimum(misses, 2.0 * np.percentile(misses, 95))
    return float(np.sqrt(np.mean(clipped**2)))


def spread(values: Array) -> Array:
    """Return each column's standard deviation, with its wildest 2 % clipped."""
    return np.clip(values, *np.percentile(values, [1, 99], axis=0)).std(axis=0)
