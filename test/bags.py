"""Writes small bags of a wing-rock flight."""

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
