"""A million steps with every kind of fault mixed in: the filter must neither decay nor grow."""

import argparse
import math
import os
import time
from collections.abc import Iterator
from pathlib import Path

import common
import numpy as np
from common import SECOND
from wing_rock import left_behind

from rgpssm_ros import Estimator, load_settings
from rgpssm_ros.core.linalg import Array
from rgpssm_ros.models.wing_rock import WingRock
from rgpssm_ros.stream.samples import Record

Samples = Iterator[tuple[Record, tuple[Array, Array]]]  # with the function's true inputs and value

PLANTS = ("rover", "wing_rock", "gusts", "left_behind")
ROVER = {
    "model": {
        "type": "linear",
        "states": ["east", "north", "v_east", "v_north"],
        "controls": ["push_east", "push_north"],
        "measured": ["east", "north"],
        "inputs": ["east", "north"],
        "outputs": ["field_east", "field_north"],
        "A": np.eye(4, k=2),
        "B": np.eye(4, 2, k=-2),
        "G": np.eye(4, 2, k=-2),
    },
    "noise": {"process": [0.0, 0.0, 0.02, 0.02], "measurement": 0.02},
    "kernel.length_scales": 2.0,
    "time.max_step": 0.1,
}


class Flaky(WingRock):
    """Now and then it raises, or gives NaN."""

    calls = 0

    def transition(self, x: Array, c: Array, f: Array) -> Array:
        """Return the true transition, but for two calls in 50,000."""
        self.calls += 1
        if self.calls % 50_000 == 0:
            raise ArithmeticError("a planted failure")
        return super().transition(x, c, f) * (math.nan if self.calls % 50_000 == 25_001 else 1.0)


def wing_rock(seed: int, gusts: float) -> Samples:
    """Fly for ever."""
    for record, truth in common.flight(math.inf, gusts, seed=seed, jitter=0.3, dropouts=0.05):
        yield record, (np.array([truth.roll, truth.roll_rate]), np.array([truth.delta]))


def rover(seed: int) -> Samples:
    """Circle through a force field while drifting east, a length scale every two minutes."""
    random, position, velocity, stamp = np.random.default_rng(seed), np.zeros(2), np.zeros(2), 0

    def field(at: Array) -> Array:
        return np.array([math.sin(0.6 * at[0] + 0.3 * at[1]), math.cos(0.37 * at[0] - 0.5 * at[1])])

    while True:
        t = stamp / 1e9
        goal = np.array([t / 60.0 + 2.0 * math.cos(0.5 * t), 2.0 * math.sin(0.5 * t)])
        push = 4.0 * (goal - position) - 3.0 * velocity
        measured = dict(zip(("east", "north"), (position + random.normal(0.0, 0.02, 2)).tolist()))
        controls = dict(zip(("push_east", "push_north"), push.tolist()))
        yield Record(stamp, "sim", controls, measured, {}), (position, field(position))
        acceleration = push + field(position + 0.025 * velocity)
        position = position + 0.05 * velocity + 0.00125 * acceleration
        velocity, stamp = velocity + 0.05 * acceleration, stamp + SECOND // 20


def with_faults(samples: Samples) -> Samples:
    """Spoil a sample in a hundred, and every 20,000 break the time, the commands or the sensor."""
    random, shift, late = np.random.default_rng(1), 0, []
    for index, (record, truth) in enumerate(samples):
        episode, phase = divmod(index, 20_000)
        if phase == 10_000:
            shift += (600 * SECOND, -900 * SECOND, 0, 0)[episode % 4]
        record = record._replace(stamp=record.stamp + shift)
        if episode % 4 == 2 and 10_000 <= phase < 10_100:
            record = record._replace(controls={})
        if episode % 4 == 3 and 10_000 <= phase < 10_030:
            record = _offset(record, 5.0)
        fault = int(random.integers(700))
        if fault < 2:
            record = _offset(record, (math.nan, 100.0)[fault])
        elif fault < 4:
            yield record._replace(stamp=record.stamp + (3600, -30)[fault - 2] * SECOND), truth
        elif fault < 6:
            yield record._replace(source=("sim", "twin")[fault - 4], controls={}), truth
        elif fault == 6:
            late.append((index + 8, record, truth))
            continue
        yield record, truth
        if late and late[0][0] <= index:
            yield late.pop(0)[1:]


def _offset(record: Record, by: float) -> Record:
    return record._replace(measured={name: value + by for name, value in record.measured.items()})


def _yardstick() -> float:
    matrix, start = np.eye(22), time.process_time()
    for _ in range(100):
        matrix = matrix.dot(matrix) + 0.0
    return time.process_time() - start


def endure(name: str, steps: int, seed: int) -> str:
    """Return a table of the ten tenths."""
    if name == "left_behind":
        errors = common.figures(left_behind({}, min(steps / 20, 4 * 3600), 6.0, 0.5))
        return (
            f"Left ground: the prior's error, on leaving, at the end; and the new path's: {errors}"
        )
    base, model, samples = {
        "rover": (ROVER, None, rover(seed)),
        "wing_rock": ("wing_rock", Flaky(), wing_rock(seed, 0.0)),
        "gusts": ("wing_rock", Flaky(), wing_rock(seed, 0.1)),
    }[name]
    estimator = Estimator(load_settings(base, {"control.timeout": 0.5}), model)
    stream, rows = with_faults(samples), []
    for _ in range(10):
        errors, paused, spent, yardstick, pivot = [], [], 0.0, 0.0, math.inf
        for index, (record, (inputs, value)) in zip(range(steps // 10), stream):
            start = time.process_time()
            estimates = estimator.take(record)
            spent += time.process_time() - start
            if index % 10 == 0 and estimates and estimates[-1].stamp == record.stamp:
                belief = estimates[-1].belief
                means = belief.function(inputs), estimates[-1].learned()[0]
                errors.append([math.dist(mean, value) for mean in means])
                paused.append(estimator.filter.at_rest)
                pivot = (
                    min(pivot, np.abs(belief.factor.diagonal()).min())
                    if belief.is_finite()
                    else math.nan
                )
            yardstick += _yardstick() if index % 100 == 0 else 0.0
        megabytes = (
            int(Path("/proc/self/statm").read_text().split()[1])
            * os.sysconf("SC_PAGE_SIZE")
            / 2**20
        )
        accuracy = *common.rms(errors, axis=0), np.median(errors, axis=0)[1]
        rows.append((*accuracy, spent / yardstick, megabytes, pivot, np.mean(paused)))
    columns = np.transpose(rows)
    columns[3] /= columns[3, 1]
    labels = (
        "RMSE of the function at the true inputs",
        "at the estimated ones",
        "the median error there",
        "step time / second tenth's",
        "resident MB",
        "least pivot",
        "share of the time at rest",
    )
    lines = [
        (label, *(f"{value:.3g}" for value in values)) for label, values in zip(labels, columns)
    ]
    kinds = sorted({kind for kind, _ in estimator.faults})
    faults = ", ".join(f"{kind} {estimator.faults.count(kind)}" for kind in kinds)
    return f"{common.table(lines, (name, *map(str, range(1, 11))))}\n\nFaults: {faults}\n"


def main() -> None:
    """Run the plants side by side."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=1_000_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", choices=PLANTS, default=PLANTS)
    options = parser.parse_args()
    cases = [(name, options.steps, options.seed) for name in options.only]
    print(*common.in_parallel(endure, cases), sep="\n")


if __name__ == "__main__":
    main()
