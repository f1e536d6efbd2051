"""Whether the fused estimate is a pose in the map frame, and whether that still holds."""

import time
from collections.abc import Collection, Sequence

from std_msgs.msg import String

from localization_nodes.fusion.measurements import Fix, MapPose, Measurement, SetPose
from localization_nodes.fusion.screening import is_muted
from localization_nodes.mapping.estimate import MapState
from localization_nodes.nodes.fusion.inputs import OPERATOR
from localization_nodes.nodes.runtime.stage_node import StageNode
from localization_nodes.stages.fusion import FusionStage

_DISCOVERY_SECONDS = 10.0  # Three of DDS's announcement periods, and a margin.


class PlacementMonitor:
    """`topics` carry fixes or poses. `start_pose` is the fusion node's parameter of that name."""

    def __init__(self, node: StageNode, topics: Sequence[str], start_pose: str) -> None:
        self._status, self._start_pose = node.status, start_pose
        resolved = {node.resolve_topic_name(topic) for topic in topics if topic}
        self._sources = [source for source in node.inputs if source.topic in resolved]
        self._map_sensor = node.resolve_topic_name("map_pose").strip("/")
        self._map_states = node.input(String, "map/state", self._on_map_state)
        self._map_is_tracking = True
        self._awaited: set[str] = set()
        self._awaits_discovery, self._discovery_deadline = False, 0.0
        self.reset()

    def reset(self) -> None:
        """The estimator has started again."""
        self.placed_by = ""
        """The sensor whose fix or pose the estimator last accepted."""
        self.is_lost = False
        self._used: dict[str, int] = {}

    @property
    def follows_map(self) -> bool:
        """Whether a map server is to place the robot."""
        states = self._map_states
        return self._start_pose == "unknown" or states.is_expected() or bool(states.received)

    def await_discovery(self) -> None:
        """DDS may deliver the wheels before it has found whatever is to place the robot."""
        self._awaits_discovery = True

    def has_pose(self, muted: Collection[str]) -> bool:
        """With nothing that could place the robot, the map frame lies where it started."""
        if self.placed_by or self._start_pose == "origin":
            return True
        self._awaited |= {source.topic for source in self._sources if source.is_expected()}
        self._awaited = {t for t in self._awaited if not is_muted(t.strip("/"), (*muted,))}
        if self._awaits_discovery:
            self._discovery_deadline = (
                self._discovery_deadline or time.monotonic() + _DISCOVERY_SECONDS
            )
            self._awaits_discovery = time.monotonic() < self._discovery_deadline
        return self._start_pose == "auto" and not (self._awaited or self._awaits_discovery)

    def note(self, reading: Measurement, stage: FusionStage) -> None:
        """After `stage` was given `reading`."""
        if not isinstance(reading, Fix | MapPose | SetPose):
            return
        used = stage.used[reading.sensor]
        if used == self._used.get(reading.sensor, 0):
            return
        self._used[reading.sensor] = used
        # Topics keep no order among them, so a pose from before the loss may come after it.
        is_outdated = self.is_lost and reading.sensor == self._map_sensor
        if not stage.is_doubted(reading.sensor) and not (is_outdated and not self._map_is_tracking):
            self.placed_by, self.is_lost = reading.sensor, False

    def report(self, muted: Collection[str]) -> None:
        state = "lost" if self.is_lost else "placed" if self.has_pose(muted) else "waiting"
        self._status.values["pose"] = state
        if state == "waiting":
            self._status.warn(
                "unplaced",
                "nothing has placed the robot yet, so no pose in the map frame is published; "
                f"wait for {' or '.join(sorted(self._awaited)) or 'a map pose or a fix'}, send "
                "initialpose, or set start_pose to origin",
            )
        elif state == "lost":
            self._status.warn(
                "lost",
                "the map server does not know where the robot is, so the pose goes on by "
                "odometry with a huge covariance; drive on, or send initialpose",
            )

    def _on_map_state(self, message: String) -> None:
        self._map_is_tracking = message.data == MapState.TRACKING.value
        # The search that follows an operator's pose is no reason to doubt that pose.
        if not self._map_is_tracking and self.placed_by not in ("", OPERATOR):
            self.is_lost = True
