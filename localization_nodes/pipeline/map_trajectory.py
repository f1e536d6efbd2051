"""A run's poses in a map, kept so that they follow its nodes and the rig's calibration."""

from array import array
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.mapping.graph.elements import MapLocation
from localization_nodes.pipeline.chain import FrameResult
from localization_nodes.self_calibration.reported_pose import mount_at_stamp
from localization_nodes.stages.map_server import MapServer

_COLUMNS = 22  # Time, node, the pose in that node, the mount, and the base's velocity.


class MapTrajectory:
    """If it `is_mapping`, what is learnt of the mount and the delay also holds for past frames."""

    def __init__(self, server: MapServer, is_mapping: bool) -> None:
        self._server, self._is_mapping, self._known = server, is_mapping, len(server.map)
        self._rows = array("d")
        self._parameters: Array | None = None

    def add(self, result: FrameResult) -> None:
        in_map, odometry = result.in_map, result.estimate
        if not (in_map and in_map.location):
            return
        mount, velocity = in_map.mount or Pose.identity(), np.zeros(6)
        if self._is_mapping and result.calibration and odometry.before_calibration:
            self._parameters = result.calibration.parameters
            mount, velocity = odometry.before_calibration
        self._rows.extend((in_map.stamp, in_map.location.node))
        for each in (in_map.location.pose.mean, mount):
            self._rows.extend((*each.translation, *each.quaternion()))
        self._rows.extend(velocity)

    def finish(self) -> None:
        """Brings the map into its best shape, with the base that started it at its origin."""
        self._server.finish()
        if self._parameters is None:
            return
        first, node_poses = np.array(self._rows[:_COLUMNS]), self._server.map.node_poses
        if node_poses.components[int(first[1])] < self._known:
            return
        base, poses = self._pose(first), node_poses.poses.copy()
        origin = Pose.from_euler(base.translation * (1.0, 1.0, 0.0), 0.0, 0.0, base.euler()[2])
        members = node_poses.in_component_of(int(first[1]))
        poses[members] = origin.inverse().matrix() @ poses[members]
        self._server.map.node_poses = replace(node_poses, poses=poses)

    def poses(self) -> Iterator[tuple[float, Pose]]:
        """Of the frames that had one and still do, as the map lies now."""
        retractions = self._server.retractions
        for row in np.array(self._rows).reshape(-1, _COLUMNS):
            if not any(each.covers(row[0], row[1]) for each in retractions):
                yield row[0], self._pose(row)

    def _pose(self, row: Array) -> Pose:
        pose = UncertainPose.exact(Pose.from_quaternion(row[2:5], row[5:9]))
        mount = Pose.from_quaternion(row[9:12], row[12:16])
        if self._parameters is not None:
            mount = mount_at_stamp(self._parameters, mount, row[16:]).mean
        return self._server.pose_of(MapLocation(int(row[1]), pose), mount).mean
