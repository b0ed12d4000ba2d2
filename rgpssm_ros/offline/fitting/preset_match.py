"""Finds a recording's channels, and the preset that has the same ones, if any does."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ...settings.loading import Settings
from ...stream.estimator import Estimator
from ..recordings.csv_text import normalise
from ..recordings.recording import RecordingError
from ..recordings.table import Table

if TYPE_CHECKING:
    from ..recordings.bag import Bag

_JOINT_PRESETS = ("pendulum", "wing_rock", "black_box")
_PRESETS = ("multirotor", "multirotor_imu", "car", "diff_drive", *_JOINT_PRESETS)
_ODOMETRY, _JOINTS = "nav_msgs/msg/Odometry", "sensor_msgs/msg/JointState"
_COMMAND_WORDS = r"cmd|command|control|input|drive|torque|effort|setpoint|(^|[_/])u\d*$"
_MOTORS = "motor|pwm|rotor"
_LEAST_MESSAGES = 10
_MOST_BLACK_BOX = 4  # channels; each brings up to eight inputs


@dataclass
class Match:
    """Settings by dotted name, and the reasons for them in words."""

    settings: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def preset(self) -> str:
        """The preset whose channels these are, if any."""
        return str(self.settings.get("preset", ""))

    def channels(self) -> tuple[list[str], list[str]]:
        """Return the names of the measured channels and of the controls."""
        model = Estimator(self.settings).model
        return [*model.measured], [*model.controls]

    def without_preset(self) -> dict[str, Any]:
        """Return what a plant of any kind needs in order to read the same channels."""
        given = Settings(self.settings).given
        off = tuple(n.removesuffix("topic") for n in given if n.endswith(".topic") and not given[n])
        kept = (name for name in given if name.startswith("topics.") or name == "time.in_rows")
        return {name: given[name] for name in kept if not name.startswith(off)}

    def bind(self, key: str, **values: Any) -> None:
        """Set a topic's settings."""
        self.settings.update({f"topics.{key}.{name}": value for name, value in values.items()})


def match_table(table: Table, measured: Sequence[str], controls: Sequence[str]) -> Match:
    """Take the named columns, or else those of a preset, or else guess by their names."""
    columns = table.signals()
    inputs, outputs = [*map(normalise, controls)], [*map(normalise, measured)]
    timeless = {"time.in_rows": True} if table.is_timeless else {}
    for preset in _PRESETS:
        model = Estimator(preset).model
        same = {*inputs} in ({*model.controls}, set()) and {*outputs} in ({*model.measured}, set())
        there = {*model.controls, *model.measured} <= set(table.columns)
        if same and there and (model.period is not None or not timeless):
            notes = [f"The columns are those of the {preset} preset."]
            return Match({"preset": preset, **timeless}, notes)
    free = [name for name in columns if name not in (*inputs, *outputs, "index")]
    inputs = inputs or [name for name in free if re.search(_COMMAND_WORDS, name)]
    free = [name for name in free if name not in inputs]
    outputs = outputs or ([name for name in free if re.fullmatch(r"y\d*", name)] or free[-1:])
    inputs = inputs or [name for name in free if name not in outputs][:1]
    if not inputs or not outputs:
        raise RecordingError(
            f"{table.path}: needs a command and a response among its columns "
            f"({', '.join(columns)}); name them with --controls and --measured"
        )
    match = _general(outputs, inputs)
    if not (measured and controls):
        match.notes.append(
            f"Guessed a plant from {', '.join(inputs)} to {', '.join(outputs)}; "
            "--controls and --measured choose others."
        )
    if timeless and len(inputs) + len(outputs) <= _MOST_BLACK_BOX:
        del match.settings["model.type"]
        match.settings = {"preset": "black_box", **match.settings}
        for key in {"u", "y"} - {*inputs, *outputs}:
            match.bind(key, topic="")
    match.settings.update(timeless)
    for name in (*inputs, *outputs):
        match.bind(name, type=_JOINTS)
    return match


def _general(measured: Sequence[str], controls: Sequence[str]) -> Match:
    names = {"model.controls": [*controls], "model.measured": [*measured]}
    return Match({"model.type": "general", **names})


def match_bag(bag: Bag, measured: Sequence[str], controls: Sequence[str]) -> Match:
    """Match topics by type, preferring the node's namespace and the usual names."""
    if measured or controls:
        return _chosen_fields(bag, measured, controls)
    for attempt in (_multirotor, _ground_vehicle, _joint, _scalars):
        if match := attempt(bag):
            used = [v for n, v in match.settings.items() if n.endswith(".topic") and v]
            match.notes.insert(0, f"Guessed {match.preset or 'a plant'} from {', '.join(used)}.")
            kinds = {bag.topics[name].type for name in used}
            if others := [n for n in bag.topics if bag.topics[n].type in kinds and n not in used]:
                match.notes.append(f"Passed over {', '.join(others)}; edit the topics if need be.")
            return match
    raise RecordingError(
        f"{bag.path}: no preset fits; name the fields with --controls and --measured, as in "
        f"speed=/odom:twist.twist.linear.x; {bag.listing()}"
    )


def _of_type(bag: Bag, types: str, preferred: str, beside: str = "") -> list[str]:
    """List the topics whose type matches, best first: those in the namespace of `beside`."""
    namespace = (beside or bag.node).rpartition("/")[0] + "/"
    names = [
        name
        for name, topic in bag.topics.items()
        if re.fullmatch(rf"\w+/msg/({types})", topic.type) and bag.counts[name] >= _LEAST_MESSAGES
    ]
    return sorted(
        names,
        key=lambda name: (
            not name.startswith(namespace),
            not re.search(preferred, name),
            len(name),
            name,
        ),
    )


