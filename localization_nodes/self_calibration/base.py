"""What a wheeled base says of the calibration: it stands on the floor, and rolls as it reports."""

from dataclasses import replace

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.geometry.rotation import rotation_from_vector, skew
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.self_calibration.joint_filter import (
    PARAMETERS,
    JointFilter,
    LinearConstraint,
)
from localization_nodes.self_calibration.parameters import (
    DELAY,
    MOUNT_HEIGHT,
    MOUNT_ROLL,
    SIZE,
    VIEW_SIZE,
    WHEEL_CURVATURE,
    WHEEL_SCALE,
    WHEEL_TURN_SCALE,
)
from localization_nodes.self_calibration.plane_observations import PlaneObservation
from localization_nodes.settings.registration import WheelSettings

_PLANAR = [0, 1, 5]
# The settings bound the bumps, thresholds and all. Tiles are laid to about 1.5 mm of those 5.
_USUAL_FLOOR_SHARE = 0.3
_MAX_VELOCITIES = np.repeat([5.0, 4.0], 3)  # Faster wheels have been reset.
# The settings bound the wheels' noise. Its true share is learnt, as a running mean.
_FIRST_STEPS, _REMEMBERED_STEPS, _MIN_VARIANCE_SHARE = 2, 30, 1e-3
_CAUCHY_WIDTH = 2.5


def calibrated_mount(stated: Pose, parameters: Array) -> Pose:
    """base_from_optical."""
    turn = rotation_from_vector(np.array(parameters[MOUNT_ROLL:DELAY]))
    lift = np.array([0.0, 0.0, parameters[MOUNT_HEIGHT]])
    return Pose(turn @ stated.rotation, stated.translation + lift)


def mount_jacobian(mount: Pose) -> Array:
    """(6, SIZE): the motion of the camera, as one of the base that carries it."""
    jacobian = np.zeros((6, SIZE))
    jacobian[2, MOUNT_HEIGHT] = 1.0
    jacobian[:3, MOUNT_ROLL:DELAY] = skew(mount.translation)
    jacobian[3:, MOUNT_ROLL:DELAY] = np.eye(3)
    return jacobian


def with_velocity(wheels: WheelReading, before: WheelReading | None) -> WheelReading:
    """With its own velocity, or else the mean since `before`, if a robot can have it."""
    velocity = wheels.velocity
    if velocity is None and before and wheels.stamp > before.stamp:
        velocity = before.pose.local(wheels.pose) / (wheels.stamp - before.stamp)
    is_possible = velocity is not None and (np.abs(velocity) < _MAX_VELOCITIES).all()
    return replace(wheels, velocity=velocity if is_possible else None)


def at_exposure(wheels: WheelReading, delay: float) -> WheelReading:
    """The reading `delay` seconds before its stamp."""
    if wheels.velocity is None or not delay:
        return wheels
    return replace(wheels, pose=wheels.pose.retract(-delay * wheels.velocity))


def stance_variances(settings: WheelSettings) -> Array:
    """Of the base's height, and of its slopes forward and to the left, on an uneven floor."""
    levers = np.array([0.5, 1.5 / settings.caster_distance**2, 2.0 / settings.track**2])
    return np.asarray((_USUAL_FLOOR_SHARE * settings.floor_deviation) ** 2 * levers + 1e-8)


def support_plane(mount: Pose, parameters: Array, settings: WheelSettings) -> PlaneObservation:
    """The plane that the base stands on. `mount` is the calibrated one."""
    moved = mount_jacobian(mount)
    jacobian = np.array([-moved[2], moved[4], -moved[3]])
    covariance, radii = np.diag(stance_variances(settings)), np.full(2, settings.track)
    return PlaneObservation(mount.inverse(), -jacobian @ parameters, jacobian, covariance, radii)


class WheelComparison:
    """Hand-eye calibration in the plane, between the camera's motion and the wheels'."""

    def __init__(self, settings: WheelSettings) -> None:
        self._settings = settings
        self._variance_shares, self._steps = np.ones(3), _FIRST_STEPS

    def update(
        self,
        state: JointFilter,
        mount: Pose,
        readings: tuple[WheelReading, WheelReading],
        motion: UncertainPose,
        by_view_parameters: Array,
    ) -> None:
        """`motion` is the camera's between the readings, and `mount` the calibrated one."""
        parameters, settings = state.parameters, self._settings
        before, after = (at_exposure(each, parameters[DELAY]) for each in readings)
        step, seen = before.pose.inverse() @ after.pose, motion.seen_from(mount)
        rolled = step.vector()
        by_wheels = np.zeros((6, SIZE))
        by_wheels[:2, WHEEL_SCALE] = rolled[:2]
        by_wheels[5, WHEEL_TURN_SCALE], by_wheels[5, WHEEL_CURVATURE] = rolled[5], rolled[0]
        by_wheels[1, WHEEL_CURVATURE] = rolled[0] ** 2 / 2
        by_wheels[:3] = step.rotation.T @ by_wheels[:3]
        values = step.local(seen.mean) - by_wheels @ parameters

        back = step.inverse().adjoint()
        by_parameters = (back - np.eye(6)) @ mount_jacobian(mount) - by_wheels
        by_parameters[:, :VIEW_SIZE] = mount.adjoint() @ by_view_parameters
        if before.velocity is not None and after.velocity is not None:
            by_parameters[:, DELAY] = after.velocity - back @ before.velocity
        jacobian = state.zero_jacobian(3)
        jacobian[:, PARAMETERS] = by_parameters[_PLANAR]

        distance, turn = step.distance, step.angle
        position = settings.position_variance_per_metre * (distance + settings.track * turn / 2)
        heading = (
            settings.heading_variance_per_metre * distance
            + settings.heading_variance_per_radian * turn
        )
        bounds = np.array([position, position, heading]) + 1e-8
        noise = seen.covariance[np.ix_(_PLANAR, _PLANAR)] + np.diag(self._variance_shares * bounds)
        constraint = LinearConstraint(values[_PLANAR], jacobian, noise)
        chi2, covariance = state.innovation(constraint)
        state.update(replace(constraint, covariance=noise * (1.0 + chi2 / _CAUCHY_WIDTH**2) ** 2))

        # A slip must not pass for the usual noise, so each step's say is bounded.
        ratios = np.minimum(constraint.values**2 / np.diag(covariance), _CAUCHY_WIDTH**2)
        self._steps = min(self._steps + 1, _REMEMBERED_STEPS)
        shares = self._variance_shares * (1.0 + 2.0 * (ratios - 1.0) / self._steps)
        self._variance_shares = np.clip(shares, _MIN_VARIANCE_SHARE, 1.0)
