"""Waits on a node's entities, at a fraction of what a round of the executor costs."""

from collections.abc import Collection

from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.subscription import Subscription

_LONGEST = 10**9  # ns; the node's timer ends the wait long before


class Waiter:
    """The executor builds a new wait set, and a task, for every message. This keeps one set."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._sizes: tuple[int, ...] = ()

    def wait(self, own: Collection[Subscription]) -> bool:
        """Wait for anything, and tell whether the executor has work.

        That is a service, a timer, or a subscription that is not the caller's `own`.
        """
        node = self._node
        subscriptions, guards = list(node.subscriptions), list(node.guards)
        timers, services = list(node.timers), list(node.services)
        sizes = (len(subscriptions), len(guards), len(timers), 0, len(services), 0)
        if sizes != self._sizes:
            self._sizes = sizes
            self._set = rclpy_implementation.WaitSet(*sizes, node.context.handle)
        waits = self._set
        waits.clear_entities()
        for add, entities in (
            (waits.add_subscription, subscriptions),
            (waits.add_guard_condition, guards),
            (waits.add_timer, timers),
            (waits.add_service, services),
        ):
            for entity in entities:
                add(entity.handle)
        waits.wait(_LONGEST)
        if waits.get_ready_entities("timer") or waits.get_ready_entities("service"):
            return True
        ready = waits.get_ready_entities("subscription")
        return any(each not in own and each.handle.pointer in ready for each in subscriptions)