def _first_message(bag: Bag, name: str) -> Any:
    return next(bag.messages([name]), (None, None, None))[2]


def _ground_vehicle(bag: Bag) -> Match | None:
    odometry = _of_type(bag, "Odometry", "odom$")
    beside = odometry[0] if odometry else ""
    steered = _of_type(bag, "AckermannDrive(Stamped)?", "drive$", beside)
    twists = _of_type(bag, "Twist(Stamped)?", "cmd", beside)
    if not odometry or not (steered or twists):
        return None
    is_car = bool(steered) or twists[0].endswith("/drive")
    match = Match({"preset": "car" if is_car else "diff_drive"})
    match.bind("odom", topic=odometry[0], type=_ODOMETRY)
    if not is_car:
        match.bind("cmd_vel", topic=twists[0])
        return match
    match.bind("drive", topic=(steered or twists)[0])
    if steered:
        inner = "drive." if bag.topics[steered[0]].type.endswith("Stamped") else ""
        match.bind("drive", fields=[f"{inner}speed", f"{inner}steering_angle"])
    imus = _of_type(bag, "Imu", "imu$", beside)
    match.bind("imu", topic=imus[0] if imus else "")
    if not imus:
        match.bind("odom", channels=["speed", "yaw_rate"], fields=["linear.x", "angular.z"])
    return match


def _multirotor(bag: Bag) -> Match | None:
    poses = _of_type(bag, "Pose(WithCovariance)?Stamped|Odometry", "pose$")
    arrays = _of_type(bag, r"(Float|U?Int)\d+MultiArray", _MOTORS, poses[0] if poses else "")
    if _ground_vehicle(bag):  # then only its name can show that an array holds motor commands
        arrays = [name for name in arrays if re.search(_MOTORS, name)]
    count = len(getattr(_first_message(bag, arrays[0]), "data", ())) if poses and arrays else 0
    if not 3 <= count <= 12:
        return None
    motors = [f"pwm{index + 1}" for index in range(count)]
    match = Match({"preset": "multirotor", "model.motors": motors})
    match.bind("pose", topic=poses[0])
    match.bind(
        "motors", topic=arrays[0], channels=motors, fields=[f"data[{i}]" for i in range(count)]
    )
    return match


def _joint(bag: Bag) -> Match | None:
    topics = _of_type(bag, "JointState", "/(roll|aileron|angle|torque|y|u|joint_states)$")
    messages = {name: message for name in topics if (message := _first_message(bag, name))}
    owners = {entry: name for name, m in reversed(messages.items()) for entry in m.name}
    for preset in _JOINT_PRESETS:
        model = Estimator(preset).model
        with suppress(KeyError):
            match = Match({"preset": preset})
            for channel in (*model.measured, *model.controls):
                match.bind(channel, topic=owners[channel])
            return match
    commands = _of_type(bag, "Float(32|64)(MultiArray)?", _COMMAND_WORDS)
    for name, message in messages.items():
        if len(message.name) and len(message.position) and (commands or len(message.effort)):
            joint = message.name[0]
            match = Match(
                {"preset": "pendulum"}, [f"Took the first joint, {joint}, as a rotary one."]
            )
            match.bind("angle", topic=name, fields=[f"position[{joint}]"])
            if commands:
                match.bind("torque", **_scalar(bag, commands[0]))
            else:
                match.bind("torque", topic=name, fields=[f"effort[{joint}]"])
            return match
    return None


def _scalars(bag: Bag) -> Match | None:
    topics = _of_type(bag, "Float(32|64)(MultiArray)?", _COMMAND_WORDS)
    if len(topics) < 2:
        return None
    match = _chosen_fields(bag, topics[-1:], topics[:1])
    match.notes.append(f"Took {topics[0]} as the command; --controls and --measured choose others.")
    return match


def _chosen_fields(bag: Bag, measured: Sequence[str], controls: Sequence[str]) -> Match:
    """Bind channels that are written [NAME=]TOPIC[:FIELD]. A Float64 needs no field."""
    names, by_topic = [], dict[str, dict[str, str]]()
    for text in (*measured, *controls):
        name, _, place = text.rpartition("=")
        topic, _, path = place.partition(":")
        topic = "/" + topic.lstrip("/")
        plain = topic in _of_type(bag, "Float(32|64)(MultiArray)?", "")
        if not (measured and controls and bag.counts[topic] and (path or plain)):
            raise RecordingError(
                f"{bag.path}: --controls and --measured each take fields of its topics, such as "
                f"speed=/odom:twist.twist.linear.x, or Float64 topics; {bag.listing()}"
            )
        names.append(name or normalise(f"{topic} {path}".replace("[", " ")))
        by_topic.setdefault(topic, {})[names[-1]] = path or _scalar(bag, topic)["fields"][0]
    match = _general(names[: len(measured)], names[len(measured) :])
    for topic, fields in by_topic.items():
        key, kind = normalise(topic), bag.topics[topic].type
        match.bind(key, topic=topic, type=kind, channels=[*fields], fields=[*fields.values()])
    return match


def _scalar(bag: Bag, name: str) -> dict[str, Any]:
    kind = bag.topics[name].type
    return {"topic": name, "type": kind, "fields": ["data[0]" if "Array" in kind else "data"]}
