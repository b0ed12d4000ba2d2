"""Slow plants, sensors that come and go, and sensors of the function itself."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import SECOND, feed, flight, wing_rock

from rgpssm_ros import ConfigError, Estimator, Filter, LearnedModel, load_settings
from rgpssm_ros.models.base import numerical_jacobian

TANK = {
    "type": "linear",
    "states": "level",
    "measured": "level",
    "inputs": "level",
    "outputs": "flow",
}


@pytest.mark.parametrize("errors", [[9.0, 9.0], [0.9] * 15], ids=["outliers", "drift"])
def test_a_sensor_that_fails_and_falls_silent_does_not_stop_learning(errors):
    names = {
        "states": ["roll", "roll_rate"],
        "controls": "aileron",
        "inputs": ["roll", "roll_rate"],
    }
    model = {"type": "linear", "measured": ["roll", "spare"], "outputs": "delta", **names}
    plant = {**model, "A": [0, 1, 0, 0], "B": [0, 3], "G": [0, 1], "C": [1, 0, 1, 0]}
    estimator = Estimator({"model": plant, "noise.measurement": 0.2, "kernel.variance": 5})
    events, truth = flight(30)
    spare = dict(zip(truth, [0.0] * 20 + errors))
    for stamp, name, value in events:
        feed(estimator, [(stamp, name, value)])
        if name == "roll" and stamp in spare:
            estimator.measure(stamp, {"spare": truth[stamp].roll + spare[stamp]})
    running = estimator.filter
    assert running.belief.inducing.points[:, 0].min() < -2.0
    assert running.adaptation.adam.steps > 250


def test_a_slow_creep_is_not_rest():
    running, learning = (
        Filter({"model": TANK, "noise.measurement": 0.01, "kernel.length_scales": 15}),
        [],
    )
    for second in range(1000):
        running.predict(1.0)
        running.correct([35.0 * -math.expm1(-second / 1000)])
        learning.append(running.learns)
    assert np.mean(learning) > 0.5


def test_a_sensor_of_the_function_teaches_nothing_at_a_guessed_state():
    model = {**TANK, "measured": ["level", "meter"], "H": [0.0, 1.0]}
    estimator = Estimator({"model": model, "noise.measurement": 0.01})
    estimator.measure(SECOND, {"meter": -2.4})
    estimator.measure(SECOND + 1000, {"level": 2.5, "meter": -2.4})
    assert LearnedModel.from_filter(estimator.filter).mean([0.0]) == [[0.0]]
    assert estimator.filter.state == pytest.approx([2.5], abs=0.01)
    with pytest.raises(ConfigError, match="'meter' is not a state"):
        Estimator({"model": {**model, "H": [0.0, 0.0]}})


def test_a_slow_sensors_stray_stamp_does_not_disturb_a_fast_one():
    estimator, estimates = Estimator({"model": TANK}), []
    for step in range(1, 500):
        estimates += estimator.measure(step * SECOND // 50, {"level": 1.0}, source="fast")
        if step % 50 == 0:
            stamp = step * SECOND // 50 + 7 + 3 * SECOND * (step == 250)
            estimates += estimator.measure(stamp, {"level": 1.0}, source="slow")
    assert len(estimates) == 499 + 8 and list(estimator.faults) == [("stray_stamp", "slow")]


def test_samples_slower_than_the_longest_gap_still_flow_and_name_the_setting():
    estimator = Estimator({"model": TANK})
    assert len(feed(estimator, [(6 * step * SECOND, "level", 1.0) for step in range(1, 21)])) == 19
    assert "time.max_gap" in estimator.faults["gap", "level"].message


def test_two_sensors_may_share_a_first_stamp_far_from_the_initial_state():
    estimator = Estimator({"model": TANK})
    for source, level in (("a", 500.0), ("b", 500.1)):
        estimator.measure(SECOND, {"level": level}, source=source)
    assert estimator.filter.state == pytest.approx([500.05], abs=1e-3) and not estimator.faults


def test_commands_on_a_wrong_clock_are_missing_rather_than_stuck():
    estimator = wing_rock()
    feed(estimator, [(t - 50 * SECOND * (n == "aileron"), n, v) for t, n, v in flight(5)[0]])
    assert (
        estimator.filter.belief.inducing.count <= 1
        and estimator.faults.count("missing_control") > 90
    )


def test_a_late_command_does_not_make_strays_of_those_ahead_of_a_slow_sensor():
    estimator = wing_rock()
    commands = [(step * SECOND // 50, "aileron", step / 50) for step in range(190)]
    feed(estimator, [(0, "roll", 0.0), *commands, (510_000_000, "aileron", 0.5)])
    assert estimator.measure(3_510_000_000, {"roll": 0.0})[0].control == [3.5]


def test_corrected_noise_settings_replace_the_adapted_ones_of_a_file(tmp_path):
    wrong, mended = wing_rock(noise__measurement=0.04), wing_rock(noise__range=1)
    feed(wrong, flight(20)[0])
    wrong.save(tmp_path / "model.npz")
    mended.load(tmp_path / "model.npz")
    assert_allclose(mended.filter.sensor_variance, [0.04])


@pytest.mark.parametrize(("period", "silent"), [(0.0, 12), (1.0, 0)])
def test_a_black_box_learns_only_from_lags_that_hold_real_values(period, silent):
    estimator = Estimator(load_settings("black_box", {"model.period": period}))
    for step in range(200):
        if step >= silent:
            estimator.control(step * SECOND // 10, {"u": 5.0})
        estimator.measure(step * SECOND // 10, {"y": 300.0})
    points = estimator.filter.belief.inducing.points
    assert len(points) and np.abs(points - ([300.0] * 4 + [5.0] * 8)).max() < 1.0
    ahead = LearnedModel.from_filter(estimator.filter).rollout(
        points[0, :-1], np.zeros((11, 11)), [-20.0], np.arange(9.0)
    )
    assert ahead.covariance[-1, 0, 0] > 1.0  # it knows that it has never seen such a command


def test_numerical_jacobians_hold_at_map_coordinates():
    beacon = np.array([5e6, 4e5])
    slope = numerical_jacobian(
        lambda x: np.array([np.linalg.norm(x - beacon)]), beacon + np.array([3, 4])
    )
    assert_allclose(slope, [[0.6, 0.8]], atol=1e-4)
