"""The layout of the state, and the geometry of a feature in inverse depth.

The robot comes first: position, roll, pitch and yaw, then the wheels' relative error in turns,
their turn per metre, the seconds by which the images trail them, and the angle by which the robot
seems to crab because the camera is not mounted quite as stated.
Each feature has the anchor it was first seen from, its direction from there,
and the inverse of its distance. That form stays nearly linear while the distance is unknown.
"""

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose

HEIGHT, ROLL, PITCH, YAW, TURN_ERROR, VEER, LAG, CRAB = range(2, 10)
ROBOT, FEATURE = 10, 7
ANCHOR, DIRECTION, NEARNESS = slice(0, 3), slice(3, 6), 6


def pose_of(state: Array) -> Pose:
    return Pose.from_euler(state[:3], *state[3:6])


def features_of(state: Array) -> Array:
    """A view (n, 7)."""
    return state[ROBOT:].reshape(-1, FEATURE)


def columns_of(slots: Array) -> Array:
    """The places (n, 7) of these features in the state."""
    return np.asarray(ROBOT + FEATURE * slots[:, None] + np.arange(FEATURE))


def euler_axes(state: Array) -> Array:
    """The world axes, as columns, about which roll, pitch and yaw turn."""
    cos, sin, level = np.cos(state[YAW]), np.sin(state[YAW]), np.cos(state[PITCH])
    return np.array(
        [[cos * level, -sin, 0.0], [sin * level, cos, 0.0], [-np.sin(state[PITCH]), 0.0, 1.0]]
    )


def swings(state: Array, vectors: Array) -> Array:
    """How world vectors (n, 3) that turn with the robot change with its three angles (n, 3, 3)."""
    return np.asarray(np.cross(euler_axes(state).T, vectors[:, None]).transpose(0, 2, 1))


def lines_of_sight(state: Array, slots: Array, lever: Array) -> tuple[Array, Array, Array]:
    """Unit directions (n, 3) along the base's axes, from a camera at `lever` on the base.

    Also their derivatives by the robot's pose (n, 3, 6) and by each feature (n, 3, 7).
    """
    pose, features = pose_of(state), features_of(state)[slots]
    arm, nearness = pose.rotation @ lever, features[:, NEARNESS, None]
    baselines = features[:, ANCHOR] - pose.translation - arm
    sights = nearness * baselines + features[:, DIRECTION]
    lengths = np.linalg.norm(sights, axis=1, keepdims=True)
    directions = sights / lengths @ pose.rotation
    by_sight = (np.eye(3) - directions[:, :, None] * directions[:, None]) @ pose.rotation.T
    by_sight /= lengths[..., None]
    by_anchor = nearness[..., None] * by_sight
    by_angles = -by_sight @ swings(state, sights + nearness * arm)
    return (
        directions,
        np.concatenate((-by_anchor, by_angles), axis=2),
        np.concatenate((by_anchor, by_sight, by_sight @ baselines[..., None]), axis=2),
    )


def world_turn(state: Array) -> Array:
    """How positions and directions change when the whole world turns about the vertical."""
    change = np.zeros(len(state))
    change[:2] = -state[1], state[0]
    features, changes = features_of(state), features_of(change)
    changes[:, [0, 3]], changes[:, [1, 4]] = -features[:, [1, 4]], features[:, [0, 3]]
    return change


def world_growth(state: Array) -> Array:
    """How the state changes when the whole world grows."""
    change = np.zeros(len(state))
    change[:3] = state[:3]
    features, changes = features_of(state), features_of(change)
    changes[:, ANCHOR], changes[:, NEARNESS] = features[:, ANCHOR], -features[:, NEARNESS]
    return change


def scale_gauge(state: Array, covariance: Array) -> Array:
    """The weights that read the error of scale off an error of the state, by its nearnesses."""
    gauge, nearness = np.zeros(len(state)), features_of(state)[:, NEARNESS]
    weights = nearness / features_of(covariance.diagonal())[:, NEARNESS]
    features_of(gauge)[:, NEARNESS] = -weights / (weights @ nearness + 1.0)
    return gauge
