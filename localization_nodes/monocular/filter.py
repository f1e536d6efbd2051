"""The extended Kalman filter over the robot and its features."""

import math

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import UncertainPose
from localization_nodes.monocular.bearings import Bearings
from localization_nodes.monocular.state import (
    ANCHOR,
    CRAB,
    DIRECTION,
    FEATURE,
    HEIGHT,
    LAG,
    NEARNESS,
    PITCH,
    ROBOT,
    TURN_ERROR,
    VEER,
    YAW,
    columns_of,
    euler_axes,
    features_of,
    lines_of_sight,
    pose_of,
    scale_gauge,
    swings,
    world_growth,
    world_turn,
)
from localization_nodes.settings.registration import WheelSettings

_GATE = 13.8  # Chi-squared with two degrees of freedom, at 99.9%.
_FIRST_NEARNESS, _NEARNESS_DEVIATION = 0.4, 0.6  # Per metre: from 0.6 m to infinity.
_TURN_ERROR_DEVIATION, _VEER_DEVIATION, _LAG_DEVIATION = 0.05, 0.03, 0.1
_BUMP_LENGTH = 0.5  # Metres after which the floor's tilt is unrelated to what it was.
_SCALE_DEVIATION = 0.015  # Of the wheels, which no image can check.
_BEHIND = 1e4
_BEYOND = 2.0  # Deviations by which a nearness may lie below zero.
_SIDE_SLIP = 0.05  # Of a rolling wheel's variance, the share that it has sideways too.
_CRAB_DEVIATION = 0.03
# Carried in full, moving points can spin the estimate away; not carried, the scale sets too early.
_SCALE_CARRIED = 0.5


