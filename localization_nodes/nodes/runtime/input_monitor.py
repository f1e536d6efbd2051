"""A node's inputs, as `health` judges them."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from rclpy.node import Node

from localization_nodes.health.finding import Finding, merged
from localization_nodes.health.monitor import CHECK_DRIVER, Monitor
from localization_nodes.health.stream import Arrival
from localization_nodes.health.synchrony import SyncCheck
from localization_nodes.nodes.runtime.topics import Input
from localization_nodes.recordings.messages import stamp_of

_MAX_SUGGESTIONS = 4


@dataclass(frozen=True, slots=True)
class Flow:
    """Marks an input as a sensor stream, whose rate and stamps are monitored."""

    pairing: SyncCheck | None = None
    """Checks its synchronization with the first required input."""

    node: str = ""
    """The node of this package that publishes it; else a driver does."""


class InputMonitor:
    """An optional input is expected once it has a publisher, is remapped, or is among `named`."""

    def __init__(self, node: Node, named: Sequence[str]) -> None:
        self._node, self._monitor, self._named = node, Monitor(), named
        self._upstream: dict[str, str] = {}
        self._types: dict[str, set[str]] = {}
        self._last_time = 0

    def observing(
        self,
        topic: str,
        kinds: Sequence[type],
        callback: Callable[[Any], object],
        flow: Flow,
        is_required: bool,
    ) -> Callable[[Any], None]:
        """`callback`, with the timing of each message noted. `topic` has been resolved."""
        cure = f"see what {flow.node} reports, and check the link to it" if flow.node else ""
        stream = self._monitor.watch(topic, flow.pairing, cure or CHECK_DRIVER)
        if is_required:
            self._monitor.frames = self._monitor.frames or stream
        self._upstream[topic], self._types[topic] = flow.node, {kind.__name__ for kind in kinds}
        clock = self._node.get_clock()

        def observe(message: Any) -> None:
            now = clock.now().nanoseconds / 1e9
            stamp = stamp_of(message, now) if hasattr(message, "header") else now
            stream.note(Arrival(time.monotonic(), now, stamp))
            callback(message)

        return observe

    def findings(self, inputs: Sequence[Input]) -> list[Finding]:
        expected = {i.topic for i in inputs if self._is_expected(i, inputs)}
        absent = {i.topic: i for i in inputs if not i.has_publisher}
        found = self._monitor.findings(time.monotonic(), expected)
        if self._is_paused() and any(finding.state == "silent" for finding in found):
            return [Finding(("/clock",), "at rest", "the bag is paused, over, or not playing yet")]
        return merged([*self._explained(found, absent), *_mistyped(absent)])

    def _is_expected(self, source: Input, inputs: Sequence[Input]) -> bool:
        if source.is_required or source.has_publisher:
            return True
        if any(other.has_publisher and _are_variants(source.name, other.name) for other in inputs):
            return False
        is_remapped = source.topic != self._node.resolve_topic_name(source.name, only_expand=True)
        return is_remapped or source.name in self._named

    def _is_paused(self) -> bool:
        before, self._last_time = self._last_time, self._node.get_clock().now().nanoseconds
        return before == self._last_time and bool(before or self._node.count_publishers("/clock"))

    def _explained(self, found: list[Finding], absent: dict[str, Input]) -> Iterator[Finding]:
        """A live graph can tell why a topic is silent."""
        for finding in (each for group in found for each in group.apart()):
            (name,) = finding.names
            if finding.state != "silent" or name not in absent:
                yield finding
            elif not absent[name].wrong_types:
                yield replace(finding, detail=f"it has no publisher; {self._cure(name)}")

    def _cure(self, topic: str) -> str:
        if self._upstream[topic]:
            return f"start {self._upstream[topic]} in this namespace, or check the link to it"
        candidates = [
            name
            for name, types in self._node.get_topic_names_and_types()
            if self._types[topic] & {kind.rpartition("/")[2] for kind in types}
            and self._node.count_publishers(name)
            and not any(_is_own(i) for i in self._node.get_publishers_info_by_topic(name))
        ]
        if not candidates:
            return "start its driver in this ROS_DOMAIN_ID"
        candidates.sort(key=lambda name: ("depth" in name) != ("depth" in topic))
        return f"start its driver, or remap it to one of {', '.join(candidates[:_MAX_SUGGESTIONS])}"


def _are_variants(first: str, second: str) -> bool:
    """Such as `fix` and `ublox_gps_node/fix`: releases of a driver differ in making it private."""
    return first.partition("_node/")[2] == second or second.partition("_node/")[2] == first


def _is_own(publisher: Any) -> bool:
    return publisher.node_name in (
        "depth_ingest",
        "fusion",
        "plane_segmentation",
        "plane_registration",
        "tie_points",
    )


def _mistyped(absent: dict[str, Input]) -> Iterator[Finding]:
    for name, source in absent.items():
        if source.wrong_types:
            detail = f"it carries {source.wrong_types[0]}, which this node cannot use; remap it"
            yield Finding((name,), "of another type", detail)
