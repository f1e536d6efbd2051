"""The layout of the state, and the geometry of a feature in inverse depth.

The robot comes first: position, roll, pitch and yaw, then the wheels' relative error in turns,
their turn per metre, the seconds by which the images trail them, and the error of the mount's yaw.
Each feature has the anchor it was first seen from, its direction from there,
and the inverse of its distance. That form stays nearly linear while the distance is unknown.
"""

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose

HEIGHT, ROLL, PITCH, YAW, TURN_SCALE, YAW_DRIFT, TIME_OFFSET, MOUNT_YAW = range(2, 10)
ROBOT_SIZE, FEATURE_SIZE = 10, 7
ANCHOR, DIRECTION, INVERSE_DEPTH = slice(0, 3), slice(3, 6), 6


def pose_of(state: Array) -> Pose:
    return Pose.from_euler(state[:3], *state[3:6])


def features_of(state: Array) -> Array:
    """A view (n, 7)."""
    return state[ROBOT_SIZE:].reshape(-1, FEATURE_SIZE)


def columns_of(slots: Array) -> Array:
    """The places (n, 7) of these features in the state."""
    return np.asarray(ROBOT_SIZE + FEATURE_SIZE * slots[:, None] + np.arange(FEATURE_SIZE))


def euler_axes(state: Array) -> Array:
    """The world axes, as columns, about which roll, pitch and yaw turn."""
    cos, sin, level = np.cos(state[YAW]), np.sin(state[YAW]), np.cos(state[PITCH])
    return np.array(
        [[cos * level, -sin, 0.0], [sin * level, cos, 0.0], [-np.sin(state[PITCH]), 0.0, 1.0]]
    )


def rotation_jacobians(state: Array, vectors: Array) -> Array:
    """How world vectors (n, 3) that turn with the robot change with its three angles (n, 3, 3)."""
    return np.asarray(np.cross(euler_axes(state).T, vectors[:, None]).transpose(0, 2, 1))


def lines_of_sight(state: Array, slots: Array, lever: Array) -> tuple[Array, Array, Array]:
    """Unit directions (n, 3) along the base's axes, from a camera at `lever` on the base.

    Also their derivatives by the robot's pose (n, 3, 6) and by each feature (n, 3, 7).
    """
    pose, features = pose_of(state), features_of(state)[slots]
    arm, inverse_depth = pose.rotation @ lever, features[:, INVERSE_DEPTH, None]
    baselines = features[:, ANCHOR] - pose.translation - arm
    sights = inverse_depth * baselines + features[:, DIRECTION]
    lengths = np.linalg.norm(sights, axis=1, keepdims=True)
    directions = sights / lengths @ pose.rotation
    by_sight = (np.eye(3) - directions[:, :, None] * directions[:, None]) @ pose.rotation.T
    by_sight /= lengths[..., None]
    by_anchor = inverse_depth[..., None] * by_sight
    by_angles = -by_sight @ rotation_jacobians(state, sights + inverse_depth * arm)
    return (
        directions,
        np.concatenate((-by_anchor, by_angles), axis=2),
        np.concatenate((by_anchor, by_sight, by_sight @ baselines[..., None]), axis=2),
    )


def yaw_nullspace(state: Array) -> Array:
    """How positions and directions change when the whole world turns about the vertical."""
    change = np.zeros(len(state))
    change[:2] = -state[1], state[0]
    features, changes = features_of(state), features_of(change)
    changes[:, [0, 3]], changes[:, [1, 4]] = -features[:, [1, 4]], features[:, [0, 3]]
    return change


def scale_nullspace(state: Array) -> Array:
    """How the state changes when the whole world grows."""
    change = np.zeros(len(state))
    change[:3] = state[:3]
    features, changes = features_of(state), features_of(change)
    changes[:, ANCHOR], changes[:, INVERSE_DEPTH] = features[:, ANCHOR], -features[:, INVERSE_DEPTH]
    return change


def scale_gauge(state: Array, covariance: Array) -> Array:
    """The weights that read the error of scale off an error of the state, by inverse depths."""
    gauge, inverse_depth = np.zeros(len(state)), features_of(state)[:, INVERSE_DEPTH]
    weights = inverse_depth / features_of(covariance.diagonal())[:, INVERSE_DEPTH]
    features_of(gauge)[:, INVERSE_DEPTH] = -weights / (weights @ inverse_depth + 1.0)
    return gauge
