"""Poses to and from messages. ROS gives a pose's covariance along the parent's axes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs import msg as geometry
from nav_msgs.msg import Odometry
from std_msgs.msg import Header

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.recordings.messages import pose_of

UNKNOWN_VARIANCE = 1e6


def to_time(stamp: float) -> Time:
    """`stamp_of` gives the same float back."""
    whole = math.floor(stamp)
    carry, nanoseconds = divmod(round((stamp - whole) * 1e9), 10**9)
    return Time(sec=whole + carry, nanosec=nanoseconds)


def to_header(stamp: float | Time, frame: str) -> Header:
    """Pass an input's own `Time` where it must match to the nanosecond."""
    return Header(stamp=stamp if isinstance(stamp, Time) else to_time(stamp), frame_id=frame)


def to_point(position: Array) -> geometry.Point:
    x, y, z = map(float, position)
    return geometry.Point(x=x, y=y, z=z)


def to_vector(vector: Array) -> geometry.Vector3:
    x, y, z = map(float, vector)
    return geometry.Vector3(x=x, y=y, z=z)


def to_pose(pose: Pose) -> geometry.Pose:
    return geometry.Pose(position=to_point(pose.translation), orientation=_quaternion(pose))


def to_uncertain_pose(header: Header, pose: UncertainPose) -> geometry.PoseWithCovarianceStamped:
    return geometry.PoseWithCovarianceStamped(header=header, pose=_with_covariance(pose))


def to_odometry(
    header: Header,
    child_frame: str,
    pose: UncertainPose,
    twist: Array | None = None,
    twist_covariance: Array | None = None,
) -> Odometry:
    """`twist` is linear, then angular velocity in the child frame; unknown if left out."""
    message = Odometry(header=header, child_frame_id=child_frame, pose=_with_covariance(pose))
    if twist is not None:
        linear, angular = to_vector(twist[:3]), to_vector(twist[3:])
        message.twist.twist = geometry.Twist(linear=linear, angular=angular)
    unknown = UNKNOWN_VARIANCE * np.eye(6)
    message.twist.covariance = _flat(unknown if twist_covariance is None else twist_covariance)
    return message


def to_transform(header: Header, child_frame: str, pose: Pose) -> geometry.TransformStamped:
    link = geometry.Transform(translation=to_vector(pose.translation), rotation=_quaternion(pose))
    return geometry.TransformStamped(header=header, child_frame_id=child_frame, transform=link)


def uncertain_pose_of(message: Any) -> UncertainPose:
    """From an Odometry or a PoseWithCovarianceStamped."""
    return UncertainPose.from_parent_axes(pose_of(message), _covariance(message.pose))


def numbers_of_pose(pose: Pose) -> Any:
    """Seven floats: the position, then the quaternion."""
    return (*pose.translation.tolist(), *pose.quaternion().tolist())


def pose_of_numbers(numbers: Array | Sequence[float]) -> Pose:
    return Pose.from_quaternion(numbers[:3], numbers[3:])


def _quaternion(pose: Pose) -> geometry.Quaternion:
    x, y, z, w = map(float, pose.quaternion())
    return geometry.Quaternion(x=x, y=y, z=z, w=w)


def _with_covariance(pose: UncertainPose) -> geometry.PoseWithCovariance:
    covariance = _flat(pose.in_parent_axes())
    return geometry.PoseWithCovariance(pose=to_pose(pose.mean), covariance=covariance)


def _flat(covariance: Array) -> Array:
    return np.array(covariance, np.float64).ravel()


def _covariance(message: Any) -> Array:
    covariance = np.array(message.covariance, float).reshape(6, 6)
    if not np.isfinite(covariance).all():
        raise InputError("the covariance holds NaN or infinity; send a large variance instead")
    return covariance
