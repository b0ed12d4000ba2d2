"""The `drone_sim` node: MuJoCo in lockstep with a controller."""

import math
import threading
import time
from collections.abc import Callable

import numpy as np
from rclpy.executors import SingleThreadedExecutor
from sensor_msgs.msg import JointState

from ...settings.declarations import DRONE
from ..messages import VectorPublisher, subscription
from ..parameters import declare_simple
from ..process import Program, run
from .drone_task import LIMIT, PERIOD
from .drone_world import DroneWorld

_PATIENCE = 5.0  # s to wait for a command before going on with the last


class DroneSim(Program):
    """Publishes `position` and, for scoring only, `miss`. The payload comes halfway."""

    def __init__(self) -> None:
        super().__init__("drone_sim")
        self._settings = declare_simple(self, DRONE)
        self._position = VectorPublisher(self, "position", ["x", "z"])
        self._miss = VectorPublisher(self, "miss", ["miss"])
        self._commands = subscription(self, JointState, "push", self._on_push)
        self._push, self._answered = np.zeros(2), False

    def spin(self, executor: SingleThreadedExecutor, stop: threading.Event) -> None:
        """Fly until the duration is over or `stop` is set."""

        def wait(seconds: float, done: Callable[[], bool] = stop.is_set) -> None:
            deadline = time.monotonic() + seconds
            while not (done() or stop.is_set()) and (left := deadline - time.monotonic()) > 0:
                executor.spin_once(timeout_sec=min(left, 0.1))

        wait(math.inf, lambda: self.count_publishers(self._commands.topic_name) > 0)
        wait(1.0)  # for the other endpoints to match
        duration, misses = self._settings["duration"], []
        world, origin = DroneWorld(self._settings["seed"], duration / 2), time.time_ns()
        while not stop.is_set() and world.steps * PERIOD < duration - 1e-6:
            stamp, self._answered = origin + round(world.steps * PERIOD * 1e9), False
            wait((stamp - time.time_ns()) / 1e9)
            self._position.publish(stamp, world.measure().tolist())
            wait(_PATIENCE, lambda: self._answered)
            world.step(self._push)
            misses.append(world.miss)
            self._miss.publish(stamp, misses[-1:])
        error = 100.0 * math.hypot(*misses) / math.sqrt(len(misses) or 1)
        self.get_logger().info(f"it was {error:.2f} cm off the path (RMS)")
        wait(0.3)

    def _on_push(self, message: JointState) -> None:
        if len(message.position) == 2 and np.isfinite(message.position).all():
            self._push, self._answered = np.clip(message.position, -LIMIT, LIMIT), True


def main(stop: threading.Event) -> int:
    """Run the node until its duration is over or `stop` is set."""
    return run(DroneSim, stop)
