"""Flies the simulator against the estimator, each in its own process, and records the topics."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial

import numpy as np
import rclpy
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import JointState

from ...core.linalg import Array
from ...messages.router import header_stamp
from .. import sandbox
from ..messages import subscription

_TOPICS = ("roll", "aileron", "truth", "rgpssm/state", "rgpssm/learned")
_STALL = 30.0  # s without a message after which the flight has failed


def fly(
    duration: float, seed: int, progress: Callable[[float], None]
) -> dict[str, dict[int, Array]]:
    """Return each topic's vectors by stamp. `progress` gets the simulated seconds so far."""
    sandbox.isolate()
    log: dict[str, dict[int, Array]] = {topic: {} for topic in _TOPICS}
    heard = time.monotonic()

    def record(topic: str, message: JointState) -> None:
        nonlocal heard
        heard = time.monotonic()
        log[topic][header_stamp(message) or 0] = np.array(message.position)

    def spin_until(done: Callable[[], bool]) -> None:
        while not done():
            rclpy.get_global_executor().spin_once(timeout_sec=0.1)
            progress(next(reversed(log["truth"]), 10**9) / 1e9 - 1.0)
            if any(process.poll() for process in processes) or time.monotonic() - heard > _STALL:
                raise RuntimeError("a node failed or fell silent; is DDS allowed on loopback?")

    with ExitStack() as stack:
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        stack.callback(rclpy.try_shutdown)
        node = rclpy.create_node("demo", start_parameter_services=False)
        stack.callback(node.destroy_node)
        rclpy.get_global_executor().add_node(node)
        for topic in _TOPICS:
            subscription(node, JointState, topic, partial(record, topic), 100_000)

        quiet = ["--log-level", "error"]
        processes = [sandbox.start("estimator_node", {"preset": "wing_rock"}, quiet)]
        stack.callback(sandbox.stop, processes[0])
        spin_until(lambda: node.count_publishers("/diagnostics") > 0)
        flight = {
            "duration": duration,
            "seed": seed,
            "jitter": 0.3,
            "dropouts": 0.2,
            "subscribers": 2,
        }
        processes.append(
            sandbox.start("wing_rock_sim", {**flight, "speed": 0, "publish_clock": True}, quiet)
        )
        stack.callback(sandbox.stop, processes[1])
        spin_until(lambda: processes[1].poll() is not None and time.monotonic() - heard > 0.5)
    return log
