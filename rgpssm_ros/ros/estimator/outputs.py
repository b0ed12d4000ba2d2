"""Publishes estimates. No message is built for a topic without subscribers."""

from nav_msgs.msg import Odometry
from rclpy.node import Node

from ...messages.odometry import OdometryView
from ...stream.estimator import Estimator
from ...stream.outcome import Estimate, Innovation
from ..messages import VectorPublisher, publisher, set_stamp

_STAMP_LIMIT = 2**31 * 10**9  # of builtin_interfaces/Time


class Outputs:
    """The stamped topics of the estimator node."""

    def __init__(self, node: Node, estimator: Estimator) -> None:
        states, outputs = estimator.model.states, estimator.model.outputs
        self._estimator = estimator
        self._state = VectorPublisher(node, "~/state", states)
        pairs = [f"{row}.{column}" for row in states for column in states]
        self._covariance = VectorPublisher(node, "~/covariance", pairs)
        self._learned = VectorPublisher(
            node, "~/learned", [*outputs, *(f"{n}_std" for n in outputs)]
        )
        self._innovation = VectorPublisher(node, "~/innovation")
        self._view = (
            OdometryView(estimator.model) if estimator.settings["odometry.publish"] else None
        )
        self._odometry = publisher(node, Odometry, "~/odometry") if self._view else None
        # A late sample has no message of its own, so its innovations go out with the next one's.
        self._pending: dict[str, Innovation] = {}
        estimator.on_estimate = self._collect

    def reset(self) -> None:
        """Forget innovations that have not gone out."""
        self._pending.clear()

    def publish(self, estimate: Estimate) -> None:
        """Publish one estimate on every topic that has a subscriber."""
        stamp = estimate.stamp
        if abs(stamp) >= _STAMP_LIMIT:
            self._estimator.faults.report("stray_stamp", "~/state", "a stamp does not fit a header")
            return
        if self._state.wanted:
            self._state.publish(stamp, estimate.state.tolist())
        if self._learned.wanted and (learned := estimate.learned()):
            self._learned.publish(stamp, learned[0].tolist() + learned[1].tolist())
        if self._covariance.wanted:
            self._covariance.publish(stamp, estimate.covariance.ravel().tolist())
        self._collect(estimate)
        if self._innovation.wanted:
            pending = self._pending.values()
            self._innovation.message.name = [*self._pending, *(f"{n}_std" for n in self._pending)]
            self._innovation.publish(stamp, [i.error for i in pending] + [i.std for i in pending])
        self._pending.clear()
        if self._odometry and self._odometry.get_subscription_count():
            self._odometry.publish(self._odometry_message(estimate))

    def _collect(self, estimate: Estimate) -> None:
        for innovation in estimate.innovations:
            self._pending[innovation.channel] = innovation

    def _odometry_message(self, estimate: Estimate) -> Odometry:
        assert self._view is not None
        motion, settings = self._view(estimate), self._estimator.settings
        message = Odometry(child_frame_id=settings["odometry.child_frame"])
        message.header.frame_id = settings["odometry.frame"]
        set_stamp(message.header.stamp, estimate.stamp)
        p, q = message.pose.pose.position, message.pose.pose.orientation
        v, w = message.twist.twist.linear, message.twist.twist.angular
        p.x, p.y, p.z = motion.position.tolist()
        q.x, q.y, q.z, q.w = motion.orientation.tolist()
        v.x, v.y, v.z, w.x, w.y, w.z = motion.twist.tolist()
        message.pose.covariance = motion.pose_covariance.ravel()
        message.twist.covariance = motion.twist_covariance.ravel()
        return message
