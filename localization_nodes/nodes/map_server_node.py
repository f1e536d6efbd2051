"""From keyframes to a map, or to poses in one."""

import gc
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Literal

from geometry_msgs.msg import PoseArray, PoseWithCovarianceStamped
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import String
from std_srvs.srv import Empty, Trigger

from localization_nodes.allocator import release_freed_memory, share_one_heap
from localization_nodes.errors import InputError, LocalizationError
from localization_nodes.formats.map_file import MapWriter, read_map
from localization_nodes.mapping.estimate import MapEstimate, MapState
from localization_nodes.mapping.place_map import PlaceMap
from localization_nodes.nodes.display.map import MapDisplay
from localization_nodes.nodes.messages.keyframes import KEYFRAMES, keyframe_of
from localization_nodes.nodes.messages.poses import (
    to_header,
    to_pose,
    to_uncertain_pose,
    uncertain_pose_of,
)
from localization_nodes.nodes.runtime.input_monitor import Flow
from localization_nodes.nodes.runtime.map_checkpoint import LocatedKeyframe, MapCheckpoints
from localization_nodes.nodes.runtime.parameters import Options
from localization_nodes.nodes.runtime.process import run
from localization_nodes.nodes.runtime.stage_node import StageNode
from localization_nodes.nodes.synchronization.keyframe_queue import KeyframeQueue
from localization_nodes.nodes.synchronization.thumbnails import ThumbnailInput
from localization_nodes.stages.map_server import MapServer

_MAINTENANCE_SECONDS, _SAVE_SECONDS = 0.5, 2.0
# An unpacked view takes over 1 MB. Mapping uses those of a few nodes around the robot.
_VIEWS_CACHED_WHILE_MAPPING = 8


class MapServerOptions(Options):
    mode: Literal["mapping", "localization", ""] = ""
    """Left empty, it is localization if `map` is given, else mapping."""

    map: str = ""
    """The map file. Mapping extends it, or makes it; left empty, under a new name with the date."""


