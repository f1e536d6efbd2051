"""Keyframes: what registration hands to the map, as a cloud with one point."""

from __future__ import annotations

import array
from dataclasses import dataclass

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.mapping.graph import STILL
from localization_nodes.mapping.packing import pack_view
from localization_nodes.mapping.trail import novelty
from localization_nodes.nodes.base import StageNode
from localization_nodes.recordings.messages import stamp_of
from localization_nodes.registration.estimate import OdometryEstimate, Tracking
from localization_nodes.registration.view import View

KEYFRAMES = "keyframes"

_NOVELTY, _PAUSE = 0.25, 0.19  # A keyframe follows so much motion, or so many seconds.
_COUNTS = {"sequence": 1, "lost": 1, "pose": 7, "motion": 7, "covariance": 36, "mount": 7}
_NUMBERS = sum(_COUNTS.values())


@dataclass(frozen=True, eq=False, slots=True)
class Keyframe:
    """`sequence` is 0 where the odometry began. Its motion is since the keyframe before."""

    sequence: int
    odometry: OdometryEstimate
    mount: Pose | None
    packed: bytes


class KeyframeOutput:
    def __init__(self, node: StageNode) -> None:
        self._output = node.output(PointCloud2, KEYFRAMES)
        self.restart()

    def restart(self) -> None:
        self._sequence, self._motion, self._was_lost, self._sent_at = 0, STILL, False, -np.inf

    def offer(
        self, header: Header, view: View, estimate: OdometryEstimate, mount: Pose | None
    ) -> None:
        """Give every frame, so that the motions add up."""
        self._motion = self._motion @ estimate.motion
        self._was_lost |= estimate.tracking is Tracking.LOST
        is_due = novelty(self._motion.mean) > _NOVELTY or estimate.stamp > self._sent_at + _PAUSE
        if not (is_due or self._was_lost):
            return
        if self._output.is_wanted:
            tracking = Tracking.LOST if self._was_lost else Tracking.FULL
            odometry = OdometryEstimate(estimate.stamp, estimate.pose, self._motion, tracking)
            keyframe = Keyframe(self._sequence, odometry, mount, pack_view(view))
            self._output.publish(to_keyframe(header, keyframe))
        self._sequence, self._sent_at = self._sequence + 1, estimate.stamp
        self._motion, self._was_lost = STILL, False


def to_keyframe(header: Header, keyframe: Keyframe) -> PointCloud2:
    odometry = keyframe.odometry
    numbers = (
        (keyframe.sequence, odometry.tracking is Tracking.LOST),
        _numbers(odometry.pose.mean),
        _numbers(odometry.motion.mean),
        odometry.motion.covariance.ravel(),
        _numbers(keyframe.mount) if keyframe.mount else np.zeros(7),
    )
    data = np.concatenate(numbers).astype("<f8").tobytes() + keyframe.packed
    cloud = PointCloud2(header=header, height=1, width=1, is_dense=True)
    cloud.fields, cloud.data = _fields(len(keyframe.packed)), array.array("B", data)
    cloud.point_step = cloud.row_step = len(data)
    return cloud


def keyframe_of(cloud: PointCloud2) -> Keyframe:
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
        UncertainPose.exact(_pose(pose)),
        UncertainPose(_pose(motion), covariance),
        Tracking.LOST if lost else Tracking.FULL,
    )
    return Keyframe(
        int(sequence), odometry, _pose(mount) if mount.any() else None, data[8 * _NUMBERS :]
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


def _numbers(pose: Pose) -> Array:
    return np.append(pose.translation, pose.quaternion())


def _pose(numbers: Array) -> Pose:
    return Pose.from_quaternion(numbers[:3], numbers[3:])
