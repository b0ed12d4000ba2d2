"""Finds the channels among a bag's topics."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from ...stream.estimator import Estimator
from ..recordings.csv_text import normalise
from ..recordings.recording import RecordingError
from .preset_match import COMMAND_WORDS, JOINT_PRESETS, Match, general_match

if TYPE_CHECKING:
    from ..recordings.bag import Bag

_ODOMETRY = "nav_msgs/msg/Odometry"
_MOTORS = "motor|pwm|rotor"
_LEAST_MESSAGES = 10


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
    for preset in JOINT_PRESETS:
        model = Estimator(preset).model
        with suppress(KeyError):
            match = Match({"preset": preset})
            for channel in (*model.measured, *model.controls):
                match.bind(channel, topic=owners[channel])
            return match
    commands = _of_type(bag, "Float(32|64)(MultiArray)?", COMMAND_WORDS)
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
    topics = _of_type(bag, "Float(32|64)(MultiArray)?", COMMAND_WORDS)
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
    match = general_match(names[: len(measured)], names[len(measured) :])
    for topic, fields in by_topic.items():
        key, kind = normalise(topic), bag.topics[topic].type
        match.bind(key, topic=topic, type=kind, channels=[*fields], fields=[*fields.values()])
    return match


def _scalar(bag: Bag, name: str) -> dict[str, Any]:
    kind = bag.topics[name].type
    return {"topic": name, "type": kind, "fields": ["data[0]" if "Array" in kind else "data"]}
