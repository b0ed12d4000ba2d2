"""The node's CPU, latency and memory beside a node that only republishes; then overload. Linux."""

import argparse
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import common
import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from rgpssm_ros.messages.router import header_stamp
from rgpssm_ros.ros import query_format, sandbox
from rgpssm_ros.ros.messages import VectorPublisher, publisher, subscription

_OUTPUTS = {"state": 2, "covariance": 4, "learned": 2, "innovation": 2}


def republish() -> None:
    """Be the bare node: the same topics in and out, written the ordinary way."""
    rclpy.init()
    node = rclpy.create_node("rgpssm")
    outlets = [
        (node.create_publisher(JointState, f"~/{name}", 1000), n) for name, n in _OUTPUTS.items()
    ]

    def on_roll(roll: JointState) -> None:
        for outlet, size in outlets:
            values = [roll.position[0]] * size
            outlet.publish(JointState(header=roll.header, name=["roll"] * size, position=values))

    node.create_subscription(JointState, "roll", on_roll, 2000)
    node.create_subscription(JointState, "aileron", lambda _: None, 2000)
    rclpy.spin(node)


def cpu_seconds(pid: int) -> float:
    """Return a process's CPU time, over all its threads."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def peak_megabytes(pid: int) -> float:
    """Return a process's largest resident size."""
    return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


class Driver:
    """Publishes a flight in real time, and notes when the middleware received each estimate."""

    def __init__(self, namespace: str, outputs: int) -> None:
        self.node = node = rclpy.create_node("driver", namespace=namespace)
        self._roll, self._aileron = (
            VectorPublisher(node, name, [name]) for name in ("roll", "aileron")
        )
        self._queries = publisher(node, Float64MultiArray, "rgpssm/query", 10)
        # Read raw and with no executor, so that the driver leaves the cores to the node.
        self._inboxes = [
            subscription(node, JointState, f"rgpssm/{n}", print, 4000)
            for n in [*_OUTPUTS][:outputs]
        ]
        self._health = subscription(node, DiagnosticArray, "/diagnostics", print, 1000)

    def fly(self, pid: int, rate: float, seconds: float, flood: str = "") -> dict[str, Any]:
        """Return the node's cost, the latencies in order, and what its diagnostics said."""
        records = [record for record, _ in common.flight(seconds, rate=rate)]
        query = query_format.table("flood", np.zeros((10_000, 2)))
        while not (self._roll.wanted and self._aileron.wanted):
            time.sleep(0.1)
        time.sleep(3.0)
        arrivals: list[tuple[bytes, dict[str, int]]] = []
        sent, origin, before = {}, time.time_ns(), cpu_seconds(pid)
        for index, record in enumerate(records):
            stamp = origin + record.stamp
            time.sleep(max(stamp - time.time_ns(), 0) / 1e9)
            sent[stamp] = time.time_ns()
            self._roll.publish(stamp, [record.measured["roll"]])
            self._aileron.publish(stamp, [record.controls["aileron"]])
            if index % 10 == 0:
                self._empty_inboxes(arrivals)
            if flood == "queries":
                self._queries.publish(query)
            elif flood == "late" and record.stamp > common.SECOND:
                for extra in range(3):
                    self._roll.publish(
                        stamp - 900_000_001 - extra,
                        [records[index - int(0.9 * rate)].measured["roll"]],
                    )
        time.sleep(2.0)
        cpu = cpu_seconds(pid) - before
        self._empty_inboxes(arrivals)
        received = {
            header_stamp(deserialize_message(raw, JointState)): info["received_timestamp"]
            for raw, info in arrivals
        }
        return {
            "cpu": cpu / len(records),
            "sent": len(sent),
            "latency": np.array([(received[t] - sent[t]) / 1e6 for t in sent if t in received]),
            "said": " ".join(
                status.message for m, _ in _taken(self._health) for status in m.status
            ),
            "memory": peak_megabytes(pid),
        }

    def _empty_inboxes(self, arrivals: list[Any]) -> None:
        states, *_ = (list(_taken(inbox, raw=True)) for inbox in self._inboxes)
        arrivals += states


def _taken(inbox: Any, raw: bool = False) -> Iterator[tuple[Any, dict[str, int]]]:
    with inbox.handle:
        while taken := inbox.handle.take_message(inbox.msg_type, raw):
            yield taken


def trial(
    name: str, settings: dict[str, Any] | None, rate: float, seconds: float, flood: str = ""
) -> tuple[str, ...]:
    """Run the estimator, or with no settings the bare node, and return a table's row."""
    namespace = f"/load{time.monotonic_ns()}"
    arguments = ["-r", f"__ns:={namespace}", "--log-level", "error"]
    if settings is None:
        process = subprocess.Popen([sys.executable, __file__, "bare", "--ros-args", *arguments])
    else:
        process = sandbox.start("estimator_node", {"preset": "wing_rock", **settings}, arguments)
    driver = Driver(namespace, 1 if flood == "state only" else len(_OUTPUTS))
    try:
        result = driver.fly(process.pid, rate, seconds, flood)
    finally:
        process.send_signal(signal.SIGKILL)
        process.wait()
        driver.node.destroy_node()
    latency = result["latency"]
    said = [
        text
        for text in ("catching up", "learning is paused", "are skipped", "are dropped")
        if text in result["said"]
    ]
    return (
        name,
        f"{len(latency)} of {result['sent']}",
        f"{1e6 * result['cpu']:.0f}",
        common.figures(np.percentile(latency, [50, 99, 100])),
        f"{latency[-1]:.1f}",
        f"{result['memory']:.0f}",
        ", ".join(said),
    )


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60.0, help="at 1,000 Hz")
    parser.add_argument("--cases", type=int, help="run only so many, from the first")
    options = parser.parse_args()
    seconds = options.seconds
    sandbox.isolate()
    rclpy.init(args=[])
    grid = np.random.default_rng(0).uniform(-40.0, 40.0, 400).round(2).tolist()
    heavy = {"inducing.budget": 200, "inducing.initial": grid, "adaptation.interval": 0.0}
    cases = [
        ("bare node, 1,000 Hz", None, 1000, seconds),
        ("estimator, 1,000 Hz", {}, 1000, seconds),
        ("the same, with only `~/state` subscribed", {}, 1000, seconds, "state only"),
        ("bare node, 400 Hz", None, 400, seconds / 2),
        ("estimator, 400 Hz", {}, 400, seconds / 2),
        ("the same, with only `~/state` subscribed", {}, 400, seconds / 2, "state only"),
        ("bare node, 20 Hz", None, 20, seconds / 2),
        ("estimator, 20 Hz", {}, 20, seconds / 2),
        ("200 Hz, with as many queries of 10,000 points", {}, 200, 10, "queries"),
        ("200 Hz, with thrice as many samples 0.9 s late", {}, 200, 10, "late"),
        ("300 Hz, 200 points, an Adam step per sample", heavy, 300, 10),
        ("1,000 Hz, likewise", heavy, 1000, 10),
    ]
    heads = (
        "case",
        "estimates",
        "CPU us per sample",
        "latency ms: median, 99 %, worst",
        "last",
        "MB",
        "it said",
    )
    print(common.table((trial(*case) for case in cases[: options.cases]), heads))


if __name__ == "__main__":
    republish() if sys.argv[1:2] == ["bare"] else main()
