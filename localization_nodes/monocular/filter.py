"""EKF-SLAM over the robot and point features in inverse depth."""

import math

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import UncertainPose
from localization_nodes.monocular.bearings import Bearings
from localization_nodes.monocular.state import (
    ANCHOR,
    DIRECTION,
    FEATURE_SIZE,
    HEIGHT,
    INVERSE_DEPTH,
    MOUNT_YAW,
    PITCH,
    ROBOT_SIZE,
    TIME_OFFSET,
    TURN_SCALE,
    YAW,
    YAW_DRIFT,
    columns_of,
    euler_axes,
    features_of,
    lines_of_sight,
    pose_of,
    rotation_jacobians,
    scale_gauge,
    scale_nullspace,
    yaw_nullspace,
)
from localization_nodes.settings.registration import WheelSettings

_MAX_INNOVATION_CHI2 = 13.8  # Chi-squared with two degrees of freedom, at 99.9%.
INITIAL_INVERSE_DEPTH, _INVERSE_DEPTH_DEVIATION = 0.4, 0.6  # Per metre: from 0.6 m to infinity.
_TURN_SCALE_DEVIATION, _YAW_DRIFT_DEVIATION, _TIME_OFFSET_DEVIATION = 0.05, 0.03, 0.1
_FLOOR_CORRELATION_LENGTH = 0.5  # Metres after which the floor's tilt is unrelated to what it was.
_BEHIND_CAMERA_ERROR = 1e4
_NEGATIVE_DEPTH_SIGMAS = 2.0  # Deviations by which an inverse depth may lie below zero.
_SIDE_SLIP_SHARE = 0.05  # Of a rolling wheel's variance, the share that it has sideways too.
_MOUNT_YAW_DEVIATION = 0.03
# Carried in full, moving points can spin the estimate away; not carried, the scale sets too early.
_SCALE_GAUGE_GAIN = 0.5


