"""The parts of the pose graph: nodes (keyframes), edges (constraints) and node poses."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose, UncertainPose

NO_MOTION = UncertainPose.exact(Pose.identity())


class EdgeKind(str, Enum):
    ODOMETRY = "odometry"  # The motion that led to a new node.
    OVERLAP = "overlap"  # Two neighbours, registered with each other.
    LOOP = "loop"  # A loop closure, or a join with another run.


@dataclass(frozen=True, eq=False, slots=True)
class Node:
    """A packed view, base_from_optical if it is known, and the packed colour image if any."""

    stamp: float
    packed: bytes
    mount: Pose | None
    thumbnail: bytes = b""


@dataclass(frozen=True, eq=False, slots=True)
class Edge:
    """`pose` is first_from_second, between optical frames. `first` is the older node.

    A loop closure has the `log_odds` at which it was accepted, or 0 if they are not known.
    """

    first: int
    second: int
    pose: UncertainPose
    kind: EdgeKind
    log_odds: float = 0.0

    @property
    def ends(self) -> tuple[int, int]:
        return self.first, self.second


@dataclass(frozen=True, eq=False, slots=True)
class MappingRun:
    """A run's nodes follow each other from `first_node`. The rest is the map as the run found it.

    `poses_before` is None if they are not known, or no longer hold.
    """

    first_node: int
    poses_before: Array | None = None
    calibration_before: str = ""


@dataclass(frozen=True, eq=False, slots=True)
class MapLocation:
    """node_from_optical. Unlike a pose in the map, it stays true when the graph is optimized."""

    node: int
    pose: UncertainPose

    def moved(self, motion: UncertainPose) -> MapLocation:
        pose = self.pose @ motion
        return MapLocation(self.node, UncertainPose(pose.mean.normalized(), pose.covariance))


@dataclass(frozen=True, eq=False, slots=True)
class PlaneSighting:
    """A node sees a landmark as the xy plane of `frame`. The covariance is of height and slopes."""

    node: int
    landmark: int
    frame: Pose
    covariance: Array


@dataclass(frozen=True, eq=False, slots=True)
class PlaneGraph:
    """`relations` says of some pairs of landmarks whether they are parallel, or else perpendicular.

    `grounds` has, for each floor that a run started on, the run's first node and its mount.
    """

    sightings: Sequence[PlaneSighting] = ()
    relations: Mapping[tuple[int, int], bool] = field(default_factory=dict)
    grounds: Mapping[int, tuple[int, Pose]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, slots=True)
class NodePoses:
    """For each node: map_from_optical (4x4), its component, and the median depth that it sees.

    A node that another has replaced has that one as its successor, and all others have -1. It stays
    in the pose graph, but its view is no longer used.

    A component is named after its first node, and has a frame of its own. Instances are
    immutable, so other threads can work on one.
    """

    poses: Array
    components: Array
    ranges: Array
    successors: Array
    planes: PlaneGraph = field(default_factory=PlaneGraph)

    @staticmethod
    def empty() -> NodePoses:
        return NodePoses(
            np.zeros((0, 4, 4)), np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.int64)
        )

    def __len__(self) -> int:
        return len(self.components)

    @property
    def is_active(self) -> Array:
        return np.asarray(self.successors < 0)

    def pose(self, node: int) -> Pose:
        return Pose.from_matrix(self.poses[node])

    def in_map(self, location: MapLocation) -> UncertainPose:
        return UncertainPose(
            self.pose(location.node) @ location.pose.mean, location.pose.covariance
        )

    def relative_to(self, node: int, pose: UncertainPose) -> MapLocation:
        return MapLocation(
            node, UncertainPose(self.pose(node).inverse() @ pose.mean, pose.covariance)
        )

    def in_component_of(self, node: int) -> Array:
        """A flag for each node: whether it is in the same component."""
        return np.asarray(self.components == self.components[node])

    def members(self, component: int) -> list[int]:
        """The nodes of a component whose views are in use."""
        return np.flatnonzero((self.components == component) & self.is_active).tolist()

    def offsets(self, pose: Pose) -> tuple[Array, Array]:
        """Each node's distance and angle from a pose."""
        distances = np.linalg.norm(self.poses[:, :3, 3] - pose.translation, axis=1)
        traces = np.einsum("nij,ij->n", self.poses[:, :3, :3], pose.rotation)
        return distances, np.arccos(np.clip((traces - 1.0) / 2.0, -1.0, 1.0))

    def covisible(self, pose: Pose, depth: float, among: Array, count: int) -> list[int]:
        """The flagged nodes likeliest to see what a camera at `pose` sees `depth` ahead."""
        positions, axes = self.poses[:, :3, 3] - pose.translation, self.poses[:, :3, 2]
        foci = positions + self.ranges[:, None] * axes - depth * pose.rotation[:, 2]
        squares = np.einsum("ij,ij->i", foci, foci) + np.einsum("ij,ij->i", positions, positions)
        near = np.flatnonzero(among & self.is_active & (squares < (2.0 * depth + 2.0) ** 2))
        return near[np.argsort(squares[near], kind="stable")[:count]].tolist()

    def with_node(self, pose: Pose, component: int, depth: float) -> NodePoses:
        return NodePoses(
            np.concatenate((self.poses, pose.matrix()[None])),
            np.append(self.components, component),
            np.append(self.ranges, depth),
            np.append(self.successors, -1),
            self.planes,
        )

    def with_successor(self, node: int, successor: int) -> NodePoses:
        successors = self.successors.copy()
        successors[node] = successor
        return replace(self, successors=successors)

    def revised(self, earlier: NodePoses) -> NodePoses:
        """With new poses for the first nodes. The later ones move with their component."""
        count = len(earlier)
        poses = np.concatenate((earlier.poses, self.poses[count:]))
        components = np.concatenate((earlier.components, self.components[count:]))
        for component in {each for each in self.components[count:].tolist() if each < count}:
            last = np.flatnonzero(self.components[:count] == component)[-1]
            later = count + np.flatnonzero(self.components[count:] == component)
            poses[later] = (earlier.pose(last) @ self.pose(last).inverse()).matrix() @ poses[later]
            components[later] = earlier.components[last]
        return replace(self, poses=poses, components=components)

    def joined(self, edge: Edge) -> NodePoses:
        """With the younger of the edge's two components moved into the frame of the older."""
        first, second = self.components[[edge.first, edge.second]]
        move = self.pose(edge.first) @ edge.pose.mean @ self.pose(edge.second).inverse()
        is_moved, poses = self.components == max(first, second), self.poses.copy()
        poses[is_moved] = (move if first < second else move.inverse()).matrix() @ poses[is_moved]
        components = np.where(is_moved, min(first, second), self.components)
        return replace(self, poses=poses, components=components)
