"""The base of every node."""

import threading
import traceback
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from localization_nodes.errors import LocalizationError
from localization_nodes.nodes.runtime.diagnostics import Status
from localization_nodes.nodes.runtime.input_monitor import Flow, InputMonitor
from localization_nodes.nodes.runtime.parameters import (
    Options,
    declare,
    named_topics,
    parse_parameters,
    take_given,
)
from localization_nodes.nodes.runtime.topics import Input, Output
from localization_nodes.nodes.runtime.worker import Job, Worker
from localization_nodes.pipeline.warm_up import WARM_UPS, run_warm_up

_DISCOVERY_PERIOD_SECONDS = 0.25
_DIAGNOSTICS_PERIOD_SECONDS = 1.0

CURRENT_THREAD = threading.local()
"""Its `node` is the one for which this thread works."""


class StageNode(Node):
    """A subclass names its inputs, outputs and timers in `__init__`; `run` starts them.

    Inputs, timers and services share one thread. Only a `worker` has another.
    """

    options: Options
    """To add parameters, name a subclass of `Options` in `options_type`, and annotate this."""
    options_type: ClassVar[type[Options]] = Options

    def __init__(self, name: str, groups: Sequence[str] = ()) -> None:
        """`groups` are the groups of settings that `ros2 param` shows for this node."""
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        self._executable = name
        given = self.translate(take_given(self))
        self.settings, self.options = parse_parameters(given, self.options_type, name)
        declare(self, self.settings, self.options, groups)

        self.status = Status(self.get_fully_qualified_name(), self.get_logger())
        self.inputs: list[Input] = []
        self.outputs: list[Output] = []
        self.has_finished = False
        """Set this to end the process, as Ctrl-C would."""
        self._input_monitor = InputMonitor(self, named_topics(self.settings, self.options))
        self.faults = 0
        self.dropped = 0
        """Frames given up before they reached a worker."""
        self._workers: list[Worker[Any]] = []
        self._reported_drops = 0
        self._wall_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self._diagnostics = self.output(DiagnosticArray, "/diagnostics")

    def translate(self, given: dict[str, Any]) -> dict[str, Any]:
        """Override to accept another package's parameter names, before they are checked."""
        return given

    def warm_up(self) -> None:
        """Runs `pipeline.warm_up.NAME`, if there is one, so that no frame waits for Numba."""
        for name in ("conversions", self._executable):
            if name in WARM_UPS:
                run_warm_up(name, self.settings)

    def close(self) -> None:
        """Override to save state. The workers have stopped, and publishing still works."""

    def input(
        self,
        kinds: type | Sequence[type],
        topic: str,
        callback: Callable[[Any], object],
        *,
        queue: int = 10,
        required: bool = False,
        flow: Flow | None = None,
    ) -> Input:
        """The timing of a `flow` is watched. A `required` input is one, and must be published."""
        kinds = [kinds] if isinstance(kinds, type) else kinds
        name = self.resolve_topic_name(topic)
        if flow or required:
            callback = self._input_monitor.observing(
                name, kinds, callback, flow or Flow(), required
            )
        guarded = self.guarded(name, callback)
        self.inputs.append(Input(self, kinds, topic, guarded, queue, required))
        return self.inputs[-1]

    def output(self, kind: type, topic: str, *, queue: int = 10, latched: bool = False) -> Output:
        self.outputs.append(Output(self, kind, topic, queue, latched))
        return self.outputs[-1]

    def worker(self, subject: str, work: Callable[[Job], object]) -> Worker[Job]:
        self._workers.append(Worker(self.guarded(subject, work)))
        return self._workers[-1]

    def every(self, seconds: float, callback: Callable[[], object], *, wall: bool = False) -> None:
        """A timer on the ROS clock, or on the `wall` clock, which runs while a bag is paused."""
        clock = self._wall_clock if wall else None
        self.create_timer(seconds, self.guarded(callback.__name__, callback), clock=clock)

    def now(self) -> float:
        return float(self.get_clock().now().nanoseconds / 1e9)

    def guarded(self, subject: str, callback: Callable[..., object]) -> Callable[..., None]:
        """`callback`, with any failure counted and reported instead of ending the node."""

        def call(*arguments: object) -> None:
            CURRENT_THREAD.node = self
            try:
                callback(*arguments)
            except LocalizationError as error:
                self.faults += 1
                self.status.warn(f"{subject} {_origin(error)}", f"{subject}: {error}")
            except Exception as error:
                self.faults += 1
                text = f"{subject}: {traceback.format_exc()}"
                self.status.warn(f"{subject} {_origin(error)}", text)

        return call

    def start(self) -> None:
        self._match_publishers()
        self.every(_DISCOVERY_PERIOD_SECONDS, self._match_publishers, wall=True)
        self.every(_DIAGNOSTICS_PERIOD_SECONDS, self._report, wall=True)
        self.get_logger().info(f"ready; reading {', '.join(i.topic for i in self.inputs)}")

    def stop(self) -> None:
        for worker in self._workers:
            worker.stop()
        self.close()

    def _match_publishers(self) -> None:
        for source in self.inputs:
            source.match_publishers()

    def _report(self) -> None:
        for finding in self._input_monitor.findings(self.inputs):
            self.status.report(finding)
        dropped = self.dropped + sum(worker.dropped for worker in self._workers)
        if dropped > self._reported_drops:
            self.status.warn(
                "drops",
                f"{dropped} frames dropped so far to keep up; lower the rate or resolution, or "
                "play the bag more slowly",
            )
        self._reported_drops = dropped
        counts = {f"received {source.topic}": source.received for source in self.inputs}
        for source in self.inputs:
            counts[f"publishers {source.topic}"] = self.count_publishers(source.topic)
        for output in self.outputs:
            intra_process = sum(source.is_intra_process for source in output.local_subscribers)
            counts[f"subscribers {output.topic}"] = (
                self.count_subscribers(output.topic) + intra_process
            )
        counts["processed"] = sum(worker.done for worker in self._workers)
        counts.update(dropped=dropped, faults=self.faults)
        report = DiagnosticArray(status=[self.status.message(counts)])
        report.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(report)


def _origin(error: Exception) -> str:
    """Tells one kind of fault from another, whatever numbers their texts hold."""
    frame, line = list(traceback.walk_tb(error.__traceback__))[-1]
    return f"{frame.f_code.co_filename}:{line}"
