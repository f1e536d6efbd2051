"""Keyframes: what registration hands to the map, as a cloud with one point."""

from __future__ import annotations

import array
from dataclasses import dataclass, replace

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.mapping.packing import unpack_view
from localization_nodes.motion.estimate import OdometryEstimate, Tracking
from localization_nodes.nodes.messages.poses import numbers_of_pose, pose_of_numbers
from localization_nodes.recordings.messages import stamp_of
from localization_nodes.registration.surface.view import View
from localization_nodes.self_calibration.parameters import VIEW_SIZE

KEYFRAMES = "keyframes"

_FIRST_COUNTS = {"sequence": 1, "lost": 1, "pose": 7, "motion": 7, "covariance": 36, "mount": 7}
_COUNTS = {
    **_FIRST_COUNTS,
    "run": 1,
    "wheel_source": 1,
    "wheels": 7,
    "velocity": 6,
    "calibrated": 1,
    "correction": VIEW_SIZE,
}
NUMBER_COUNT = sum(_COUNTS.values())


@dataclass(frozen=True, eq=False, slots=True)
class KeyframeMessage:
    """`sequence` is 0 where the odometry began. Its motion is since the keyframe before: the
    camera's, as that of a base that had this keyframe's mount all along.

    `run` differs for each such beginning, and `wheel_source` for each publisher of the odometry
    that `wheels`, the base's pose, comes from. Both are 0 if unknown. `velocity` and
    `correction` are the view's, which packing leaves out.
    """

    sequence: int
    odometry: OdometryEstimate
    mount: Pose | None
    packed: bytes
    run: int = 0
    wheel_source: int = 0
    wheels: Pose | None = None
    velocity: Array | None = None
    correction: Array | None = None

    def view(self) -> View:
        return replace(unpack_view(self.packed), velocity=self.velocity, correction=self.correction)


def to_keyframe(header: Header, keyframe: KeyframeMessage) -> PointCloud2:
    """Without sensor_msgs_py, which would make a field of each byte of the view."""
    data = numbers_of_keyframe(keyframe).astype("<f8").tobytes() + keyframe.packed
    cloud = PointCloud2(header=header, height=1, width=1, is_dense=True)
    cloud.fields, cloud.data = _fields(_COUNTS, len(data)), array.array("B", data)
    cloud.point_step = cloud.row_step = len(data)
    return cloud


def keyframe_of(cloud: PointCloud2) -> KeyframeMessage:
    """The view stays packed, and so unchecked. Recorded keyframes may end at `mount`."""
    data = bytes(cloud.data)
    for counts in (_COUNTS, _FIRST_COUNTS):
        count = sum(counts.values())
        if len(data) > 8 * count and list(cloud.fields) == _fields(counts, len(data)):
            numbers = np.pad(np.frombuffer(data, "<f8", count), (0, NUMBER_COUNT - count))
            return keyframe_of_numbers(stamp_of(cloud), numbers, data[8 * count :])
    raise InputError("the cloud is not a keyframe of plane_registration")


def numbers_of_keyframe(keyframe: KeyframeMessage) -> Array:
    odometry = keyframe.odometry
    numbers = (
        (keyframe.sequence, odometry.tracking is Tracking.LOST),
        numbers_of_pose(odometry.pose.mean),
        numbers_of_pose(odometry.motion.mean),
        odometry.motion.covariance.ravel(),
        numbers_of_pose(keyframe.mount) if keyframe.mount else np.zeros(7),
        (keyframe.run, keyframe.wheel_source),
        numbers_of_pose(keyframe.wheels) if keyframe.wheels else np.zeros(7),
        np.zeros(6) if keyframe.velocity is None else keyframe.velocity,
        np.zeros(1 + VIEW_SIZE) if keyframe.correction is None else (1.0, *keyframe.correction),
    )
    return np.concatenate(numbers)


def keyframe_of_numbers(stamp: float, numbers: Array, packed: bytes = b"") -> KeyframeMessage:
    if not (np.abs(numbers) < 1e12).all():
        raise InputError("the keyframe holds NaN or infinity")
    field = dict(zip(_COUNTS, np.split(numbers, np.cumsum([*_COUNTS.values()])[:-1]), strict=True))
    covariance = field["covariance"].reshape(6, 6)
    covariance = (covariance + covariance.T) / 2
    if np.linalg.eigvalsh(covariance)[0] < -1e-9:
        raise InputError("the keyframe's covariance has a negative variance")
    odometry = OdometryEstimate(
        stamp,
        UncertainPose.exact(pose_of_numbers(field["pose"])),
        UncertainPose(pose_of_numbers(field["motion"]), covariance),
        Tracking.LOST if field["lost"][0] else Tracking.FULL,
    )
    sequence, run, source = (int(field[name][0]) for name in ("sequence", "run", "wheel_source"))
    mount, wheels = (
        pose_of_numbers(field[name]) if field[name].any() else None for name in ("mount", "wheels")
    )
    correction = field["correction"] if field["calibrated"][0] else None
    if np.abs(field["correction"]).max() > 1.0:
        raise InputError("the keyframe's correction is not a calibration")
    odometry = replace(odometry, mount=mount)
    return KeyframeMessage(
        sequence, odometry, mount, packed, run, source, wheels, field["velocity"], correction
    )


def _fields(counts: dict[str, int], size: int) -> list[PointField]:
    fields, offset = [], 0
    for name, count in counts.items():
        fields.append(
            PointField(name=name, offset=offset, datatype=PointField.FLOAT64, count=count)
        )
        offset += 8 * count
    view = PointField(name="view", offset=offset, datatype=PointField.UINT8, count=size - offset)
    return [*fields, view]
