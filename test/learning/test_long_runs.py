"""A model that has converged is left alone, until there is a reason to learn."""

import numpy as np
import pytest
from support import (
    SECOND,
    assert_same_belief,
    assert_same_model,
    delta_errors,
    feed,
    flight,
    rms,
    wing_rock,
)

from rgpssm_ros import Estimator, Filter, LearnedModel

SETTLED = 390  # s, by when the model has converged under the short wait used here
EVENTS, TRUTH = flight(SETTLED + 90, seed=2)


def later(events):
    return [each for each in events if each[0] > (SETTLED + 1) * SECOND]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    estimator, path = wing_rock(adaptation__convergence_time=60), tmp_path_factory.mktemp("run")
    feed(estimator, EVENTS[: -len(later(EVENTS))])
    estimator.save(path / "model.npz")
    return path / "model.npz", estimator


@pytest.fixture
def converged(saved):
    estimator = Estimator.resume(saved[0])
    assert estimator.filter.converged
    return estimator


def test_a_converged_model_stays_as_it_is_and_stays_accurate(converged):
    before = converged.filter.belief
    errors = delta_errors(feed(converged, later(EVENTS)), TRUTH)
    assert_same_model(before, converged.filter.belief)
    assert rms(errors) < 0.15


def test_the_pause_can_be_turned_off(converged):
    before = converged.filter.belief.values
    converged.configure({"adaptation.convergence_time": 0})
    feed(converged, later(EVENTS)[:100])
    assert not converged.filter.converged and (converged.filter.belief.values != before).all()


def test_a_converged_run_resumes_bit_for_bit(saved, converged):
    for estimator in (saved[1], converged):
        feed(estimator, later(EVENTS)[:400])
    assert_same_belief(saved[1], converged)
    assert saved[1].filter.convergence == converged.filter.convergence


@pytest.mark.parametrize(("change", "bound"), [(0.3, 0.2), (2.0, 0.25), (30.0, 1.0)])
def test_a_change_of_the_plant_wakes_it(converged, change, bound):
    events, truth = flight(SETTLED + 90, seed=2, change=change, change_time=SETTLED + 5.0)
    assert rms(delta_errors(feed(converged, later(events)), truth)[-300:]) < bound


def test_a_sensor_that_jumps_and_returns_leaves_a_proven_model_untouched(converged):
    before, start = converged.filter.belief, (SETTLED + 10) * SECOND
    events = [
        (t, name, value + 5.0 * (name == "roll" and start < t < start + 4 * SECOND))
        for t, name, value in later(EVENTS)
    ]
    errors = delta_errors(feed(converged, events), TRUTH)
    assert converged.faults.count("recovery") >= 1
    np.testing.assert_array_equal(before.inducing.points, converged.filter.belief.inducing.points)
    assert rms(errors[-600:]) < 0.15


def test_standing_still_does_not_count_as_convergence():
    estimator = wing_rock(adaptation__convergence_time=60)
    estimator.control(SECOND, {"aileron": 0.0})
    for step, noise in enumerate(np.random.default_rng(0).normal(0.0, 0.05, 3000), 21):
        estimator.measure(step * SECOND // 20, {"roll": noise})
    assert estimator.filter.at_rest and estimator.filter.convergence.sound < 30


def test_new_ground_wakes_it():
    names = {"states": "v", "measured": "v", "controls": "c", "inputs": "c", "outputs": "f"}
    noise = {"measurement": 0.2, "range": 1}  # twice the truth, so the bands are too wide
    running = Filter({"model": {"type": "linear", "period": 0, **names}, "noise": noise})
    random = np.random.default_rng(0)

    def visit(low, high, steps):
        for c in random.uniform(low, high, steps):
            running.predict(1.0, [c])
            running.correct([np.sin(c) + 0.1 * random.normal()])

    visit(0, 2, 1500)
    assert running.converged
    visit(8, 10, 100)
    points = np.array([1.0, 8.5, 9.5])
    mean = LearnedModel.from_filter(running).mean(points)[:, 0]
    np.testing.assert_allclose(mean, np.sin(points), atol=0.07)
