"""The fused path for RViz, beside those of the wheels and of vision, and the GNSS fixes."""

from collections import deque
from contextlib import suppress
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry, Path
from sensor_msgs.msg import NavSatFix, NavSatStatus
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from localization_nodes.arrays import Array
from localization_nodes.depth.timeline import Timeline
from localization_nodes.errors import InputError
from localization_nodes.fusion.estimate import FusedEstimate
from localization_nodes.geometry.geodesy import Datum
from localization_nodes.geometry.pose import Pose
from localization_nodes.nodes.display.markers import to_marker
from localization_nodes.nodes.display.path import MAX_PATH_POSES, PathHistory
from localization_nodes.nodes.fusion.inputs import SensorTopics
from localization_nodes.nodes.messages.poses import to_header, to_point
from localization_nodes.nodes.runtime.stage_node import StageNode
from localization_nodes.recordings.messages import pose_of, stamp_of

_ORANGE = (0.9, 0.6, 0.0)


class _OdometryPath:
    """Drawn so that it ends at the robot; its drift then shows at the far end."""

    def __init__(self, node: StageNode, topic: str) -> None:
        self._output, self._history = node.output(Path, topic), PathHistory()
        self._last: tuple[float, Pose] | None = None

    def add(self, message: Odometry) -> None:
        self._last = stamp_of(message), (pose := pose_of(message))
        if not pose.translation.any():  # It has started again.
            self._history = PathHistory()
        self._history.add(pose.translation)

    def show(self, header: Header, fused: Timeline[Array]) -> None:
        if self._last and self._output.is_wanted and (near := fused.nearest(self._last[0], 1.0)):
            pose = self._last[1]
            own = _level(np.append(pose.translation, pose.euler()[2]))
            self._output.publish(self._history.path(header, _level(near[1]) @ own.inverse()))


class FusionDisplay:
    """Once a second, and only on topics that have a subscriber."""

    def __init__(self, node: StageNode, topics: SensorTopics) -> None:
        self._frame = topics.map_frame
        sources = {"path/wheels": topics.wheel_topics, "path/visual": topics.vision_topics}
        self._paths = {
            names[0]: _OdometryPath(node, path) for path, names in sources.items() if names
        }
        self._fused, self._history = node.output(Path, "path/filtered"), PathHistory()
        self._markers = node.output(MarkerArray, "gps/markers")
        self._fixes: deque[tuple[float, float, float]] = deque(maxlen=MAX_PATH_POSES)
        self._poses = Timeline[Array](200)
        self._latest: tuple[FusedEstimate, Datum | None] | None = None
        node.every(1.0, self._show, wall=True)

    def add_message(self, topic: str, message: Any) -> None:
        if topic in self._paths:
            with suppress(InputError):  # Its velocity may serve all the same.
                self._paths[topic].add(message)
        elif isinstance(message, NavSatFix) and message.status.status != NavSatStatus.STATUS_NO_FIX:
            height = self._latest[0].pose[2] if self._latest else 0.0
            self._fixes.append((message.latitude, message.longitude, height))

    def add_estimate(self, estimate: FusedEstimate, datum: Datum | None) -> None:
        self._latest = estimate, datum
        self._poses.add(estimate.stamp, estimate.pose)
        self._history.add(estimate.pose[:3])

    def _show(self) -> None:
        if self._latest is None:
            return
        estimate, datum = self._latest
        header = to_header(estimate.stamp, self._frame)
        if self._fused.is_wanted:
            self._fused.publish(self._history.path(header))
        for path in self._paths.values():
            path.show(header, self._poses)
        if self._fixes and datum and estimate.earth is not None and self._markers.is_wanted:
            latitudes, longitudes, heights = np.array(self._fixes).T
            on_earth = np.column_stack((*datum.to_local(latitudes, longitudes), heights))
            positions = (_level(estimate.pose) @ _level(estimate.earth).inverse()).apply(on_earth)
            positions[:, 2] = heights
            marker = to_marker(header, "fixes", Marker.SPHERE_LIST, 0.4, _ORANGE)
            marker.points = list(map(to_point, positions[np.isfinite(positions).all(axis=1)]))
            self._markers.publish(MarkerArray(markers=[marker]))


def _level(position_and_yaw: Array) -> Pose:
    return Pose.from_euler(position_and_yaw[:3], 0.0, 0.0, position_and_yaw[3])
