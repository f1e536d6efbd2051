"""Plane landmarks as variables of the pose graph.

A plane is the xy plane of a pose, and its factors are edges that leave the other three degrees of
freedom open. So the optimizer needs no other kind of factor.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.geometry.rotation import rotation_from_vector, skew
from localization_nodes.mapping.graph.elements import Edge, EdgeKind, NodePoses, PlaneSighting
from localization_nodes.mapping.graph.optimization import optimize
from localization_nodes.self_calibration.landmarks import SQUARENESS

_OPEN_METRES, _OPEN_RADIANS, _HELD = 10.0**2, 1.0, 1e-3**2  # Variances.
# From the height and the slopes along x and y, to the error of a pose.
_FROM_SLOPES = np.array([[0, 0, 0], [0, 0, 0], [1, 0, 0], [0, 0, 1], [0, -1, 0], [0, 0, 0.0]])
_IN_PLANE = np.diag([_OPEN_METRES, _OPEN_METRES, 0.0, 0.0, 0.0, _OPEN_RADIANS])
_MAX_LINEAR_TURN = 0.2  # Radians.
_Z = np.array([0.0, 0.0, 1.0])


def optimize_with_planes(node_poses: NodePoses, edges: Sequence[Edge]) -> Array:
    """A component that starts on a floor keeps the place and heading of its first base, with the
    floor at z = 0. Any other keeps the pose of its first node."""
    poses = _optimize_once(node_poses, edges)
    # A plane's factors lean towards where they were set up, which tells after a large turn.
    traces = np.einsum("nij,nij->n", poses[:, :3, :3], node_poses.poses[:, :3, :3])
    if node_poses.planes.sightings and traces.min() < 1.0 + 2.0 * np.cos(_MAX_LINEAR_TURN):
        return _optimize_once(replace(node_poses, poses=poses), edges)
    return poses


def _optimize_once(node_poses: NodePoses, edges: Sequence[Edge]) -> Array:
    planes, count = node_poses.planes, len(node_poses)
    fixed = set(node_poses.components.tolist())
    sightings = [each for each in planes.sightings if each.node < count]
    if not sightings:
        return optimize(node_poses.poses, edges, fixed)
    world, poses, factors = count, [Pose.identity()], list(edges)
    seen, variables = Counter(each.landmark for each in sightings), {}
    for landmark, (first, mount) in planes.grounds.items():
        if first in fixed:
            fixed.remove(first)
            variables[landmark], origin = world, _origin(node_poses.pose(first), mount)
            factors.append(Edge(world, first, origin, EdgeKind.ODOMETRY))

    for sighting in sightings:
        node, landmark = node_poses.pose(sighting.node), sighting.landmark
        if landmark not in variables and seen[landmark] > 1:
            variables[landmark] = count + len(poses)
            poses.append(node @ sighting.frame)
            if landmark in planes.grounds:
                level = _square(poses[-1], is_parallel=True)
                factors.append(Edge(world, variables[landmark], level, EdgeKind.OVERLAP))
        if variable := variables.get(landmark):
            measured = _coplanar(node.inverse() @ poses[variable - count], sighting)
            factors.append(Edge(sighting.node, variable, measured, EdgeKind.OVERLAP))

    for (older, newer), is_parallel in planes.relations.items():
        if older in variables and newer in variables:
            first, second = variables[older], variables[newer]
            measured = _square(poses[first - count].inverse() @ poses[second - count], is_parallel)
            factors.append(Edge(first, second, measured, EdgeKind.OVERLAP))
    matrices = np.concatenate((node_poses.poses, [pose.matrix() for pose in poses]))
    return optimize(matrices, factors, fixed | {world})[:count]


def _turning(source: Array, target: Array) -> Array:
    """The smallest rotation between two unit vectors that are less than a right angle apart."""
    axis = skew(source.copy()) @ target
    sine = float(np.sqrt(axis @ axis))
    return rotation_from_vector(axis * (np.arctan2(sine, source @ target) / max(sine, 1e-12)))


def _coplanar(landmark: Pose, sighting: PlaneSighting) -> UncertainPose:
    """The `landmark`, in the node's frame, moved onto the plane that was seen."""
    local = sighting.frame.inverse() @ landmark
    rotation = _turning(local.rotation[:, 2], _Z) @ local.rotation
    on_plane = UncertainPose.exact(Pose(rotation, local.translation * (1.0, 1.0, 0.0)))
    covariance = _FROM_SLOPES @ sighting.covariance @ _FROM_SLOPES.T + _IN_PLANE
    return UncertainPose(sighting.frame, covariance) @ on_plane


def _square(relative: Pose, is_parallel: bool) -> UncertainPose:
    """One plane in the frame of another, turned to be parallel or perpendicular to it."""
    normal = relative.rotation[:, 2]
    target = _Z * np.sign(normal[2]) if is_parallel else normal * (1.0, 1.0, 0.0)
    rotation = _turning(normal, target / np.linalg.norm(target)) @ relative.rotation
    axis = skew(_Z) @ rotation[2]
    held = np.diag([1.0, 1.0, 0.0]) if is_parallel else np.outer(axis, axis)
    covariance = _OPEN_METRES * np.eye(6)
    covariance[3:, 3:] = SQUARENESS**2 * held + _OPEN_RADIANS * (np.eye(3) - held)
    return UncertainPose(Pose(rotation, relative.translation), covariance)


def _origin(node: Pose, mount: Pose) -> UncertainPose:
    """Holds the base's x, y and heading, and leaves its height and tilt to the floor."""
    base = node @ mount.inverse()
    level = Pose.from_euler(base.translation * (1.0, 1.0, 0.0), 0.0, 0.0, base.euler()[2])
    covariance = np.diag([_HELD, _HELD, _OPEN_METRES, _OPEN_RADIANS, _OPEN_RADIANS, _HELD])
    return UncertainPose(level, covariance) @ UncertainPose.exact(mount)
