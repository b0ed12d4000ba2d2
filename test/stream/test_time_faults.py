"""Late, doubled, stray and jumping stamps."""

import numpy as np
import pytest
from support import SECOND, assert_same_belief, delta_errors, feed, flight, rms, wing_rock

from rgpssm_ros import Estimator, load_settings
from rgpssm_ros.stream.tracker import Tracker

EVENTS, TRUTH = flight(20, jitter=0.3)


@pytest.fixture(scope="module")
def clean():
    estimator = wing_rock()
    estimator.estimates = feed(estimator, EVENTS)
    return estimator


def shifted(events, seconds):
    return [(stamp + round(seconds * SECOND), name, value) for stamp, name, value in events]


def assert_increasing(estimates):
    assert (np.diff([each.stamp for each in estimates]) > 0).all()


@pytest.mark.parametrize("channel", ["roll", "aileron"])
@pytest.mark.parametrize("lateness", [0.07, 0.9])
def test_late_samples_give_the_result_of_sorted_input(clean, channel, lateness):
    random = np.random.default_rng(0)
    arrival = [t + (n == channel and random.random() < 0.2) * lateness * 1e9 for t, n, _ in EVENTS]
    estimator, newest = wing_rock(), 0
    for index in np.argsort(arrival, kind="stable"):
        stamp, name, _ = EVENTS[index]
        estimates = feed(estimator, [EVENTS[index]])
        timely = name == "roll" and stamp > newest
        assert [each.stamp for each in estimates] == ([stamp] if timely else [])  # no delay
        newest = stamp if timely else newest
    assert_same_belief(estimator, clean)
    assert estimator.faults.count("late") > 10


@pytest.mark.parametrize(
    ("age", "kind"), [(1, "duplicate"), (2, "duplicate"), (101, "too_late"), (102, "too_late")]
)
def test_duplicates_and_samples_beyond_the_history_are_dropped(clean, age, kind):
    stamp, name, value = EVENTS[300 - age]
    estimator = wing_rock()
    estimates = feed(estimator, [*EVENTS[:300], (stamp, name, value + 0.1), *EVENTS[300:]])
    assert len(estimates) == len(clean.estimates)
    assert_same_belief(estimator, clean)
    assert estimator.faults[kind, name].count == 1


def test_two_sensors_with_one_stamp_are_fused_in_either_order():
    results = []
    for sources in (("left", "right"), ("right", "left")):
        estimator, estimates = wing_rock(noise__range=1), []
        for stamp, name, value in EVENTS[:100]:
            if name == "aileron":
                estimator.control(stamp, {name: value})
            for source in sources if name == "roll" else ():
                reading = value + (0.05 if source == "left" else -0.05)
                estimates += estimator.measure(stamp, {name: reading}, source=source)
        assert_increasing(estimates)
        results.append(estimator)
    assert_same_belief(*results)
    one_better_sensor = wing_rock(noise__measurement=0.2 / 2**0.5, noise__range=1)
    feed(one_better_sensor, EVENTS[:100])
    np.testing.assert_allclose(results[0].filter.state, one_better_sensor.filter.state, atol=1e-9)


@pytest.mark.parametrize("channel", ["roll", "aileron"])
@pytest.mark.parametrize("seconds", [2.0, 4.9, 3600.0, 1.7e9, -3.0, -1e6])
def test_one_stray_stamp_changes_nothing(clean, channel, seconds):
    stray = (EVENTS[300][0] + round(seconds * SECOND) + 7, channel, 1.0)
    estimator = wing_rock()
    estimates = feed(estimator, [*EVENTS[:300], stray, *EVENTS[300:]])
    assert [each.stamp for each in estimates] == [each.stamp for each in clean.estimates]
    assert_same_belief(estimator, clean)
    assert estimator.faults["stray_stamp" if seconds > 0 else "too_late", channel].count == 1


