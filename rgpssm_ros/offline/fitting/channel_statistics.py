"""What can be measured on raw signals, before any model."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import median_filter

from ...core.linalg import Array
from ...stream.samples import Record, is_usable
from ..evaluation.baseline import Series


def series(records: Sequence[Record], name: str) -> Series:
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
    return seconds, values


def unbroken(records: Sequence[Record]) -> list[Record]:
    """Return the longest stretch without a jump in time or a long gap, less stray stamps."""
    if len(records) < 2:
        return list(records)
    t = np.array([record.stamp - records[0].stamp for record in records], dtype=float) / 1e9
    usual = median_filter(t, 9, mode="nearest")
    longest = max(5.0, 20.0 * np.percentile(np.abs(np.diff(usual)), 95))
    steps = np.diff(usual, prepend=usual[0])
    runs = np.cumsum((steps > longest) | (steps < -0.2 * longest))
    keep = (runs == np.bincount(runs).argmax()) & (np.abs(t - usual) <= longest)
    return [record for record, kept in zip(records, keep) if kept]


def period_of(signal: Series) -> float:
    """Return the usual time between samples."""
    return float(np.median(np.diff(signal[0])))


def wraps(signal: Series) -> bool:
    """Tell whether a channel is an angle in radians that jumps by a turn where it passes an end."""
    steps = np.abs(np.diff(signal[1]))
    turns, others = steps[steps > np.pi], steps[steps <= np.pi]
    return bool(
        0 < len(turns) < len(others) / 3
        and np.ptp(signal[1]) < 2.02 * np.pi
        and turns.min() > 2.0 * np.pi - 2.0 * np.percentile(others, 99) - 0.05
    )


def response_time(measured: Sequence[Series]) -> float:
    """Return how long the channels take to change by their own spread, within useful bounds."""
    period, duration = max(map(period_of, measured)), min(t[-1] - t[0] for t, _ in measured)
    lags = []
    for t, y in measured:
        lag, longest = period, min(max(100.0 * period, 1.0), duration / 10.0)
        while lag < longest and np.std((np.interp(t + lag, t, y) - y)[t < t[-1] - lag]) < y.std():
            lag *= 1.2
        lags.append(lag)
    return max(min(max(float(np.median(lags)), 20.0 * period), duration / 10.0), 3.0 * period)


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
