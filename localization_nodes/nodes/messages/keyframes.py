"""Keyframes: what registration hands to the map, as a cloud with one point."""

from __future__ import annotations

import array
from dataclasses import dataclass

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from localization_nodes.errors import InputError
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.motion.estimate import OdometryEstimate, Tracking
from localization_nodes.nodes.messages.poses import numbers_of_pose, pose_of_numbers
from localization_nodes.recordings.messages import stamp_of

KEYFRAMES = "keyframes"

_COUNTS = {"sequence": 1, "lost": 1, "pose": 7, "motion": 7, "covariance": 36, "mount": 7}
_NUMBERS = sum(_COUNTS.values())


@dataclass(frozen=True, eq=False, slots=True)
class KeyframeMessage:
    """`sequence` is 0 where the odometry began. Its motion is since the keyframe before."""

    sequence: int
    odometry: OdometryEstimate
    mount: Pose | None
    packed: bytes


def to_keyframe(header: Header, keyframe: KeyframeMessage) -> PointCloud2:
    odometry = keyframe.odometry
    numbers = (
        (keyframe.sequence, odometry.tracking is Tracking.LOST),
        numbers_of_pose(odometry.pose.mean),
        numbers_of_pose(odometry.motion.mean),
        odometry.motion.covariance.ravel(),
        numbers_of_pose(keyframe.mount) if keyframe.mount else np.zeros(7),
    )
    data = np.concatenate(numbers).astype("<f8").tobytes() + keyframe.packed
    cloud = PointCloud2(header=header, height=1, width=1, is_dense=True)
    cloud.fields, cloud.data = _fields(len(keyframe.packed)), array.array("B", data)
    cloud.point_step = cloud.row_step = len(data)
    return cloud


def keyframe_of(cloud: PointCloud2) -> KeyframeMessage:
    """The view stays packed, and so unchecked."""
    data = bytes(cloud.data)
    if len(data) <= 8 * _NUMBERS or list(cloud.fields) != _fields(len(data) - 8 * _NUMBERS):
        raise InputError("the cloud is not a keyframe of plane_registration")
    numbers = np.frombuffer(data, "<f8", _NUMBERS)
    if not (np.abs(numbers) < 1e12).all():
        raise InputError("the keyframe holds NaN or infinity")
    (sequence, lost), pose, motion, covariance, mount = np.split(numbers, [2, 9, 16, 52])
    covariance = covariance.reshape(6, 6)
    covariance = (covariance + covariance.T) / 2
    if np.linalg.eigvalsh(covariance)[0] < -1e-9:
        raise InputError("the keyframe's covariance has a negative variance")
    odometry = OdometryEstimate(
        stamp_of(cloud),
        UncertainPose.exact(pose_of_numbers(pose)),
        UncertainPose(pose_of_numbers(motion), covariance),
        Tracking.LOST if lost else Tracking.FULL,
    )
    return KeyframeMessage(
        int(sequence),
        odometry,
        pose_of_numbers(mount) if mount.any() else None,
        data[8 * _NUMBERS :],
    )


def _fields(view_bytes: int) -> list[PointField]:
    fields, offset = [], 0
    for name, count in _COUNTS.items():
        fields.append(
            PointField(name=name, offset=offset, datatype=PointField.FLOAT64, count=count)
        )
        offset += 8 * count
    view = PointField(name="view", offset=offset, datatype=PointField.UINT8, count=view_bytes)
    return [*fields, view]
