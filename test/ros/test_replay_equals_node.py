import numpy as np
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message
from support import need, read_csv

from rgpssm_ros.commands.cli import main


def test_a_bag_replays_to_the_nodes_numbers(rig, data, tmp_path):
    bag, config = data / "bags/turtlebot_skew", tmp_path / "robot.yaml"
    kinds = {"/odom": Odometry, "/cmd_vel": TwistStamped}
    with need("rosbags.rosbag2").Reader(bag) as reader:
        wanted = [each for each in reader.connections if each.topic in kinds]
        messages = [
            (each.topic[1:], deserialize_message(bytes(raw), kinds[each.topic]))
            for each, _, raw in reader.messages(wanted)
        ]
    config.write_text(
        "/**:\n  ros__parameters:\n    preset: diff_drive\n    topics.odom.time_offset: -0.775\n"
    )
    assert main(["replay", str(bag), "--config", str(config), "--out", str(tmp_path)]) == 0
    rig.estimator(config)
    for topic, message in messages:
        rig.publisher(topic, type(message))
    rig.status()
    for topic, message in messages:
        count = len(rig.states) + (topic == "odom")
        rig.publisher(topic).publish(message)
        rig.wait(lambda count=count: len(rig.states) == count)
    rows = read_csv(tmp_path / "estimates.csv")[list(rig.states[0].name)].tolist()
    np.testing.assert_allclose([each.position for each in rig.states], rows, rtol=0, atol=1e-9)
