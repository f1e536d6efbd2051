"""From the estimate at a keyframe to the base's pose at a later frame, with its covariance."""

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.self_calibration.base import calibrated_mount, mount_jacobian
from localization_nodes.self_calibration.joint_filter import FIXED_SIZE, PARAMETERS, POSE
from localization_nodes.self_calibration.landmarks import SQUARENESS
from localization_nodes.self_calibration.parameters import DELAY, FOCAL_X, OFFSET
from localization_nodes.self_calibration.posterior import Posterior

_USUAL_DEPTH = 2.0
# No drive shows the scale of the depth. Data sheets give about 1% as its limit.
_DEPTH_SCALE_DEVIATION = 0.005
# Bumps and acceleration change the velocity within the depth's delay, by this share of it.
_VELOCITY_ERROR = 0.1


def with_calibration_error(motion: UncertainPose, squares: Array) -> UncertainPose:
    """A short motion of the camera, widened for these mean squared errors of the parameters."""
    offset, focal = squares[OFFSET], squares[FOCAL_X]
    distance, angle = motion.mean.distance**2, motion.mean.angle**2
    # An offset b of 1/z changes the scale at a depth z by 2 b z.
    metres = (4.0 * offset * distance + focal * angle) * _USUAL_DEPTH**2 + focal * distance
    radians = offset * distance + focal * angle
    return UncertainPose(motion.mean, motion.covariance + np.diag([metres] * 3 + [radians] * 3))


def mount_at_stamp(parameters: Array, mount: Pose, velocity: Array) -> UncertainPose:
    """The camera at its exposure, in the base at the stamp. Its covariance is the velocity's."""
    delay = parameters[DELAY]
    moved = Pose.from_vector(-delay * velocity) @ calibrated_mount(mount, parameters)
    error = _VELOCITY_ERROR * np.abs(velocity).sum() * delay
    return UncertainPose(moved, error**2 * np.eye(6))


def reported_pose(
    posterior: Posterior,
    motion: UncertainPose,
    mount: UncertainPose | None,
    velocity: Array,
    start_velocity: Array,
    is_levelled: bool,
) -> UncertainPose:
    """`motion` is the camera's since the keyframe, and `velocity` the base's.

    The filter starts at the first exposure, and the origin is the base at that frame's stamp.
    `start_velocity` is the base's between the two, as a twist in the world.
    """
    pose, noise = posterior.pose @ motion.mean, motion.covariance
    jacobian = np.zeros((6, FIXED_SIZE))
    jacobian[:, POSE] = motion.mean.inverse().adjoint()
    if mount:
        pose, into_base = pose @ mount.mean.inverse(), mount.mean.adjoint()
        jacobian, noise = into_base @ jacobian, into_base @ noise @ into_base.T + mount.covariance
        jacobian[:, PARAMETERS] = -mount_jacobian(mount.mean)
        pose = Pose.from_vector(-posterior.parameters[DELAY] * start_velocity) @ pose
        jacobian[:, PARAMETERS.start + DELAY] = velocity - pose.inverse().adjoint() @ start_velocity
    unobservable = np.zeros((6, 3))
    unobservable[:3, 2] = _DEPTH_SCALE_DEVIATION * pose.translation @ pose.rotation
    if mount and is_levelled:  # Nor does any drive show how level the floor is.
        unobservable[:, :2] = SQUARENESS * pose.inverse().adjoint()[:, 3:5]
    covariance = jacobian @ posterior.covariance @ jacobian.T + unobservable @ unobservable.T
    return UncertainPose(pose, covariance + noise)