class InverseDepthFilter:
    """The world frame is the base's at the start. `lever` is the camera's position on the base."""

    def __init__(self, wheels: WheelSettings, lever: Array, is_level: bool = False) -> None:
        self._wheels, self._lever = wheels, lever
        tilts = np.array([0.7, 1.4 / wheels.track, 1.2 / wheels.caster_distance])
        self._floor = (0.0 if is_level else wheels.floor_deviation * tilts) ** 2 * np.ones(3)
        self.state = np.zeros(ROBOT)
        faults = np.square((_TURN_ERROR_DEVIATION, _VEER_DEVIATION, _LAG_DEVIATION, 0.0))
        # At the start the wheels' heading, which is the yaw plus the crab, is zero by definition.
        crab = np.zeros(ROBOT)
        crab[[YAW, CRAB]] = -_CRAB_DEVIATION, _CRAB_DEVIATION
        self.covariance = np.diag([0.0, 0.0, *self._floor, 0.0, *faults]) + np.outer(crab, crab)

    @property
    def pose(self) -> UncertainPose:
        state, axes = self.state[:ROBOT].copy(), np.eye(6, ROBOT)
        state[YAW] += state[CRAB]
        axes[3:, 3:6], axes[5, CRAB] = euler_axes(state), 1.0
        covariance = axes @ self.covariance[:ROBOT, :ROBOT] @ axes.T
        covariance[:3, :3] += _SCALE_DEVIATION**2 * np.outer(self.state[:3], self.state[:3])
        return UncertainPose.from_parent_axes(pose_of(state), covariance)

    def predict(self, forward: float, left: float, turn: float, rate_change: float) -> None:
        """Move by a step of the wheels, given in the base's frame before it.

        `rate_change` is by how much their turn rate differs from that of the step before.
        """
        state, wheels, distance = self.state, self._wheels, math.hypot(forward, left)
        mending = state[TURN_ERROR] * turn + state[VEER] * forward - state[LAG] * rate_change
        heading = state[YAW] + state[CRAB] + mending / 2
        cos, sin = math.cos(heading), math.sin(heading)
        dx, dy = cos * forward - sin * left, sin * forward + cos * left
        rolled = distance + 0.5 * wheels.track * abs(turn)
        memory, floor = math.exp(-rolled / _BUMP_LENGTH), np.arange(HEIGHT, PITCH + 1)
        state[:2] += dx, dy
        state[YAW] += turn + mending
        state[floor] *= memory

        by_turn = np.zeros(ROBOT)
        by_turn[[0, 1, YAW]] = -dy / 2, dx / 2, 1.0
        carry = np.eye(ROBOT)
        carry[:2, YAW] = carry[:2, CRAB] = -dy, dx
        carry[floor, floor] = memory
        carry[:, TURN_ERROR] += turn * by_turn
        carry[:, VEER] += forward * by_turn
        carry[:, LAG] -= rate_change * by_turn
        noise = np.outer(by_turn, by_turn) * (
            wheels.heading_variance_per_metre * distance
            + wheels.heading_variance_per_radian * abs(turn)
        )
        along, across = np.array([cos, sin]), np.array([-sin, cos])
        slid = rolled - (1.0 - _SIDE_SLIP) * abs(forward)
        noise[:2, :2] += wheels.position_variance_per_metre * (
            rolled * np.outer(along, along) + slid * np.outer(across, across)
        )
        noise[floor, floor] += (1.0 - memory**2) * self._floor
        self.covariance[:ROBOT] = carry @ self.covariance[:ROBOT]
        self.covariance[:, :ROBOT] = self.covariance[:, :ROBOT] @ carry.T
        self.covariance[:ROBOT, :ROBOT] += noise

    def update(self, slots: Array, seen: Bearings) -> Array:
        """Correct the state with the features in `slots`. Gives the mask of those believed."""
        errors, jacobian = self._linearize(slots, seen)
        spread = jacobian @ self.covariance
        innovation = spread @ jacobian.T + np.eye(len(errors))
        believed, nearness = _consistent(errors, innovation), columns_of(slots)[:, NEARNESS]
        while believed.any():
            rows = np.repeat(believed, 2)
            gain = cho_solve(cho_factor(innovation[np.ix_(rows, rows)]), spread[rows]).T
            step, covariance = -gain @ errors[rows], self.covariance - gain @ spread[rows]
            # What lies beyond infinity is moving. Believed, it would turn the robot instead.
            margins = _BEYOND * np.sqrt(np.abs(covariance.diagonal()[nearness]))
            is_beyond = believed & ((self.state + step)[nearness] < -margins)
            if not is_beyond.any():
                self._correct(step, covariance)
                break
            believed &= ~is_beyond
        return believed

    def _correct(self, step: Array, covariance: Array) -> None:
        """No image tells the world's heading or scale. Carrying these blind directions along with
        the estimate keeps the filter from believing that one did."""
        self.state += step
        moved = np.column_stack((world_turn(step), _SCALE_CARRIED * world_growth(step)))
        gauges = np.vstack((np.eye(1, len(step), YAW), scale_gauge(self.state, covariance)))
        shared = gauges @ covariance
        covariance += moved @ (2.0 * shared + shared @ gauges.T @ moved.T)
        self.covariance = (covariance + covariance.T) / 2

    def loosen(self, radians: float) -> None:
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
        features, by_pose = np.zeros((count, FEATURE)), np.zeros((count, FEATURE, 6))
        features[:, ANCHOR], features[:, DIRECTION] = pose.translation + arm, directions
        features[:, NEARNESS] = _FIRST_NEARNESS
        by_pose[:, ANCHOR, :3], by_pose[:, ANCHOR, 3:] = np.eye(3), swings(self.state, arm[None])
        by_pose[:, DIRECTION, 3:] = swings(self.state, directions)
        stacked = by_pose.reshape(-1, 6)

        shared = stacked @ self.covariance[:6]
        self.state = np.append(self.state, features)
        self.covariance = np.block(
            [[self.covariance, shared.T], [shared, shared[:, :6] @ stacked.T]]
        )
        blurs = pose.rotation @ np.linalg.pinv(seen.whiteners)
        for start, blur in zip(range(size, len(self.state), FEATURE), blurs, strict=True):
            own = self.covariance[start : start + FEATURE, start : start + FEATURE]
            own[DIRECTION, DIRECTION] += blur @ blur.T
            own[NEARNESS, NEARNESS] += _NEARNESS_DEVIATION**2

    def keep(self, slots: Array) -> None:
        """Forget all other features; these become slots 0, 1, 2, ..."""
        columns = np.append(np.arange(ROBOT), columns_of(slots))
        self.state, self.covariance = self.state[columns], self.covariance[np.ix_(columns, columns)]

    def points(self) -> tuple[Array, Array]:
        """Positions (n, 3) and covariances (n, 3, 3); NaN while a feature may be at infinity."""
        features = features_of(self.state)
        columns = columns_of(np.arange(len(features)))
        own = self.covariance[columns[:, :, None], columns[:, None]]
        is_near = features[:, NEARNESS] > 4.0 * np.sqrt(np.abs(own[:, NEARNESS, NEARNESS]))
        ranges = 1.0 / np.where(is_near, features[:, NEARNESS], np.nan)[:, None]
        offsets = ranges * features[:, DIRECTION]
        jacobian = np.zeros((len(features), 3, FEATURE))
        jacobian[:, :, ANCHOR], jacobian[:, :, DIRECTION] = np.eye(3), ranges[..., None] * np.eye(3)
        jacobian[:, :, NEARNESS] = -ranges * offsets
        points = features[:, ANCHOR] + offsets
        by_scale = _SCALE_DEVIATION**2 * points[:, :, None] * points[:, None]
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
        errors[np.sum(directions * seen.directions, axis=1) < 0.0] = _BEHIND
        return errors.ravel(), jacobian.reshape(-1, len(state))


def _consistent(errors: Array, covariance: Array) -> Array:
    """Test each feature against what all the others imply, dropping the worst until all pass.

    The wheels alone would leave a gate many pixels wide.
    """
    count = len(errors) // 2
    information, kept = np.linalg.inv(covariance), np.ones(count, bool)
    while kept.any():
        members = np.flatnonzero(kept)
        pulls = (information @ errors).reshape(count, 2, 1)[members]
        blocks = information.reshape(count, 2, count, 2)[members, :, members]
        surprises = np.sum(pulls * np.linalg.solve(blocks, pulls), axis=(1, 2))
        worst = surprises.argmax()
        if surprises[worst] < _GATE:
            break
        rows = information[2 * members[worst] : 2 * members[worst] + 2]
        information = information - rows.T @ np.linalg.solve(blocks[worst], rows)
        kept[members[worst]] = False
    return kept
