"""Which planes of a map's nodes are one landmark, by the filter that odometry uses for it.

They follow from the nodes' views and poses, so the map file does not keep them.
"""

import math
from dataclasses import replace

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.mapping.graph.elements import EdgeKind, PlaneGraph, PlaneSighting
from localization_nodes.mapping.place_map import PlaceMap
from localization_nodes.self_calibration.estimator import ROOM_SIZE, STEP_ERRORS
from localization_nodes.self_calibration.joint_filter import FIXED_SIZE, POSE, JointFilter
from localization_nodes.self_calibration.landmarks import PlaneLandmark, PlaneLandmarks
from localization_nodes.self_calibration.parameters import SIZE, VIEW_SIZE
from localization_nodes.self_calibration.plane_observations import PlaneObservation, observe_planes

# Of the base on its floor, in height and slope: a node's mount may not have been calibrated yet.
_STANCE_VARIANCES = np.array([0.025, math.radians(2.5), math.radians(2.5)]) ** 2
_BASE_RADIUS = 0.3


class PlaneAssociation:
    """Keeps `NodePoses.planes` up to date. Old nodes of uncorrected depth are left as they lie."""

    def __init__(self, place_map: PlaceMap) -> None:
        self._map, self._first_node = place_map, 0 if place_map.calibration else len(place_map)
        self._known = len(place_map)
        self.restart()

    def restart(self) -> None:
        """For nodes whose views have changed."""
        self._next = self._first_node
        self._stretches: list[_Stretch] = []
        self._numbers: dict[PlaneLandmark, int] = {}

    def update(self) -> None:
        """A single new node is moved onto its planes at once, so the map is level as it grows."""
        place_map = self._map
        if self._next == len(place_map):
            return
        steps = {
            edge.second: edge.pose.covariance
            for edge in place_map.edges
            if edge.second >= self._next and edge.kind is EdgeKind.ODOMETRY
        }
        for node in range(self._next, len(place_map)):
            is_linked = (
                place_map.node_poses.components[node] == place_map.node_poses.components[node - 1]
            )
            if not (
                self._stretches
                and is_linked
                and place_map.run_of(node) == place_map.run_of(node - 1)
            ):
                self._stretches.append(_Stretch(place_map, node, self._numbers))
            correction = self._stretches[-1].add(node, steps.get(node, np.zeros((6, 6))))
        poses = place_map.node_poses.poses
        if self._known == len(place_map) - 1 and self._stretches[-1].is_used:
            poses = np.concatenate((poses[:-1], [poses[-1] @ correction.matrix()]))
        self._next = self._known = len(place_map)
        used = [each for each in self._stretches if each.is_used]
        planes = PlaneGraph(
            [sighting for each in used for sighting in each.sightings],
            {pair: kind for each in used for pair, kind in each.relations.items()},
            {landmark: start for each in used for landmark, start in each.grounds.items()},
        )
        place_map.node_poses = replace(place_map.node_poses, poses=poses, planes=planes)


class _Stretch:
    """Successive nodes of a run. Without a mount, their planes count once they leave a room."""

    def __init__(self, place_map: PlaceMap, first: int, numbers: dict[PlaneLandmark, int]) -> None:
        self._map, self._first, self._numbers = place_map, first, numbers
        mount, covariance = place_map.nodes[first].mount, np.zeros((FIXED_SIZE, FIXED_SIZE))
        if mount:
            stance = np.diag([0.0, 0.0, *_STANCE_VARIANCES, 0.0])
            covariance[POSE, POSE] = (
                UncertainPose(Pose.identity(), stance).seen_from(mount.inverse()).covariance
            )
        self._start = mount or Pose.identity()
        self._state = JointFilter(self._start, np.zeros(SIZE), covariance)
        self._landmarks = PlaneLandmarks(self._state, has_ground=mount is not None)
        self.is_used = mount is not None
        self.sightings: list[PlaneSighting] = []
        self.relations: dict[tuple[int, int], bool] = {}
        self.grounds: dict[int, tuple[int, Pose]] = {}
        if mount:
            self.grounds[self._number(self._landmarks.oldest)] = first, mount

    def add(self, node: int, drift: Array) -> Pose:
        """How its planes move the node. `drift` is the covariance of the odometry to it."""
        state, node_poses = self._state, self._map.node_poses
        if node > self._first:
            motion = node_poses.pose(node - 1).inverse() @ node_poses.pose(node)
            noise = np.diag((STEP_ERRORS * (motion.distance + motion.angle)) ** 2)
            state.predict(motion, np.zeros((6, VIEW_SIZE)), drift + noise)
        predicted = state.pose
        self.is_used |= state.pose.distance > ROOM_SIZE
        seen = [each.observation(state.parameters) for each in observe_planes(self._map.view(node))]
        if mount := self._map.nodes[node].mount:
            how = (
                np.zeros(3),
                np.zeros((3, 0)),
                np.diag(_STANCE_VARIANCES),
                np.full(2, _BASE_RADIUS),
            )
            seen.append(PlaneObservation(mount.inverse(), *how))
        for plane in seen:
            landmark = self._landmarks.observe(plane, node)
            number = self._number(landmark)
            if landmark.parallel_to:
                self.relations[self._number(landmark.parallel_to), number] = True
            for other in landmark.perpendicular_to:
                self.relations[self._number(other), number] = False
            height, along_x, along_y = plane.values
            frame = plane.frame.retract(np.array([0.0, 0.0, height, along_y, -along_x, 0.0]))
            self.sightings.append(PlaneSighting(node, number, frame, plane.covariance))
        return predicted.inverse() @ state.pose

    def _number(self, landmark: PlaneLandmark) -> int:
        return self._numbers.setdefault(landmark, len(self._numbers))
