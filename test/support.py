"""Helpers that several test modules share."""

import importlib
import os
from pathlib import Path

import numpy as np
import pytest

from rgpssm_ros import Estimator, load_settings
from rgpssm_ros.models.wing_rock_plant import WingRockPlant

ROOT = Path(__file__).resolve().parents[1]
SECOND = 10**9


def unavailable(reason):
    """Skip, except in CI, where everything must run."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason, allow_module_level=True)


def need(module):
    try:
        return importlib.import_module(module)
    except ImportError:
        return unavailable(f"{module} is not installed; `make test` installs it")


def rms(values, axis=None):
    return np.sqrt(np.mean(np.square(values), axis=axis))


def read_csv(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def flight(seconds, start=SECOND, **plant):
    """Return wing-rock events in order, (stamp, channel, value), and the truth by stamp."""
    plant, events, truth = WingRockPlant(**plant), [], {}
    while plant.stamp < seconds * SECOND:
        aileron = plant.tracking_aileron()
        events.append((start + plant.stamp, "aileron", aileron))
        sample = plant.step(aileron)
        truth[start + sample.stamp] = sample
        if sample.measured is not None:
            events.append((start + sample.stamp, "roll", sample.measured))
    return events, truth


def csv_events(table, start=SECOND, channels=None):
    return [
        (start + round(row["t"] * 1e9), name, float(row[name]))
        for row in table
        for name in channels or table.dtype.names[1:]
        if np.isfinite(row[name])
    ]


def feed(estimator, events):
    estimates = []
    for stamp, channel, value in events:
        if channel in estimator.model.controls:
            estimator.control(stamp, {channel: value})
        else:
            estimates += estimator.measure(stamp, {channel: value})
    return estimates


def wing_rock(**overrides):
    """An estimator; `a__b=1` sets `a.b`."""
    changes = {name.replace("__", "."): value for name, value in overrides.items()}
    return Estimator(load_settings("wing_rock", changes))


def delta_errors(estimates, truth):
    return np.array([each.learned()[0][0] - truth[each.stamp].delta for each in estimates])


def assert_same_belief(one, other):
    one, other = one.filter.belief, other.filter.belief
    np.testing.assert_array_equal(one.mean, other.mean)
    np.testing.assert_array_equal(one.factor, other.factor)


def assert_same_model(one, other):
    np.testing.assert_array_equal(one.inducing.points, other.inducing.points)
    np.testing.assert_array_equal(one.inducing.kernel.parameters, other.inducing.kernel.parameters)
    np.testing.assert_array_equal(one.values, other.values)
    block = slice(one.split)
    np.testing.assert_array_equal(one.factor[block, block], other.factor[block, block])
