"""Small helpers for standard messages and their endpoints."""

import importlib
import re
from array import array
from collections.abc import Callable, Sequence
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import JointState

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

DEPTH = 1000  # a second of messages at the highest rate, so that a busy reader loses none


def publisher(node: Node, kind: Any, topic: str, qos: QoSProfile | int = DEPTH) -> Any:
    """Create a publisher without rclpy's default event handlers, which slow every wake-up."""
    events = PublisherEventCallbacks(use_default_callbacks=False)
    return node.create_publisher(kind, topic, qos, event_callbacks=events)


def subscription(
    node: Node, kind: Any, topic: str, callback: Callable[..., None], qos: QoSProfile | int = DEPTH
) -> Any:
    """Create a subscription, likewise without default event handlers."""
    events = SubscriptionEventCallbacks(use_default_callbacks=False)
    return node.create_subscription(kind, topic, callback, qos, event_callbacks=events)


def message_class(name: str) -> Any:
    """Return the class of `package/msg/Name`; None if it is not installed."""
    *module, kind = name.split("/")
    try:
        found = getattr(importlib.import_module(".".join(module)), kind)
    except (ImportError, AttributeError):
        return None
    return found if hasattr(found, "get_fields_and_field_types") else None


def deserializer(name: str) -> Callable[[bytes], Any] | None:
    """Return what turns bytes into a message of this type; None if it is not installed."""
    kind = message_class(name) if re.fullmatch(r"\w+/msg/\w+", name) else None
    return kind and (lambda data: deserialize_message(data, kind))


def set_stamp(stamp: Any, nanoseconds: int) -> None:
    """Fill in a builtin_interfaces/Time."""
    stamp.sec, stamp.nanosec = divmod(nanoseconds, 10**9)


def named_values(message: JointState) -> dict[str, float]:
    """Return a JointState's positions by name."""
    return dict(zip(message.name, message.position))


class VectorPublisher:
    """Publishes a stamped, named vector as a JointState."""

    def __init__(self, node: Node, topic: str, names: Sequence[str] = ()) -> None:
        self.publisher = publisher(node, JointState, topic)
        self.message = JointState(name=list(names))

    @property
    def wanted(self) -> bool:
        """Whether anybody subscribes."""
        return bool(self.publisher.get_subscription_count())

    def publish(self, stamp: int, values: Sequence[float]) -> None:
        """Publish the values, stamped in nanoseconds."""
        set_stamp(self.message.header.stamp, stamp)
        self.message.position = array("d", values)
        self.publisher.publish(self.message)
