import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message
from rig import joint
from std_msgs.msg import Float32MultiArray, MultiArrayDimension

from rgpssm_ros.ros.estimator.mirror import Mirror


def plain(value):
    if isinstance(value, (str, bytes, int, float, np.number)):
        return value
    if hasattr(value, "__len__"):
        return [plain(each) for each in value]
    names = getattr(value, "get_fields_and_field_types", lambda: vars(value))()
    return {name: plain(getattr(value, name)) for name in names}


def odometry(k):
    message = Odometry(child_frame_id="base" if k < 4 else "böö"[:2] + "t")
    message.twist.twist.angular.z, message.pose.covariance[7] = 0.5 * k, -k
    return message


def test_a_mirror_holds_what_the_message_does():
    def array(k):
        message = Float32MultiArray(data=[0.25 * k] * (3 + k // 3))
        message.layout.dim = [MultiArrayDimension(label="x", size=k)]
        return message

    def joints(k):
        return joint(10**18 + k, **{"ab"[k == 3]: k, "knee": -k})

    def status(k):  # a byte is left to rclpy
        return DiagnosticStatus(level=bytes([k]))

    for make in (odometry, array, joints, status):
        mirror, shortcuts = Mirror(type(make(0))), 0
        for message in map(make, range(6)):
            read = mirror(serialize_message(message))
            assert plain(read) == plain(message)
            shortcuts += type(read) is not type(message)
        assert (shortcuts >= 3) == (make is not status)
