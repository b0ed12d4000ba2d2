"""The `rgpssm` node."""

import threading
import time

from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import SetBool, Trigger

from ...messages.router import Router
from ...settings.loading import Settings, declaration, is_setting
from ...storage.queries import answer
from ...stream.estimator import Estimator
from .. import query_format
from ..messages import publisher, subscription
from ..parameters import declare, take_overrides
from ..process import Program, run
from .diagnostics import Diagnostics
from .inputs import Inputs
from .model_store import ModelStore
from .outputs import Outputs
from .waiting import Waiter

_QUERY_DEPTH = 100


class EstimatorNode(Program):
    """Runs the estimator as samples arrive, and answers queries between them."""

    def __init__(self) -> None:
        # So that a retired setting can still be set; any other unknown name is refused.
        super().__init__("rgpssm", allow_undeclared_parameters=True)
        self.check_files_apply(is_setting)
        self._estimator = Estimator(Settings(take_overrides(self)))
        self._router = Router(self._estimator)
        declare(self, self._estimator.settings, declaration, self._router.configure)
        self._store = ModelStore(self, self._estimator)
        self._outputs = Outputs(self, self._estimator)
        self._results = publisher(self, Float64MultiArray, "~/query_result", _QUERY_DEPTH)
        subscription(self, Float64MultiArray, "~/query", self._on_query, _QUERY_DEPTH)
        self.create_service(Trigger, "~/save", self._save)
        self.create_service(Trigger, "~/reset_state", self._reset_state)
        self.create_service(Trigger, "~/reset_model", self._reset_model)
        self.create_service(SetBool, "~/set_learning", self._set_learning)
        self._inputs = Inputs(self, self._router, self._outputs.publish)
        self._diagnostics = Diagnostics(self, self._router, self._inputs)
        self._reported = time.monotonic()
        model = self._estimator.model
        doing = "learning" if self._estimator.settings["learning"] else "learning is off; holding"
        self.get_logger().info(
            f"{doing} {', '.join(model.outputs)} of ({', '.join(model.inputs)}) "
            f"from {', '.join(self._router.names.values())}"
        )

    def spin(self, executor: SingleThreadedExecutor, stop: threading.Event) -> None:
        """Take in samples directly, and leave everything else to the executor."""
        waiter, clock = Waiter(self), self.get_clock()
        while not stop.is_set():
            if clock.ros_time_is_active:  # a tick of /clock must come before the samples beside it
                executor.spin_once()
                continue
            others = waiter.wait(self._inputs.subscriptions)
            self._inputs.drain()
            if others:
                executor.spin_once(timeout_sec=0.0)

    def poll(self) -> None:
        """Follow publishers as they come and go, save when it is due, and report once a second."""
        for inlet in self._inputs.inlets:
            inlet.follow_graph()
        self._store.update()
        if time.monotonic() - self._reported > 0.95:
            self._reported = time.monotonic()
            self._diagnostics.update()
            self._store.publish()
        # Every wake-up costs as much as a step, so poll fast only while a topic is still awaited.
        period = 500_000_000 if all(inlet.count for inlet in self._inputs.inlets) else 100_000_000
        self.timer.timer_period_ns = period

    def close(self) -> None:
        """Save the model."""
        self._store.close()

    def _save(self, _: Trigger.Request, reply: Trigger.Response) -> Trigger.Response:
        reply.success, reply.message = self._store.save()
        return reply

    def _on_query(self, query: Float64MultiArray) -> None:
        estimator, identity = self._estimator, query_format.caller_id(query)
        inputs, most = estimator.model.inputs, estimator.settings["query.max_points"]
        try:
            points = query_format.query_points(query, len(inputs), most)
            reply = query_format.result(identity, answer(estimator.filter.belief, inputs, points))
        except ValueError as error:
            estimator.faults.report("query_refused", self.resolve_topic_name("~/query"), str(error))
            reply = query_format.refusal(identity, str(error))
        self._results.publish(reply)

    def _reset_state(self, _: Trigger.Request, reply: Trigger.Response) -> Trigger.Response:
        self._estimator.reset_state()
        self._router.reset()
        self._outputs.reset()
        reply.success, reply.message = True, "the state restarts at the next measurement"
        return reply

    def _reset_model(self, _: Trigger.Request, reply: Trigger.Response) -> Trigger.Response:
        self._estimator.reset_model()
        self._store.publish()
        reply.success, reply.message = True, "the model is back at its prior"
        return reply

    def _set_learning(self, request: SetBool.Request, reply: SetBool.Response) -> SetBool.Response:
        (result,) = self.set_parameters([Parameter("learning", value=request.data)])
        self._store.publish()
        done = "learning" if request.data else "the model is frozen"
        reply.success, reply.message = result.successful, result.reason or done
        return reply


def main(stop: threading.Event) -> int:
    """Run the node until `stop` is set."""
    return run(EstimatorNode, stop)
