"""The sensor topics of the fusion node."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped, TwistStamped, TwistWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu, NavSatFix

from localization_nodes.errors import InputError
from localization_nodes.fusion.measurements import Measurement
from localization_nodes.geometry.pose import Pose
from localization_nodes.nodes.runtime.input_monitor import Flow
from localization_nodes.nodes.runtime.parameters import Options
from localization_nodes.nodes.runtime.stage_node import StageNode
from localization_nodes.nodes.runtime.transforms import TransformReader
from localization_nodes.recordings.fusion_messages import MessageReader
from localization_nodes.recordings.messages import frame_of, pose_of, stamp_of
from localization_nodes.recordings.rig import calibrated_measurement

OPERATOR = "set_pose"
"""The sensor's name for the poses that a person gives."""

_MOUNT_WAIT = 2.0  # Seconds for which TF may still be on its way.


class SensorTopics(Options):
    gnss_topics: tuple[str, ...] = ("gps/fix",)
    """NavSatFix."""

    gnss_velocity_topics: tuple[str, ...] = ("gps/vel",)
    """TwistStamped or TwistWithCovarianceStamped, towards east and north."""

    wheel_topics: tuple[str, ...] = ("odom",)
    """Odometry from wheels."""

    imu_topics: tuple[str, ...] = ("imu/data",)
    """Imu."""

    vision_topics: tuple[str, ...] = ("odometry/visual",)
    """Odometry, used as relative motion."""

    pose_topics: tuple[str, ...] = ("map_pose", "marker_pose")
    """PoseWithCovarianceStamped of the base in the indoor map."""

    set_pose_topics: tuple[str, ...] = ("set_pose", "initialpose")
    """PoseWithCovarianceStamped in the map frame, which replaces the estimate."""


class SensorInputs:
    """`names` has the sensor's name for each topic; `wheel_pose` is the base's own last pose."""

    def __init__(
        self,
        node: StageNode,
        topics: SensorTopics,
        tree: TransformReader,
        latest_stamp: Callable[[], float],
        fuse: Callable[[list[Measurement]], None],
        show: Callable[[str, Any], None],
    ) -> None:
        self._node, self._tree, self._latest_stamp, self._fuse = node, tree, latest_stamp, fuse
        self._mounts: dict[str, Pose] = {node.options.base_frame: Pose.identity()}
        self._first_asked: dict[str, float] = {}
        self._reader = reader = MessageReader(node.settings.fusion, self._mount)
        self._show = show
        self.names: dict[str, str] = {}
        self.wheel_pose: tuple[float, Pose] | None = None
        twists = [TwistStamped, TwistWithCovarianceStamped]
        for listed, kinds, read in (
            (topics.gnss_topics, [NavSatFix], reader.fix),
            (topics.gnss_velocity_topics, twists, reader.ground_velocity),
            (topics.wheel_topics, [Odometry], self._wheels),
            (topics.imu_topics, [Imu], self._imu),
            (topics.vision_topics, [Odometry], reader.vision),
            (topics.pose_topics, [PoseWithCovarianceStamped], self._map_pose),
        ):
            for topic in filter(None, listed):
                name = node.resolve_topic_name(topic).strip("/")
                if name in self.names.values():
                    raise InputError(f"fusion: the topic {topic} is listed twice; list it once")
                self.names[topic] = name
                flow = None if topic in topics.pose_topics else Flow()  # Poses come and go.
                node.input(kinds, topic, partial(self._take, read, topic), queue=200, flow=flow)
        for topic in filter(None, topics.set_pose_topics):
            node.input(PoseWithCovarianceStamped, topic, self.set_pose)

    def _take(self, read: Callable[..., list[Measurement]], topic: str, message: Any) -> None:
        self._show(topic, message)
        now, settings = self._node.now(), self._node.settings.recording
        readings = read(self.names[topic], stamp_of(message, now), message)
        self._fuse([calibrated_measurement(replace(r, arrival=now), settings) for r in readings])

    def _wheels(self, name: str, stamp: float, message: Odometry) -> list[Measurement]:
        mount = self._mount(message.child_frame_id)
        if frame_of(message) == self._node.options.odom_frame and mount:
            with suppress(InputError):
                lag = self._node.settings.recording.wheel_time_offset
                self.wheel_pose = stamp + lag, pose_of(message) @ mount.inverse()
        return self._reader.wheels(name, stamp, message)

    def _imu(self, name: str, stamp: float, message: Imu) -> list[Measurement]:
        """Readings in the wrong axes would teach the filter a wrong bias, so wait for the mount."""
        frame = frame_of(message)
        waited = time.monotonic() - self._first_asked.setdefault(frame, time.monotonic())
        if waited < _MOUNT_WAIT and not self._mount(frame) and self._tree.is_expected():
            return []
        return self._reader.imu(name, stamp, message)

    def _map_pose(self, name: str, stamp: float, message: Any) -> list[Measurement]:
        self._check_frame(message)
        return self._reader.map_pose(name, stamp, message)

    def set_pose(self, message: PoseWithCovarianceStamped) -> None:
        """It takes effect now, whichever clock the operator's tool has."""
        self._check_frame(message)
        latest = self._latest_stamp()
        now = latest + 1e-5 if math.isfinite(latest) else self._node.now()
        self._fuse(self._reader.set_pose(OPERATOR, now, message))

    def _check_frame(self, message: Any) -> None:
        wanted = self._node.options.map_frame
        if frame_of(message) not in ("", wanted):
            raise InputError(f"the pose is in '{frame_of(message)}'; send it in '{wanted}'")

    def _mount(self, frame: str) -> Pose | None:
        frame = frame.lstrip("/")
        if frame and frame not in self._mounts:
            mount = self._tree.lookup(self._node.options.base_frame, frame)
            if mount:
                self._mounts[frame] = mount
        return self._mounts.get(frame)
