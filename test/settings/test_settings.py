import numpy as np
import pytest
from support import ROOT, wing_rock

from rgpssm_ros import ConfigError, Estimator, Model, load_settings
from rgpssm_ros.messages.router import Router
from rgpssm_ros.settings.ros_yaml import parse_assignment

PRESETS = sorted(path.stem for path in (ROOT / "config").glob("*.yaml"))
HEAD = "/**:\n  ros__parameters:\n    preset: wing_rock\n"


def load(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "robot.yaml").write_bytes(text.encode(encoding))
    return load_settings(tmp_path / "robot.yaml", **options)


@pytest.mark.parametrize("name", PRESETS)
def test_each_preset_binds_every_channel(name):
    router = Router(Estimator(name))
    bound = {channel.name for binding in router.bindings.values() for channel in binding.channels}
    assert bound == {*router.estimator.model.measured, *router.estimator.model.controls}


@pytest.mark.parametrize(("text", "value"), [("50", 50.0), ('"1e-3"', 1e-3), ("1e-3", 1e-3)])
def test_a_float_may_be_written_loosely(tmp_path, text, value):
    settings = load(tmp_path, f"{HEAD}    time.history: {text}\n    noise.measurement: {text}")
    assert settings["time.history"] == value and settings["noise.measurement"] == (value,)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_as_windows_saves_them(tmp_path, encoding):
    text = f"{HEAD}    time:\n      history: 2.0  # é\n".replace("\n", "\r\n")
    assert load(tmp_path, text, encoding)["time.history"] == 2.0


@pytest.mark.parametrize(
    ("key", "node", "applies"),
    [
        ("rgpssm", "/rgpssm", True),
        ("/robot/*", "/robot/rgpssm", True),
        ("/**/rgpssm", "/rgpssm", True),
        ("/**/rgpssm", "/a/b/rgpssm", True),
        ("rgpssm", "/robot/rgpssm", False),
        ("/*", "/robot/rgpssm", False),
    ],
)
def test_sections_apply_by_node_name(tmp_path, key, node, applies):
    text = f"{HEAD}{key}:\n  ros__parameters:\n    inducing.budget: 7\n"
    assert (load(tmp_path, text, node=node)["inducing.budget"] == 7) == applies


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("", "holds no parameters"),
        ("preset: wing_rock", "ros__parameters"),
        (HEAD.replace("/**", "ekf"), "is keyed /ekf, but the node is /rgpssm"),
        (HEAD + "\tlearning: true", "line 4"),
        (HEAD + "    model.states: [x, y]", 'write "y" in quotes'),
        (HEAD + "    model.measured: [y]", "put it in quotes"),
        (HEAD + "    noise.process: [1, 0.5]", "write 1 as 1.0"),
        (HEAD + "    model.A: [[1.0], [2.0]]", "no nested lists"),
        (HEAD + "    topics.roll.fields: [data[0]]", "quote"),
        (HEAD + "    a: &a 1\n    b: *a", "alias"),
        (HEAD + "    time.history:", "has no value"),
        (HEAD + "    time.history: .nan", "finite"),
        (HEAD + "    noise.proces: 1.0", "did you mean noise.process"),
        (HEAD + "    topics.roll.field: x", "did you mean topics.roll.fields"),
        (HEAD + "    inducing.budget: 1000000", "at most 500"),
        (HEAD + "    inducing.budget: 2.5", "whole number"),
        (HEAD + "    inducing.initial: [1.0]", "whole rows"),
        (HEAD + "    noise.process: [1.0, 1.0, 1.0]", "one each for roll, roll_rate"),
        (HEAD + "    time.max_gap: 1000000", "time.max_gap: must be at most"),
        (HEAD + "    model.order: 3", "model.order: remove it"),
        (HEAD.replace("wing_rock", "pendulum") + "    model.control: u", "mean model.controls?"),
        (HEAD.replace("ros__", "ros_"), "line 2: write 'ros_parameters' as 'ros__parameters'"),
        (HEAD + "    topics.roll: /robot/roll", "did you mean topics.roll.topic?"),
        (HEAD + "    topics.bank.topic: /robot/roll", "use its key (aileron, roll)"),
        (HEAD + "    model.type: rocket", "module:Class"),
        (HEAD + "    model.type: no.such:Thing", "PYTHONPATH"),
        (HEAD + "    model.type: pathlib:Path", "subclass"),
        (HEAD + "    topics.roll.channels: [pitch]", "'pitch' is not among roll, aileron"),
        (HEAD + "    topics.aileron.topic: ''", "none carries the control 'aileron'"),
        (HEAD + "    topics.roll.fields: [__class__]", "not a field path"),
        (HEAD.replace("wing_rock", "pendulum") + "    model.A: [1.0]", "model.A: has 1 numbers"),
        (HEAD.replace("wing_rock", "boat"), "use black_box, car"),
    ],
)
def test_a_wrong_file_is_one_line_with_the_cause(tmp_path, text, says):
    with pytest.raises(ConfigError) as raised:
        Router(Estimator(load(tmp_path, text)))
    assert says in str(raised.value) and "\n" not in str(raised.value)


