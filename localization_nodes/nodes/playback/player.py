"""The base of the nodes that stand in for a robot's drivers, with a clock of their own."""

import importlib
import struct
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from pydantic import Field
from rosgraph_msgs.msg import Clock

from localization_nodes.errors import LocalizationError
from localization_nodes.formats.tum import trajectory_writer
from localization_nodes.geometry.pose import Pose
from localization_nodes.nodes.runtime.parameters import Options
from localization_nodes.nodes.runtime.stage_node import StageNode
from localization_nodes.offline.files import TRAJECTORY
from localization_nodes.recordings.messages import pose_of, stamp_of

TF_TOPIC, TF_STATIC_TOPIC = "/tf", "/tf_static"
VISUAL_TRAJECTORY = "visual_odometry.tum"

_VISUAL = "odometry/visual"
_CLOCK_PERIOD = 40_000_000  # Nanoseconds. Each message on /clock wakes every node.
_DISCOVERY_SECONDS, _MAX_DISCOVERY_SECONDS = 0.5, 3.0
_WAIT_LOG_SECONDS = 15.0
_MAX_CATCH_UP_SECONDS = 0.1
_DRAIN_SECONDS, _MAX_DRAIN_SECONDS = 0.5, 10.0

Record = tuple[str, int, Any]
"""A topic, a time in nanoseconds, and a message. Depth must be serialized; the rest may be."""


class PlayerOptions(Options):
    nodes: tuple[str, ...] = ()
    """The nodes in this namespace to wait for."""

    rate: float = Field(1.0, gt=0)
    """The speed."""

    output: str = "."
    """The folder for the trajectories."""


class Player(StageNode):
    """Waits for the nodes, plays, records their poses, and ends."""

    options: PlayerOptions

    def records(self) -> Iterator[Record]:
        """Override. It is read on a thread of its own."""
        raise NotImplementedError

    def prepare(self, types: Mapping[str, str], depth: str | None) -> None:
        """Call this from `__init__`, with the name of each topic's type, and the depth topic."""
        self._depth, self._last_frame, self._last_tracked = depth, 0.0, 0.0
        self._outputs_by_topic = {
            topic: self.output(
                _type(kind), topic, queue=_queue(kind), latched=topic == TF_STATIC_TOPIC
            )
            for topic, kind in types.items()
        }
        self._clock_output = self.output(Clock, "/clock")
        self._stopping, self._has_failed = threading.Event(), False
        self._awaited = {self.resolve_topic_name(n, only_expand=True) for n in self.options.nodes}
        self.input(DiagnosticArray, "/diagnostics", self._on_diagnostics)

        self._files, self._last_pose = ExitStack(), 0.0
        self._writers: dict[Path, Callable[[float, Pose], None]] = {}
        names = {_VISUAL: TRAJECTORY}
        if "fusion" in self.options.nodes:
            names = {"odometry/filtered": TRAJECTORY, _VISUAL: VISUAL_TRAJECTORY}
        folder = Path(self.options.output).expanduser().absolute()
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise LocalizationError(f"{folder}: cannot be written: {error.strerror}") from None
        self._counts = {folder / name: 0 for name in names.values()}
        for topic, path in zip(names, self._counts, strict=True):
            self.input(Odometry, topic, partial(self._on_pose, topic, path), queue=1000)

    def start(self) -> None:
        super().start()
        self.worker("playing", self._run_playback).submit(None)

    def stop(self) -> None:
        self._stopping.set()
        super().stop()

    def close(self) -> None:
        self._files.close()
        for path in self._writers:
            self.get_logger().info(f"wrote {self._counts[path]} poses to {path}")
        if self._has_failed:
            raise LocalizationError(f"{self.get_name()}: stopped early by the fault above")
        if self.has_finished and self.options.nodes and not self._writers:
            raise LocalizationError(f"{self.get_name()}: no pose came; the warnings above say why")

    def _on_diagnostics(self, report: DiagnosticArray) -> None:
        self._awaited = self._awaited - {status.name for status in report.status}

    def _on_pose(self, topic: str, path: Path, odometry: Odometry) -> None:
        """An earlier run's file is replaced only by a run that has poses."""
        if path not in self._writers:
            self._writers[path] = self._files.enter_context(trajectory_writer(path))
        self._writers[path](stamp_of(odometry), pose_of(odometry))
        self._counts[path] += 1
        self._last_pose = time.monotonic()
        if topic == _VISUAL:
            self._last_tracked = stamp_of(odometry)

    def _run_playback(self, _: None) -> None:
        self._has_failed = True
        try:
            self._await_nodes()
            self._play()
            self._last_pose = time.monotonic()
            self._wait(self._is_drained)
            self._has_failed = False
        finally:
            self.has_finished = not self._stopping.is_set()

    def _await_nodes(self) -> None:
        """A node reports on /diagnostics only once it has warmed up."""
        while not self._wait(lambda: not self._awaited, _WAIT_LOG_SECONDS):
            self.get_logger().info(
                f"waiting for {', '.join(sorted(self._awaited))}; unless `localize compile` has "
                "run, the first start takes a few minutes"
            )
        self._wait(
            lambda: all(o.is_wanted for o in self._outputs_by_topic.values()),
            _MAX_DISCOVERY_SECONDS,
        )
        self._stopping.wait(_DISCOVERY_SECONDS)

    def _play(self) -> None:
        """When reading falls behind, the clock slows down; messages never come in a burst."""
        now, due = None, 0.0
        for topic, stamp, message in self.records():
            if now is None:
                self.get_logger().info("playing")
                now, due = stamp, time.monotonic()
                self._publish_clock(now)
            while stamp > now + _CLOCK_PERIOD // 2 and not self._stopping.is_set():
                step = min(stamp - now, _CLOCK_PERIOD)
                due = max(due, time.monotonic() - _MAX_CATCH_UP_SECONDS)
                now, due = now + step, due + step / 1e9 / self.options.rate
                self._stopping.wait(due - time.monotonic())
                self._publish_clock(now)
            if self._stopping.is_set():
                return
            self._outputs_by_topic[topic].publish(message)
            if topic == self._depth and len(message) >= 12:
                seconds, nanoseconds = struct.unpack_from("<iI", message, 4)  # The header's stamp.
                self._last_frame = seconds + nanoseconds / 1e9

    def _is_drained(self) -> bool:
        is_caught_up = self._last_tracked >= self._last_frame
        timeout = _DRAIN_SECONDS if is_caught_up and self._writers else _MAX_DRAIN_SECONDS
        return time.monotonic() > self._last_pose + timeout

    def _publish_clock(self, nanoseconds: int) -> None:
        seconds, rest = divmod(nanoseconds, 10**9)
        self._clock_output.publish(Clock(clock=Time(sec=seconds, nanosec=rest)))

    def _wait(self, condition: Callable[[], bool], seconds: float = float("inf")) -> bool:
        """False if the time ran out."""
        end = time.monotonic() + seconds
        while not (condition() or self._stopping.wait(0.05)):
            if time.monotonic() > end:
                return False
        return True


def _type(name: str) -> type:
    package, _, kind = name.split("/")
    return getattr(importlib.import_module(f"{package}.msg"), kind)


def _queue(kind: str) -> int:
    return 10 if kind.endswith(("Image", "PointCloud2")) else 200
