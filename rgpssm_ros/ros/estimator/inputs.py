"""Feeds the messages of all bound topics to the router, in the order in which they arrived."""

import time
from collections.abc import Callable
from itertools import cycle

from rclpy.node import Node
from rclpy.subscription import Subscription

from ...messages.overload import Load, OverloadMonitor
from ...messages.router import Router
from ...stream.outcome import Estimate
from .inlet import Inlet

_TURN = 0.1  # s of draining, after which services, queries and timers get their turn


class Inputs:
    """A message on any topic starts a drain of them all.

    The executor alone takes one message per topic per round. Under a backlog that would let a slow
    topic overtake a fast one, and it would cost a full round for every message.
    """

    def __init__(self, node: Node, router: Router, publish: Callable[[Estimate], None]) -> None:
        self.load = OverloadMonitor()
        self.step_times: list[float] = []  # seconds, since the diagnostics last emptied it
        self._node, self._router, self._publish = node, router, publish
        self.inlets = [Inlet(node, binding, self.drain) for binding in router.bindings.values()]
        self._resume = node.create_guard_condition(self.drain)
        router.rename({inlet.key: inlet.name for inlet in self.inlets})

    @property
    def subscriptions(self) -> list[Subscription]:
        """Those that `drain` serves."""
        return [each for inlet in self.inlets for each in inlet.subscriptions.values()]

    def drain(self) -> None:
        """Take in the messages that are waiting, for one turn at most."""
        clock, deadline = self._node.get_clock(), time.perf_counter() + _TURN
        simulated = clock.ros_time_is_active
        while time.perf_counter() < deadline:
            self._fill()
            waiting = [inlet for inlet in self.inlets if inlet.taken]
            if not waiting:
                return
            inlet = min(waiting, key=lambda inlet: inlet.taken[0][0])
            received, message = inlet.taken.popleft()
            inlet.count += 1
            self._take(inlet, message, received, clock.now().nanoseconds if simulated else received)
        self._resume.trigger()

    def _fill(self) -> None:
        """Get each topic's next message in hand, so that the earliest of all is among them."""
        # A topic found empty may since have got a message earlier than one taken after that look.
        quiet, inlets = 0, cycle(self.inlets)
        while quiet < len(self.inlets):
            quiet = 1 if next(inlets).fill() else quiet + 1

    def _take(self, inlet: Inlet, message: object, received: int, arrival: int) -> None:
        start, estimator = time.perf_counter(), self._router.estimator
        level = self.load.update((time.time_ns() - received) / 1e9)
        estimator.shedding = level >= Load.SHEDDING
        if level:
            estimator.faults.report("overload", inlet.name, _overload(level, self.load.backlog))
        if level is Load.DROPPING and not self._router.bindings[inlet.key].has_controls:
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