def test_a_stray_first_stamp_does_not_block_the_stream(clean):
    estimates = feed(wing_rock(), [(10**18, "roll", 0.0), *EVENTS])
    assert [each.stamp for each in estimates[1:]] == [each.stamp for each in clean.estimates]


@pytest.mark.parametrize(("seconds", "kind"), [(0.0, "time_jump"), (620.0, "gap"), (1e9, "gap")])
def test_a_jump_restarts_the_state_and_keeps_the_model(clean, seconds, kind):
    jumped, told = wing_rock(), wing_rock()
    feed(jumped, EVENTS)
    feed(told, EVENTS)
    told.reset_state()
    estimates = feed(jumped, shifted(EVENTS, seconds))
    feed(told, shifted(EVENTS, seconds))
    assert len(estimates) == len(clean.estimates)  # none is lost while the jump is confirmed
    assert jumped.faults.count(kind) == 1
    np.testing.assert_allclose(jumped.filter.belief.mean, told.filter.belief.mean, atol=1e-9)
    for each in estimates:
        each.stamp -= round(seconds * SECOND)
    first, again = delta_errors(clean.estimates, TRUTH), delta_errors(estimates, TRUTH)
    assert rms(again[20:]) < 0.6 * rms(first[20:])


def test_a_short_gap_is_bridged():
    events = [event for event in EVENTS if event[1] == "aileron" or not 10e9 < event[0] < 12e9]
    estimator = wing_rock()
    estimates = feed(estimator, events)
    assert len(estimates) == sum(name == "roll" for _, name, _ in events)
    assert not estimator.faults.count("gap")


@pytest.mark.parametrize("skew", [-30.0, -2.0, 1e6])
def test_a_fast_sensor_on_a_wrong_clock_does_not_take_over(clean, skew):
    estimator = wing_rock()
    for stamp, name, value in EVENTS:
        feed(estimator, [(stamp, name, value)])
        for extra in range(8 if stamp > 2 * SECOND else 0):
            wrong = stamp + round(skew * SECOND) + extra + 10 * (name == "aileron")
            estimator.measure(wrong, {"roll": 0.0}, source="other")
    assert_same_belief(estimator, clean)


def test_slow_samples_are_not_held():
    estimator = wing_rock()
    assert all(estimator.measure(index * 2 * SECOND, {"roll": 0.0}) for index in range(10))


def test_late_samples_share_one_rewind_and_are_dropped_under_overload(monkeypatch):
    steps, step = [], Tracker.step
    monkeypatch.setattr(Tracker, "step", lambda *given: steps.append(1) or step(*given))
    estimator = wing_rock()
    feed(estimator, EVENTS[:400])
    for shedding, most in ((False, 130), (True, 1)):
        estimator.shedding, adam_steps = shedding, estimator.filter.adaptation.adam.steps
        steps.clear()
        for extra in range(100):
            estimator.measure(estimator.stamp - SECOND // 2 + extra, {"roll": 0.0})
        assert estimator.measure(estimator.stamp + SECOND // 10, {"roll": 0.0})
        assert len(steps) <= most
    assert estimator.faults.count("overload") == 100
    assert estimator.filter.adaptation.adam.steps == adam_steps


def test_after_both_resets_it_is_as_new(clean):
    estimator = wing_rock()
    feed(estimator, shifted(flight(12, seed=5)[0], 100.0))
    estimator.reset_model()
    estimator.reset_state()
    feed(estimator, EVENTS)
    assert_same_belief(estimator, clean)


def test_float_stamps_and_unknown_channels_are_refused():
    estimator = Estimator(load_settings("wing_rock"))
    with pytest.raises(TypeError, match="integer nanoseconds"):
        estimator.measure(1.5, {"roll": 0.0})
    with pytest.raises(ValueError, match=r"'pitch' is not among the channels \[roll\]"):
        estimator.measure(1, {"pitch": 0.0})
