"""Writes small bags of a wing-rock flight."""

from functools import reduce

import numpy as np
from support import flight, need

need("rosbags")

from rosbags import rosbag1, rosbag2  # noqa: E402
from rosbags.typesys import Stores, get_types_from_msg, get_typestore  # noqa: E402

EVENTS = flight(20, start=1_700_000_000 * 10**9)[0]
JOINTS, PROBE = "sensor_msgs/msg/JointState", "acme_msgs/msg/Probe"


def write_bag(path, storage="mcap", compression=None, events=EVENTS):
    """Write /roll and /aileron, and /probe of a custom type. `compression` is a mode or format."""
    ros1 = storage == "ros1"
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)
    store.register(get_types_from_msg("float64 level", PROBE))
    if ros1:
        writer = rosbag1.Writer(path)
        writer.chunk_threshold = 8000
        if compression:
            writer.set_compression(writer.CompressionFormat[compression])
    else:
        writer = rosbag2.Writer(
            path, version=9, storage_plugin=rosbag2.StoragePlugin[storage.upper()]
        )
        if compression:
            writer.set_compression(
                rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD
            )
    types, serialize = store.types, store.serialize_ros1 if ros1 else store.serialize_cdr
    with writer:
        topics = {
            n: writer.add_connection(f"/{n}", JOINTS, typestore=store) for n in ("roll", "aileron")
        }
        probe = writer.add_connection("/probe", PROBE, typestore=store)
        writer.write(probe, events[0][0], serialize(types[PROBE](2.5), PROBE))
        for index, (stamp, name, value) in enumerate(events):
            time = types["builtin_interfaces/msg/Time"](*divmod(stamp, 10**9))
            header = types["std_msgs/msg/Header"](*[0][:ros1], time, "")
            message = types[JOINTS](header, [name], np.array([value]), np.zeros(0), np.zeros(0))
            arrival = max(each[0] for each in events[max(index - 9, 0) : index + 1]) + index
            writer.write(topics[name], arrival, serialize(message, JOINTS))
    return path


DEFINITIONS = {
    "ackermann_msgs/msg/AckermannDrive": "float32 steering_angle\nfloat32 speed",
    "ackermann_msgs/msg/AckermannDriveStamped": "std_msgs/Header header\nAckermannDrive drive",
    "mavros_msgs/msg/RCOut": "std_msgs/Header header\nuint16[] channels",
    "px4_msgs/msg/VehicleOdometry": "uint64 timestamp\nfloat32[3] position\nfloat32[4] q",
    "px4_msgs/msg/ActuatorMotors": "uint64 timestamp\nfloat32[12] control",
}
STORE = get_typestore(Stores.ROS2_JAZZY)
for _name, _text in DEFINITIONS.items():
    STORE.register(get_types_from_msg(_text, _name))


def message(kind, **fields):
    """A message of zeros, but for the given fields; `a__b=1` sets `a.b`, and `stamp` the header."""
    kind = kind if "/msg/" in kind else kind.replace("/", "/msg/")

    def zero(node, about):
        if node.name == "NAME":
            return message(about)
        if node.name == "BASE":
            return "" if about[0] == "string" else 0
        (inner, base), size = about[0], about[1] * (node.name == "ARRAY")
        return [] if inner.name == "NAME" or base[0] == "string" else np.zeros(size, base[0])

    made = STORE.types[kind](*(zero(*field) for _, field in STORE.fielddefs[kind][1]))
    if (stamp := fields.pop("stamp", None)) is not None:
        made.header.stamp.sec, made.header.stamp.nanosec = divmod(stamp, 10**9)
    for path, value in fields.items():
        *parts, leaf = path.split("__")
        owner = reduce(getattr, parts, made)
        old = getattr(owner, leaf)
        setattr(owner, leaf, np.array(value, old.dtype) if hasattr(old, "dtype") else value)
    return made


def write_messages(path, rows, storage="mcap"):
    """Write (time of recording, topic, message), in the order given."""
    plugin, topics = rosbag2.StoragePlugin[storage.upper()], {}
    with rosbag2.Writer(path, version=9, storage_plugin=plugin) as writer:
        for time, name, each in rows:
            if name not in topics:
                topics[name] = writer.add_connection(name, each.__msgtype__, typestore=STORE)
            writer.write(topics[name], time, STORE.serialize_cdr(each, each.__msgtype__))
    return path
