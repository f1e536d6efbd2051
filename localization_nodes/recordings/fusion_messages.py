"""Measurements from ROS messages, for bags and live topics alike."""

import logging
import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.fusion.measurements import (
    Fix,
    GroundVelocity,
    Gyro,
    Heading,
    MapPose,
    Measurement,
    Motion,
    SetPose,
    Triple,
    Wheels,
)
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.geometry.rotation import rotation_from_vector, skew
from localization_nodes.recordings.messages import frame_of, pose_of
from localization_nodes.recordings.wheel_twists import WheelTwists
from localization_nodes.settings.fusion import FusionSettings

_log = logging.getLogger(__name__)
_NO_FIX = -1
_LONGEST_INTERVAL = 5.0


class MessageReader:
    """Each method takes a sensor's name, the stamp and a message, and gives measurements.

    `find_mount` gives the pose of a frame in the base's, or None. A message that holds no pose
    where one belongs raises `InputError`.
    """

    def __init__(self, settings: FusionSettings, find_mount: Callable[[str], Pose | None]) -> None:
        self._settings, self._find_mount = settings, find_mount
        self._poses: dict[str, tuple[float, Pose]] = {}
        self._guessed: dict[str, Pose] = {}
        self._twists: dict[str, WheelTwists] = defaultdict(WheelTwists)
        self._spins: dict[str, tuple[float, Array]] = {}  # Each gyro's last stamp and rates.
        self._force = -math.inf, np.zeros(3)  # Of an accelerometer with a topic of its own.

    def fix(self, name: str, stamp: float, message: Any) -> list[Measurement]:
        variances = np.array(message.position_covariance, float)[::4]
        east, north, up = np.sqrt(variances.clip(min=0.0)).tolist()
        latitude = math.nan if message.status.status == _NO_FIX else float(message.latitude)
        place = latitude, float(message.longitude), float(message.altitude)
        return [Fix(stamp, *place, (east, north, up), self._antenna(name, message), name)]

    def ground_velocity(self, name: str, stamp: float, message: Any) -> list[Measurement]:
        twist = getattr(message.twist, "twist", message.twist)
        variance = float(getattr(message.twist, "covariance", [0.0])[0]) or None
        east, north = float(twist.linear.x), float(twist.linear.y)
        return [GroundVelocity(stamp, east, north, variance, self._antenna(name, message), name)]

    def imu(self, name: str, stamp: float, message: Any) -> list[Measurement]:
        mount = self._imu_mount(name, message)
        axes, readings = mount.rotation, self._gyro(name, stamp, message, mount)
        q = message.orientation
        # Drivers without an orientation say so, or leave it zero or the identity.
        if message.orientation_covariance[0] != -1 and 0 < q.x**2 + q.y**2 + q.z**2 < 2:
            forward = Pose.from_quaternion((0, 0, 0), (q.x, q.y, q.z, q.w)).rotation @ axes[0]
            yaw, variance = math.atan2(forward[1], forward[0]), message.orientation_covariance[8]
            readings.append(Heading(stamp, yaw, float(variance), f"{name}:heading"))
        return readings

    def wheels(self, name: str, stamp: float, message: Any) -> list[Measurement]:
        twist, pose, twists = message.twist.twist, message.pose.pose, self._twists[name]
        q, speeds = pose.orientation, np.r_[_vector(twist.linear), _vector(twist.angular)]
        yaw = math.atan2(2 * (q.w * q.z + q.x * q.y), q.w**2 + q.x**2 - q.y**2 - q.z**2)
        place = complex(pose.position.x, pose.position.y)
        has_pose = bool(q.z or q.w) and math.isfinite(abs(place) + yaw)
        given = complex(speeds[0], speeds[1]), float(speeds[5])
        if np.isfinite(speeds).all():
            if (checked := twists.twist(stamp, place, yaw if has_pose else None, given)) is None:
                return []
            speeds[[0, 1, 5]] = checked[0].real, checked[0].imag, checked[1]
        mount = self._find_mount(message.child_frame_id) if message.child_frame_id else None
        forward, left, *_, turn = (speeds if mount is None else mount.adjoint() @ speeds).tolist()
        variances = float(message.twist.covariance[0]), float(message.twist.covariance[35])
        notes = {"delay": twists.delay, "remark": twists.remark}
        return [Wheels(stamp, forward, turn, left, *variances, name, **notes)]  # type: ignore[arg-type]

    def vision(self, name: str, stamp: float, message: Any) -> list[Measurement]:
        """The motion is that between poses; its covariance is that of the twist."""
        step = self._step(name, stamp, message)
        mount = self._find_mount(message.child_frame_id) if message.child_frame_id else None
        if mount is None and "optical" in message.child_frame_id:
            if name not in self._guessed:
                _log.warning("%s: not used, as TF has no mount of %s", name, message.child_frame_id)
            self._guessed[name] = Pose.identity()
            return []
        if step is None:
            return []
        start, moved = step
        covariance = np.reshape(message.twist.covariance, (6, 6)) * (stamp - start) ** 2
        if pose_of(message).distance == 0 < moved.distance:
            return []  # The odometry has started again from its origin.
        motion = UncertainPose(moved, covariance).seen_from(mount or Pose.identity())
        return [Motion(stamp, start, motion, self._settings.vision_uses_wheels, name)]

    def map_pose(self, name: str, stamp: float, message: Any) -> list[Measurement]:
        return [MapPose(stamp, _uncertain_pose(message), name)]

    def set_pose(self, name: str, stamp: float, message: Any) -> list[Measurement]:
        return [SetPose(stamp, _uncertain_pose(message), name)]

    def _gyro(self, name: str, stamp: float, message: Any, mount: Pose) -> list[Measurement]:
        """Some drivers send rates and forces on two topics, each with zeros for the other."""
        axes, has_rates = mount.rotation, message.angular_velocity_covariance[0] != -1
        rates = axes @ _vector(message.angular_velocity)
        force = axes @ _vector(message.linear_acceleration)
        has_force = message.linear_acceleration_covariance[0] != -1 and force.any()
        is_silent = name not in self._spins and not rates.any()
        if not has_rates or (is_silent and (self._spins or "accel" in name)):
            self._force = (stamp, force) if has_force else self._force
            return []
        if not has_force:
            has_force, force = abs(stamp - self._force[0]) < 0.1, self._force[1]
        then, before = self._spins.get(name, (stamp, rates))
        if not is_silent:
            self._spins[name] = stamp, rates
        variance = float(
            axes[2] @ np.reshape(message.angular_velocity_covariance, (3, 3)) @ axes[2]
        )
        roll, pitch, yaw = rates.tolist()
        # An IMU that was only guessed to lie on its side may face any way.
        if not has_force or (
            name in self._guessed and mount is self._guessed[name] and abs(axes[2, 2]) < 0.5
        ):
            return [Gyro(stamp, yaw, variance, f"{name}:gyro")]
        if mount.translation.any():  # Take out what the IMU feels by swinging round the base.
            spin = skew(rates)
            change = skew(rates - before) / max(stamp - then, 1e-3) * (stamp > then)
            force = force - (spin @ spin + change) @ mount.translation
        return [Gyro(stamp, yaw, variance, f"{name}:gyro", (roll, pitch), tuple(force.tolist()))]

    def _step(self, name: str, stamp: float, message: Any) -> tuple[float, Pose] | None:
        """The stamp of the sensor's last pose, and the motion since."""
        pose = pose_of(message)
        start, before = self._poses.get(name, (-math.inf, pose))
        if not start - self._settings.late_window <= stamp <= start:
            self._poses[name] = stamp, pose
        return (start, before.inverse() @ pose) if 0 < stamp - start < _LONGEST_INTERVAL else None

    def _antenna(self, name: str, message: Any) -> Triple:
        mount = self._find_mount(frame_of(message))
        lever = self._settings.antenna or (0.0, 0.0, 0.0)
        x, y, z = lever if mount is None else mount.translation.tolist()
        return x, y, z

    def _imu_mount(self, name: str, message: Any) -> Pose:
        mount, given = self._find_mount(frame_of(message)), self._settings.imu_mount
        if given and (mount is None or not mount.vector().any()):
            return Pose.from_euler(given[:3], *given[3:])
        if mount is None and name not in self._guessed:
            _log.warning(
                "%s: TF has no mount of '%s'; taking 'up' from gravity. Set fusion.imu_mount",
                *(name, frame_of(message)),
            )
            self._guessed[name] = _upright(_vector(message.linear_acceleration))
        return mount or self._guessed[name]


def _upright(gravity: Array) -> Pose:
    """The mount that puts the axis nearest to the measured 'up' on top."""
    axis = int(np.abs(gravity).argmax())
    if not abs(gravity[axis]) > 0.5 or (axis == 2 and gravity[2] > 0):
        return Pose.identity()
    up = np.eye(3)[axis] * np.sign(gravity[axis])
    turn = np.array([math.pi, 0, 0]) if axis == 2 else np.cross(up, (0, 0, 1)) * math.pi / 2
    return Pose(rotation_from_vector(turn), np.zeros(3))


def _vector(message: Any) -> Array:
    return np.array((message.x, message.y, message.z), float)


def _uncertain_pose(message: Any) -> UncertainPose:
    covariance = np.reshape(message.pose.covariance, (6, 6))
    return UncertainPose.from_parent_axes(pose_of(message), covariance)
