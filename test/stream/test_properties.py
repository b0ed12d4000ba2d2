"""Seeded property tests: whatever comes in, nothing unsound comes out."""

import contextlib
import math
from types import SimpleNamespace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, SECOND, assert_same_belief, assert_same_model, feed, flight, wing_rock

from rgpssm_ros import Estimator, LearnedModel, ModelFileError
from rgpssm_ros.messages.fields import BadValue, FieldPath, NoSuchField
from rgpssm_ros.storage import model_file, npz

VALUES = st.one_of(st.floats(-3, 3), st.floats(), st.sampled_from([1e6, -1e50]))
STEPS = st.one_of(
    st.integers(1, SECOND // 10),
    st.integers(-2 * SECOND, 7 * SECOND),
    st.sampled_from([0, 10**13, -(10**13)]),
)
ACTIONS = st.one_of(
    st.tuples(st.sampled_from(["roll", "roll", "aileron"]), STEPS, VALUES),
    st.tuples(
        st.sampled_from(
            ["fly", "fly", "reset_state", "reset_model", "save", "load", "freeze", "thaw"]
        )
    ),
)
FLIGHT = flight(1.0, start=0)[0]
FILE = (ROOT / "test/fixtures/version_1.npz").read_bytes()


@given(st.lists(ACTIONS, max_size=40))
def test_any_interleaving_keeps_the_estimator_sound(tmp_path_factory, actions):
    estimator, now, estimates = wing_rock(adaptation__warmup=0), 100 * SECOND, []
    path = tmp_path_factory.mktemp("models") / "model.npz"
    for name, *sample in actions:
        if sample:
            now += sample[0]
            estimates += feed(estimator, [(now, name, sample[1])])
        elif name == "fly":
            estimates += feed(estimator, [(now + t, channel, v) for t, channel, v in FLIGHT])
            now += SECOND
        elif name in ("freeze", "thaw"):
            estimator.configure({"learning": name == "thaw"})
        elif name == "save":
            estimator.save(path)
            assert_same_belief(Estimator.resume(path), estimator)
        elif name == "load" and path.exists():
            estimator.load(path)
        elif name.startswith("reset"):
            getattr(estimator, name)()
    for each in estimates:
        assert np.isfinite(each.state).all() and np.isfinite(each.covariance).all()
        assert all(math.isfinite(one.error + one.std) for one in each.innovations)

    estimator.configure({"learning": True})
    estimator.reset_state()
    estimator.reset_model()
    fresh = wing_rock(adaptation__warmup=0)
    feed(estimator, FLIGHT)
    feed(fresh, FLIGHT)
    assert_same_belief(estimator, fresh)


EVENTS = flight(4, jitter=0.3)[0]


@settings(max_examples=25)
@given(st.lists(st.floats(0, 0.9), min_size=len(EVENTS), max_size=len(EVENTS)))
def test_any_lateness_within_the_history_gives_the_sorted_result(delays):
    order = np.argsort(
        [stamp + delay * 1e9 for (stamp, _, _), delay in zip(EVENTS, delays)], kind="stable"
    )
    shuffled, ordered = wing_rock(), wing_rock()
    estimates = feed(shuffled, [EVENTS[index] for index in order]) + shuffled.flush()
    feed(ordered, EVENTS)
    assert (np.diff([each.stamp for each in estimates]) > 0).all()
    assert_same_belief(shuffled, ordered)


@settings(max_examples=300)
@given(st.integers(0, len(FILE)), st.integers(0, 50), st.binary(max_size=8))
def test_a_damaged_file_is_refused_or_intact(start, length, patch):
    with contextlib.suppress(ModelFileError):
        damaged = model_file.decode(FILE[:start] + patch + FILE[start + length :])
        assert_same_model(damaged.belief, model_file.decode(FILE).belief)


@settings(max_examples=150)
@given(
    st.sampled_from(sorted(npz.unpack(FILE))),
    st.sampled_from(
        [np.negative, np.ravel, np.zeros_like, np.transpose, lambda a: a * 1e200, str, np.sum]
    ),
)
def test_a_well_packed_but_wrong_file_is_refused_or_usable(name, spoil):
    arrays = npz.unpack(FILE)
    with contextlib.suppress(ModelFileError):
        learned = LearnedModel.from_message(npz.pack({**arrays, name: spoil(arrays[name])}))
        with contextlib.suppress(ValueError):  # an answer that overflows is refused in turn
            assert np.isfinite(learned.predict([0.5, 0.5]).variance).all()


WORDS = ["data", "name", "position", "pose", "q", "x", "w", "yaw", "text", "__class__", "é", ""]
KEYS = ["", "", "[0]", "[9]", "[-1]", "[a]", "[b]", "[]", "[²]"]


@settings(max_examples=400)
@given(st.lists(st.tuples(st.sampled_from(WORDS), st.sampled_from(KEYS)), min_size=1, max_size=3))
def test_any_field_path_gives_a_number_or_a_named_error(segments):
    inner = SimpleNamespace(q=SimpleNamespace(x=0.0, y=0.0, z=0.0, w=1.0), x=2, data=b"ab")
    message = SimpleNamespace(
        data=[1.0], name=["a"], position=[0.5], pose=inner, text="a", q=inner.q
    )
    try:
        path = FieldPath(".".join(word + key for word, key in segments))
    except ValueError as error:
        assert "is not a field path" in str(error)
        return
    with contextlib.suppress(BadValue, NoSuchField):
        assert type(path.read(message)[0]) is float