class MapServerNode(StageNode):
    """Tracking, searching and saving and display each have a thread."""

    options: MapServerOptions
    options_type = MapServerOptions

    def __init__(self) -> None:
        super().__init__("map_server", groups=["mapping"])
        mode = self.options.mode or ("localization" if self.options.map else "mapping")
        if mode == "localization" and not self.options.map:
            raise InputError("map_server: localization needs a map; set the parameter 'map'")
        path = Path(self.options.map or time.strftime("map_%Y%m%d_%H%M%S.db")).expanduser()
        self._writer = MapWriter(path.absolute()) if mode == "mapping" else None
        self._searches = ThreadPoolExecutor(1)
        self._stage = MapServer(
            self.settings.mapping,
            self._writer.map if self._writer else read_map(path),
            is_mapping=mode == "mapping",
            executor=self._searches,
        )
        self._stage_lock, self._file_lock = threading.Lock(), threading.RLock()
        self._saved, self._saved_at = self._stage.map.node_poses, -math.inf
        self._limit_cache()
        self._checkpoints = MapCheckpoints(self, path)
        self._before_restart = self._checkpoints.read(self._stage.map)
        self._has_begun = False
        self._located: LocatedKeyframe | None = None
        self.get_logger().info(f"{mode}: {path.absolute()} has {len(self._stage.map)} nodes")

        self._poses = self.output(PoseWithCovarianceStamped, "map_pose")
        self._states = self.output(String, "map/state", latched=True)
        self._hypotheses = self.output(PoseArray, "map/hypotheses", latched=True)
        self._display, self._shows_hypotheses = MapDisplay(self), False
        self._state: MapState | None = None
        self._set_state(MapState.SEARCHING)

        last = self._before_restart[0] if self._before_restart else None
        self._keyframes = KeyframeQueue(self.settings.registration.wheels, last)
        self._tracking = self.worker("keyframe", self._track)
        self._thumbnails = ThumbnailInput(self)
        flow = Flow(node="plane_registration")
        self.input(PointCloud2, KEYFRAMES, self._on_keyframe, required=True, flow=flow)
        self.input(PoseWithCovarianceStamped, "initialpose", self._on_initial_pose)
        self._maintenance, self._is_maintaining = self.worker("map", self._save_and_display), False
        self.every(_MAINTENANCE_SECONDS, self._start_maintenance, wall=True)
        self._add_trigger_service("~/save", self._save)
        self._add_trigger_service("~/reset", self._reset)
        self.create_service(Empty, "reinitialize_global_localization", self._on_reinitialize)

    def warm_up(self) -> None:
        super().warm_up()
        gc.collect()  # The made-up maps hold reference cycles.
        self._stage.map.update_index()

    def close(self) -> None:
        try:
            self._stage.finish()
        finally:
            self._searches.shutdown()
            if self._writer:
                with self._writer:
                    self.get_logger().info(self._save())

    def _on_keyframe(self, message: PointCloud2) -> None:
        self._keyframes.put(keyframe_of(message))
        self._tracking.submit(None)

    def _track(self, _: None) -> None:
        keyframe, begins = self._keyframes.take()
        if keyframe is None:
            return
        with self._stage_lock:
            if begins or not self._has_begun:
                self._stage.begin(keyframe.mount)
            if self._before_restart and not begins:
                self._stage.resume(self._before_restart[1])
            self._before_restart, self._has_begun = None, True
            try:
                view = self._thumbnails.coloured(keyframe.view(), keyframe.odometry.stamp)
            except InputError:
                self._stage.skip(keyframe.odometry)
                raise
            estimate = self._stage.process(view, keyframe.odometry)
            self._located = (keyframe, estimate.location) if estimate.location else None
            self._publish(estimate)
        if keyframe.mount is None:
            self.status.warn("mount", "the camera's mount is unknown, so poses are of the camera")

    def _publish(self, estimate: MapEstimate) -> None:
        header = to_header(estimate.stamp, self.options.map_frame)
        self._set_state(estimate.state)
        if estimate.pose:
            self._poses.publish(to_uncertain_pose(header, estimate.pose))
        if estimate.hypotheses or self._shows_hypotheses:
            poses = [to_pose(each.mean) for each in estimate.hypotheses]
            self._hypotheses.publish(PoseArray(header=header, poses=poses))
        self._shows_hypotheses = bool(estimate.hypotheses)
        self.status.values.update(nodes=len(self._stage.map), component=self._stage.component)
        if estimate.state is MapState.SEARCHING and self._writer is None:
            self.status.warn("searching", "no place is sure yet; drive on, or send initialpose")
        elif estimate.state is MapState.LOST:
            self.status.warn("lost", "the views contradict the map; drive on, or send initialpose")

    def _lose_location(self) -> None:
        self._before_restart = self._located = None
        self._set_state(MapState.SEARCHING)

    def _limit_cache(self) -> None:
        if self._writer:
            self._stage.map.limit_cache(_VIEWS_CACHED_WHILE_MAPPING)

    def _set_state(self, state: MapState) -> None:
        if state is not self._state:
            self._state, self.status.values["state"] = state, state.value
            self._states.publish(String(data=state.value))

    def _on_initial_pose(self, message: PoseWithCovarianceStamped) -> None:
        frame = message.header.frame_id.lstrip("/")
        if frame not in ("", self.options.map_frame):
            raise InputError(f"the pose is in {frame}; give it in {self.options.map_frame}")
        with self._stage_lock:
            self._stage.search_again(uncertain_pose_of(message))
            self._lose_location()

    def _on_reinitialize(self, _: Empty.Request, response: Empty.Response) -> Empty.Response:
        self.guarded("reinitialize_global_localization", self._forget_pose)()
        return response

    def _forget_pose(self) -> str:
        with self._stage_lock:
            self._stage.search_again()
            self._lose_location()
        return "searching the whole map"

    def _reset(self) -> str:
        if self._writer is None:
            return self._forget_pose()
        with self._file_lock, self._stage_lock:
            self._stage.finish()
            backup = self._writer.start_afresh()
            self._stage.replace_map(self._writer.map)
            self._limit_cache()
            self._lose_location()
        return f"the map is empty; the old one is now {backup}" if backup else "the map is empty"

    def _save(self) -> str:
        if self._writer is None:
            raise InputError("localization never changes the map, so there is nothing to save")
        with self._file_lock:
            with self._stage_lock:
                snapshot, located = self._stage.map.snapshot(), self._located
            self._saved_at = time.monotonic()
            self._writer.save(snapshot)
            self._saved = snapshot.node_poses
            self._write_checkpoint(snapshot, located)
        return f"saved {len(snapshot)} nodes to {self._writer.path}" if snapshot else "no node yet"

    def _write_checkpoint(self, snapshot: PlaceMap, located: LocatedKeyframe | None) -> None:
        """Until the first keyframe, the one from before the restart still holds."""
        if not self._before_restart:
            self.guarded("checkpoint", self._checkpoints.write)(snapshot, located)

    def _start_maintenance(self) -> None:
        if not self._is_maintaining:
            self._is_maintaining = True
            self._maintenance.submit(None)

    def _save_and_display(self, _: None) -> None:
        try:
            with self._stage_lock:
                snapshot, component = self._stage.map.snapshot(), self._stage.component
                located = self._located
            with self._file_lock:
                if self._writer is None or snapshot.node_poses is self._saved:
                    self._write_checkpoint(snapshot, located)
                elif time.monotonic() > self._saved_at + _SAVE_SECONDS:
                    self.guarded("map", self._save)()
            self._display.show(snapshot, component)
            release_freed_memory()
        finally:
            self._is_maintaining = False

    def _add_trigger_service(self, name: str, action: Callable[[], str]) -> None:
        def answer(_: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
            try:
                response.success, response.message = True, action()
            except LocalizationError as error:
                response.success, response.message = False, str(error)
            return response

        self.create_service(Trigger, name, answer)


def main() -> int:
    share_one_heap()
    return run(MapServerNode)