class InverseDepthFilter:
    """The world frame is the base's at the start. `lever` is the camera's position on the base."""

    def __init__(
        self, wheels: WheelSettings, scale_deviation: float, lever: Array, is_level: bool = False
    ) -> None:
        self._scale_variance = scale_deviation**2  # Of the wheels, which no image can check.
        self._wheels, self._lever = wheels, lever
        tilts = np.array([0.7, 1.4 / wheels.track, 1.2 / wheels.caster_distance])
        self._floor = (0.0 if is_level else wheels.floor_deviation * tilts) ** 2 * np.ones(3)
        self.state = np.zeros(ROBOT_SIZE)
        calibration_variances = np.square(
            (_TURN_SCALE_DEVIATION, _YAW_DRIFT_DEVIATION, _TIME_OFFSET_DEVIATION, 0.0)
        )
        # At the start the wheels' heading, the yaw plus the mount's, is zero by definition.
        mount_yaw = np.zeros(ROBOT_SIZE)
        mount_yaw[[YAW, MOUNT_YAW]] = -_MOUNT_YAW_DEVIATION, _MOUNT_YAW_DEVIATION
        self.covariance = np.diag([0.0, 0.0, *self._floor, 0.0, *calibration_variances]) + np.outer(
            mount_yaw, mount_yaw
        )

    @property
    def pose(self) -> UncertainPose:
        state, axes = self.state[:ROBOT_SIZE].copy(), np.eye(6, ROBOT_SIZE)
        state[YAW] += state[MOUNT_YAW]
        axes[3:, 3:6], axes[5, MOUNT_YAW] = euler_axes(state), 1.0
        covariance = axes @ self.covariance[:ROBOT_SIZE, :ROBOT_SIZE] @ axes.T
        covariance[:3, :3] += self._scale_variance * np.outer(self.state[:3], self.state[:3])
        return UncertainPose.from_parent_axes(pose_of(state), covariance)

    def predict(self, forward: float, left: float, turn: float, rate_change: float) -> None:
        """Move by a step of the wheels, given in the base's frame before it.

        `rate_change` is by how much their turn rate differs from that of the step before.
        """
        state, wheels, distance = self.state, self._wheels, math.hypot(forward, left)
        yaw_correction = (
            state[TURN_SCALE] * turn + state[YAW_DRIFT] * forward - state[TIME_OFFSET] * rate_change
        )
        heading = state[YAW] + state[MOUNT_YAW] + yaw_correction / 2
        cos, sin = math.cos(heading), math.sin(heading)
        dx, dy = cos * forward - sin * left, sin * forward + cos * left
        rolled = distance + 0.5 * wheels.track * abs(turn)
        decay, floor = math.exp(-rolled / _FLOOR_CORRELATION_LENGTH), np.arange(HEIGHT, PITCH + 1)
        state[:2] += dx, dy
        state[YAW] += turn + yaw_correction
        state[floor] *= decay

        by_turn = np.zeros(ROBOT_SIZE)
        by_turn[[0, 1, YAW]] = -dy / 2, dx / 2, 1.0
        transition = np.eye(ROBOT_SIZE)
        transition[:2, YAW] = transition[:2, MOUNT_YAW] = -dy, dx
        transition[floor, floor] = decay
        transition[:, TURN_SCALE] += turn * by_turn
        transition[:, YAW_DRIFT] += forward * by_turn
        transition[:, TIME_OFFSET] -= rate_change * by_turn
        noise = np.outer(by_turn, by_turn) * (
            wheels.heading_variance_per_metre * distance
            + wheels.heading_variance_per_radian * abs(turn)
        )
        along, across = np.array([cos, sin]), np.array([-sin, cos])
        slid = rolled - (1.0 - _SIDE_SLIP_SHARE) * abs(forward)
        noise[:2, :2] += wheels.position_variance_per_metre * (
            rolled * np.outer(along, along) + slid * np.outer(across, across)
        )
        noise[floor, floor] += (1.0 - decay**2) * self._floor
        self.covariance[:ROBOT_SIZE] = transition @ self.covariance[:ROBOT_SIZE]
        self.covariance[:, :ROBOT_SIZE] = self.covariance[:, :ROBOT_SIZE] @ transition.T
        self.covariance[:ROBOT_SIZE, :ROBOT_SIZE] += noise

    def update(self, slots: Array, seen: Bearings) -> Array:
        """Correct the state with the features in `slots`. Gives the mask of inliers."""
        errors, jacobian = self._linearize(slots, seen)
        cross_covariance = jacobian @ self.covariance
        innovation = cross_covariance @ jacobian.T + np.eye(len(errors))
        inliers, inverse_depth = (
            _jointly_compatible(errors, innovation),
            columns_of(slots)[:, INVERSE_DEPTH],
        )
        while inliers.any():
            rows = np.repeat(inliers, 2)
            gain = cho_solve(cho_factor(innovation[np.ix_(rows, rows)]), cross_covariance[rows]).T
            step, covariance = -gain @ errors[rows], self.covariance - gain @ cross_covariance[rows]
            # What lies beyond infinity is moving. Accepted, it would turn the robot instead.
            margins = _NEGATIVE_DEPTH_SIGMAS * np.sqrt(np.abs(covariance.diagonal()[inverse_depth]))
            is_beyond = inliers & ((self.state + step)[inverse_depth] < -margins)
            if not is_beyond.any():
                self._correct(step, covariance)
                break
            inliers &= ~is_beyond
        return inliers

    def _correct(self, step: Array, covariance: Array) -> None:
        """The world's yaw and scale are unobservable. Moving their null space along with the
        estimate keeps the linearization from adding information about them."""
        self.state += step
        moved = np.column_stack((yaw_nullspace(step), _SCALE_GAUGE_GAIN * scale_nullspace(step)))
        gauges = np.vstack((np.eye(1, len(step), YAW), scale_gauge(self.state, covariance)))
        shared = gauges @ covariance
        covariance += moved @ (2.0 * shared + shared @ gauges.T @ moved.T)
        self.covariance = (covariance + covariance.T) / 2

    def add_track_noise(self, radians: float) -> None:
        """Let every feature wander by this angle, as a corner does that is tracked step by step."""
        directions = columns_of(np.arange(len(features_of(self.state))))[:, DIRECTION].ravel()
        self.covariance[directions, directions] += radians**2

    def expected(self, slots: Array) -> Array:
        """Unit directions (n, 3) along the base's axes."""
        return lines_of_sight(self.state, slots, self._lever)[0]

    def add(self, seen: Bearings) -> None:
        """Append features at an unknown distance."""
        pose, count, size = pose_of(self.state), len(seen), len(self.state)
        arm, directions = pose.rotation @ self._lever, seen.directions @ pose.rotation.T
        features, by_pose = np.zeros((count, FEATURE_SIZE)), np.zeros((count, FEATURE_SIZE, 6))
        features[:, ANCHOR], features[:, DIRECTION] = pose.translation + arm, directions
        features[:, INVERSE_DEPTH] = INITIAL_INVERSE_DEPTH
        by_pose[:, ANCHOR, :3], by_pose[:, ANCHOR, 3:] = (
            np.eye(3),
            rotation_jacobians(self.state, arm[None]),
        )
        by_pose[:, DIRECTION, 3:] = rotation_jacobians(self.state, directions)
        stacked = by_pose.reshape(-1, 6)

        shared = stacked @ self.covariance[:6]
        self.state = np.append(self.state, features)
        self.covariance = np.block(
            [[self.covariance, shared.T], [shared, shared[:, :6] @ stacked.T]]
        )
        noise_roots = pose.rotation @ np.linalg.pinv(seen.whiteners)
        for start, root in zip(
            range(size, len(self.state), FEATURE_SIZE), noise_roots, strict=True
        ):
            own = self.covariance[start : start + FEATURE_SIZE, start : start + FEATURE_SIZE]
            own[DIRECTION, DIRECTION] += root @ root.T
            own[INVERSE_DEPTH, INVERSE_DEPTH] += _INVERSE_DEPTH_DEVIATION**2

    def keep(self, slots: Array) -> None:
        """Forget all other features; these become slots 0, 1, 2, ..."""
        columns = np.append(np.arange(ROBOT_SIZE), columns_of(slots))
        self.state, self.covariance = self.state[columns], self.covariance[np.ix_(columns, columns)]

    def points(self) -> tuple[Array, Array]:
        """Positions (n, 3) and covariances (n, 3, 3); NaN while a feature may be at infinity."""
        features = features_of(self.state)
        columns = columns_of(np.arange(len(features)))
        own = self.covariance[columns[:, :, None], columns[:, None]]
        is_near = features[:, INVERSE_DEPTH] > 4.0 * np.sqrt(
            np.abs(own[:, INVERSE_DEPTH, INVERSE_DEPTH])
        )
        ranges = 1.0 / np.where(is_near, features[:, INVERSE_DEPTH], np.nan)[:, None]
        offsets = ranges * features[:, DIRECTION]
        jacobian = np.zeros((len(features), 3, FEATURE_SIZE))
        jacobian[:, :, ANCHOR], jacobian[:, :, DIRECTION] = np.eye(3), ranges[..., None] * np.eye(3)
        jacobian[:, :, INVERSE_DEPTH] = -ranges * offsets
        points = features[:, ANCHOR] + offsets
        by_scale = self._scale_variance * points[:, :, None] * points[:, None]
        return points, jacobian @ own @ jacobian.transpose(0, 2, 1) + by_scale

    def _linearize(self, slots: Array, seen: Bearings) -> tuple[Array, Array]:
        """Errors (2n,) in deviations, and their derivatives by the state."""
        state = self.state
        directions, by_pose, by_feature = lines_of_sight(state, slots, self._lever)
        jacobian, each = np.zeros((len(slots), 2, len(state))), np.arange(len(slots))[:, None]
        jacobian[:, :, :6] = seen.whiteners @ by_pose
        jacobian[each, :, columns_of(slots)] = (seen.whiteners @ by_feature).transpose(0, 2, 1)
        errors = (seen.whiteners @ directions[..., None])[..., 0]
        # Exactly behind, a feature would have no error at all.
        errors[np.sum(directions * seen.directions, axis=1) < 0.0] = _BEHIND_CAMERA_ERROR
        return errors.ravel(), jacobian.reshape(-1, len(state))


def _jointly_compatible(errors: Array, covariance: Array) -> Array:
    """A leave-one-out Mahalanobis test of each feature, dropping the worst until all pass.

    The wheels alone would leave a gate many pixels wide.
    """
    count = len(errors) // 2
    information, kept = np.linalg.inv(covariance), np.ones(count, bool)
    while kept.any():
        members = np.flatnonzero(kept)
        weighted_errors = (information @ errors).reshape(count, 2, 1)[members]
        blocks = information.reshape(count, 2, count, 2)[members, :, members]
        chi2 = np.sum(weighted_errors * np.linalg.solve(blocks, weighted_errors), axis=(1, 2))
        worst = chi2.argmax()
        if chi2[worst] < _MAX_INNOVATION_CHI2:
            break
        rows = information[2 * members[worst] : 2 * members[worst] + 2]
        information = information - rows.T @ np.linalg.solve(blocks[worst], rows)
        kept[members[worst]] = False
    return kept
