"""Feeds the messages of all bound topics to the router, in the order in which they arrived."""

import time
from collections.abc import Callable

from rclpy.node import Node

from ..estimation.estimate import Estimate
from ..estimation.load import Load, LoadMonitor
from ..estimation.router import Router
from .inlet import Inlet

_TURN = 0.1  # s of draining, after which services, queries and timers get their turn


class Inputs:
    """Any topic's callback drains all the topics.

    The executor alone takes one message per topic per round. Under a backlog that would let a slow
    topic overtake a fast one, and it would cost a full round for every message.
    """

    def __init__(self, node: Node, router: Router, publish: Callable[[Estimate], None]) -> None:
        self.load = LoadMonitor()
        self.step_times: list[float] = []  # seconds, since the diagnostics last emptied it
        self._node, self._router, self._publish = node, router, publish
        self.inlets = [Inlet(node, binding, self._drain) for binding in router.bindings.values()]
        router.names = {inlet.key: inlet.name for inlet in self.inlets}

    def _drain(self) -> None:
        clock, deadline = self._node.get_clock(), time.perf_counter() + _TURN
        simulated = clock.ros_time_is_active
        while True:
            start = time.perf_counter()
            # Out of time, the messages in hand are still worked off: nothing would call for them.
            if start < deadline:
                for inlet in self.inlets:
                    inlet.fill()
            waiting = [(inlet.head[0], i) for i, inlet in enumerate(self.inlets) if inlet.head]
            if not waiting:
                return
            inlet = self.inlets[min(waiting)[1]]
            assert inlet.head is not None
            (received, message), inlet.head = inlet.head, None
            inlet.count += 1
            self._take(inlet, message, received, clock.now().nanoseconds if simulated else received)

    def _take(self, inlet: Inlet, message: object, received: int, arrival: int) -> None:
        start, estimator = time.perf_counter(), self._router.estimator
        level = self.load.update((time.time_ns() - received) / 1e9)
        estimator.shedding = level >= Load.SHEDDING
        if level:
            estimator.faults.report("overload", inlet.name, _overload(level, self.load.backlog))
        if level is Load.DROPPING and not any(
            channel.is_control for channel in self._router.bindings[inlet.key].channels
        ):
            return
        before = estimator.stamp
        estimates = self._router.route(inlet.key, message, arrival)
        for estimate in estimates:
            self._publish(estimate)
        work = time.perf_counter() - start
        moved = estimates[-1].stamp - before if estimates and before is not None else 0
        self.load.spent(work, moved / 1e9)
        if estimates:
            self.step_times.append(work)


def _overload(level: Load, backlog: float) -> str:
    action = {
        Load.BEHIND: "catching up",
        Load.SHEDDING: "hyperparameter learning is paused",
        Load.DROPPING: "measurements are skipped",
    }
    return f"{backlog:.2f} s behind; {action[level]}"