def test_a_repeated_setting_takes_the_last_value_with_a_warning(tmp_path, caplog):
    text = f"{HEAD}    control:\n      delay: 0.1\n    control:\n      delay: 0.3\n"
    assert load(tmp_path, text)["control.delay"] == (0.3,)
    assert "control.delay is set twice" in caplog.text


@pytest.mark.parametrize("method", ["measure", "control"])
def test_values_without_names_are_refused(method):
    with pytest.raises(TypeError, match="give a dict with keys from"):
        getattr(wing_rock(), method)(0, [0.1])


def test_assignments_are_read_as_ros_reads_them():
    assert parse_assignment("a.b:=[1.0, 2e-1]") == ("a.b", [1.0, 0.2])
    assert parse_assignment("a:=on") == ("a", True)
    assert parse_assignment("a:=pkg.mod:Class") == ("a", "pkg.mod:Class")
    assert parse_assignment("a:=") == ("a", "")


def test_a_refused_change_changes_nothing():
    estimator = wing_rock()
    for changes in ({"kernel.variance": 2.0}, {"noise.process": [1.0] * 3}, {"model.mass": 1}):
        with pytest.raises(ConfigError):
            estimator.configure({"time.history": 3.0, **changes})
    assert estimator.settings == wing_rock().settings


class Cart(Model):
    states, controls, measured, inputs, outputs = ("p", "v"), ("u",), ("p",), ("v",), ("drag",)

    def __init__(self, mass=1.0):
        self.mass = mass

    def transition(self, x, c, f):
        return [x[1], (c[0] - f[0]) / self.mass]


def test_a_users_model_loads_with_its_options():
    estimator = Estimator({"model": {"type": f"{__name__}:Cart", "mass": 4}})
    assert isinstance(estimator.model, Cart) and estimator.model.mass == 4


def mutate(self, x, c, f):
    x[0] = 0.0
    return x


@pytest.mark.parametrize(
    ("flaw", "says"),
    [
        ({"transition": lambda self, x, c, f: x[:1]}, r"returns shape \(1,\)"),
        ({"transition": lambda self, x, c, f: x * np.nan}, "NaN"),
        ({"transition": lambda self, x, c, f: x[5]}, "IndexError"),
        ({"transition": mutate}, "changes its arguments"),
        ({"transition": Model.transition}, "must define transition"),
        ({"transition_jacobians": lambda *_: ([[0, 1], [0, 0]], [[0], [1]])}, r"by f at \[1, 0\]"),
        ({"transition_jacobians": lambda *_: (np.eye(2, k=1), np.zeros(2))}, "shape"),
        ({"inputs": ("speed",)}, "'speed' is not a state or a control"),
        ({"measured": ("range",)}, "'range' is not a state"),
        ({"outputs": "drag"}, "list of names"),
    ],
)
def test_a_users_model_is_checked_at_start(flaw, says):
    with pytest.raises(ConfigError, match=says):
        Estimator({}, type("Flawed", (Cart,), flaw)())
