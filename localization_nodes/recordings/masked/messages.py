"""Measurements from the messages of one input, for bags and live topics alike."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.fusion.measurements import (
    Gyro,
    Heading,
    LocalFix,
    MapPose,
    Measurement,
    Tilt,
    Wheels,
)
from localization_nodes.fusion.models import GRAVITY
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.geometry.rotation import rotation_from_vector
from localization_nodes.recordings.masked.axes import AxisSelection
from localization_nodes.recordings.messages import frame_of
from localization_nodes.settings.robot_localization.checking import Notes
from localization_nodes.settings.robot_localization.filter import (
    CHANNELS,
    FilterInput,
    FilterParameters,
    FilterSetup,
)

_POSITION, _ANGLES, _SPEEDS, _RATES, _FORCES = (CHANNELS[i : i + 3] for i in range(0, 15, 3))
_OUT_OF_PLANE = {"z", "roll", "pitch", "vz", "vroll", "vpitch", "az"}
_LONGEST_INTERVAL = 5.0  # Seconds between poses whose difference still counts as a velocity.


@dataclass
class InputContext:
    """What the inputs of one filter share.

    `lookup` gives target_from_source at a stamp, or None. `rates` are the base's latest.
    """

    setup: FilterSetup
    lookup: Callable[[str, str, float], Pose | None]
    imu_mount: tuple[float, ...] = ()
    rates: Array = field(default_factory=lambda: np.zeros(3))


class MaskedReader:
    """`problem` says why the last message was not used, and `notes` what never is."""

    def __init__(self, source: FilterInput, context: InputContext) -> None:
        self.source, self._context, self._parameters = source, context, context.setup.parameters
        self._derives_turn = not context.setup.has_turn_rate
        self.problem = ""
        self.notes: Notes = {}
        self._mounts = dict.fromkeys(("", self._parameters.base_link_frame), Pose.identity())
        self._selections: dict[tuple[str, tuple[str, ...]], AxisSelection] = {}
        self._has_gravity: bool | None = source.options.remove_gravitational_acceleration or None
        self.restart()

    def restart(self, pose: Pose | None = None) -> None:
        """Relative poses begin anew: at `pose`, or else at the initial state."""
        self._origin = pose or initial_pose(self._parameters)
        self._first: Pose | None = None
        self._last: tuple[float, Pose] | None = None

    def read(self, stamp: float, message: Any) -> list[Measurement]:
        self.problem = ""
        if self.source.kind == "imu":
            return self._imu(stamp, message)
        readings = self._twist(stamp, message) if self._wants(*_SPEEDS, *_RATES) else []
        return readings + (self._pose(stamp, message) if self._wants(*CHANNELS[:6]) else [])

    def _twist(self, stamp: float, message: Any) -> list[Measurement]:
        frame = getattr(message, "child_frame_id", message.header.frame_id).lstrip("/")
        if (mount := self._mount(frame, stamp)) is None:
            return []
        twist, variances = message.twist.twist, np.asarray(message.twist.covariance)[::7]
        linear, angular = self._select(frame, _SPEEDS), self._select(frame, _RATES)
        rates = self._share(angular.values(_vector(twist.angular)))
        speeds = linear.values(_vector(twist.linear))
        if mount.distance:
            speeds -= np.cross(self._context.rates, mount.translation)
        spread = linear.variances(variances[:3])[0], angular.variances(variances[3:])[2]
        axes = {*linear.axes, *(3 + axis for axis in angular.axes)}
        return self._wheels(stamp, "twist", np.r_[speeds, rates], axes, spread)

    def _wheels(
        self,
        stamp: float,
        part: str,
        twist: Array,
        axes: set[int],
        variances: tuple[float, float] = (0.0, 0.0),
        delay: float | None = None,
    ) -> list[Measurement]:
        usable = {0, 1, 2, 5} if 0 in axes else {5}
        names = CHANNELS[6:12] if part == "twist" else CHANNELS[:6]
        self._note_unused(
            part,
            [names[axis] for axis in sorted(axes - usable)],
            "motion counts only about the vertical, and with the forward speed",
        )
        axes = axes & usable - ({2} if self._parameters.two_d_mode else set())
        forward, left, up, _, _, turn = (float(twist[a]) if a in axes else None for a in range(6))
        wheels = Wheels(
            *(stamp, forward, turn, left or 0.0, _stated(variances[0]), _stated(variances[1])),
            sensor=f"{self.source.name}:{part}",
            vertical_speed=up or 0.0,
            delay=delay,
            gate=self.source.gate(part),
        )
        return [wheels] if axes else []

    def _pose(self, stamp: float, message: Any) -> list[Measurement]:
        source, parameters, frame = self.source, self._parameters, frame_of(message)
        child = (
            getattr(message, "child_frame_id", "") if source.options.pose_use_child_frame else ""
        )
        if (mount := self._mount(child.lstrip("/"), stamp)) is None:
            return []
        is_circular = (frame, parameters.world_frame) == (
            parameters.odom_frame,
            parameters.map_frame,
        )
        is_circular &= frame != parameters.world_frame and not source.options.relative
        if is_circular and not source.options.differential:
            self.notes[f"{source.name}_differential"] = (
                f"taken as true, since only this filter can say where {frame} lies in the map"
            )
        is_differential = source.options.differential or is_circular
        pose = self._masked_pose(message.pose.pose, is_differential, mount) @ mount.inverse()
        if is_differential:
            return self._motion(stamp, pose)
        if source.options.relative:
            self._first = self._first or pose
            world_from_frame = self._origin @ self._first.inverse()
        elif found := self._find(parameters.world_frame, frame or parameters.world_frame, stamp):
            world_from_frame = found
        else:
            return []
        turn = np.eye(3) if source.options.relative else world_from_frame.rotation
        position = AxisSelection(turn, _POSITION, source.channels)
        angles = AxisSelection(turn, _ANGLES, source.channels)
        axes = {*position.axes, *(3 + axis for axis in angles.axes)}
        is_kept = np.array([name in source.channels for name in CHANNELS[:6]])
        stated = np.where(
            np.outer(is_kept, is_kept), np.reshape(message.pose.covariance, (6, 6)), 0
        )
        both = np.kron(np.eye(2), world_from_frame.rotation)
        is_fix = source.is_from_gnss(getattr(message, "child_frame_id", None) == "")
        return self._placed(stamp, world_from_frame @ pose, both @ stated @ both.T, axes, is_fix)

    def _masked_pose(self, message: Any, is_differential: bool, mount: Pose) -> Pose:
        """An orientation is read though it is masked, where a position means nothing without it."""
        position = np.where([self._wants(name) for name in _POSITION], _vector(message.position), 0)
        is_needed = is_differential or self.source.options.relative or mount.vector().any()
        quaternion = _quaternion(message.orientation)
        if not (self._wants(*_ANGLES) or (is_needed and any(quaternion))):
            return Pose(np.eye(3), position)
        pose = Pose.from_quaternion(position, quaternion)
        if mount.angle:
            return pose
        roll, pitch, yaw = pose.euler()
        yaw *= bool(is_needed) or self._wants("yaw")
        return Pose.from_euler(
            position, roll * self._wants("roll"), pitch * self._wants("pitch"), yaw
        )

    def _motion(self, stamp: float, pose: Pose) -> list[Measurement]:
        """The mean twist since the last pose, on the axes that the message's twist leaves."""
        if (found := self._step(stamp, pose)) is None:
            return []
        seconds, step = found
        step[:3] = rotation_from_vector(-step[3:] / 2) @ step[:3]
        axes = {
            a for a in range(6) if self._wants(CHANNELS[a]) and not self._wants(CHANNELS[a + 6])
        }
        return self._wheels(stamp, "pose", step / seconds, axes, delay=seconds / 2)

    def _step(self, stamp: float, pose: Pose) -> tuple[float, Array] | None:
        """The seconds and the motion since the last pose."""
        (start, before), self._last = self._last or (stamp, pose), (stamp, pose)
        return (
            (stamp - start, before.local(pose)) if 0 < stamp - start < _LONGEST_INTERVAL else None
        )

    def _placed(
        self, stamp: float, pose: Pose, covariance: Array, axes: set[int], is_fix: bool
    ) -> list[Measurement]:
        name, gate = f"{self.source.name}:pose", self.source.gate("pose")
        if self._parameters.two_d_mode:
            axes -= {2, 3, 4}
        if not axes & {0, 1, 2}:
            return self._oriented(stamp, pose, covariance.diagonal()[3:], {a - 3 for a in axes})
        if is_fix:
            x, y, z = pose.translation.tolist()
            east, north, up = np.sqrt(covariance.diagonal()[:3].clip(min=0.0)).tolist()
            height = z if 2 in axes else None
            return [LocalFix(stamp, x, y, height, (east, north, up), sensor=name, gate=gate)]
        mask: Any = tuple(axis in axes for axis in range(6))
        return [
            MapPose(stamp, UncertainPose.from_parent_axes(pose, covariance), name, mask, gate=gate)
        ]

    def _oriented(
        self, stamp: float, pose: Pose, variances: Array, axes: set[int]
    ) -> list[Measurement]:
        (roll, pitch, yaw), options = pose.euler(), self.source.options
        name, gate = self.source.name, self.source.gate("pose")
        readings: list[Measurement] = []
        if 2 in axes:
            is_absolute = not (options.differential or options.relative)
            variance = _stated(variances[2])
            readings.append(
                Heading(stamp, yaw, variance, f"{name}:heading", is_absolute, gate=gate)
            )
            if self._derives_turn and (step := self._step(stamp, pose)):
                # The filter takes a compass for slow, and would round off every turn.
                readings.append(Gyro(stamp, float(step[1][5] / step[0]), sensor=f"{name}:turn"))
        if axes & {0, 1} and not self._parameters.two_d_mode:
            tilt = roll if 0 in axes else None, pitch if 1 in axes else None
            variance = _stated(max(variances[axis] for axis in axes - {2}))
            readings.append(Tilt(stamp, *tilt, variance, f"{name}:tilt", gate=gate))
        return readings

    def _imu(self, stamp: float, message: Any) -> list[Measurement]:
        frame, given = frame_of(message), self._context.imu_mount
        if given and frame not in self._mounts:
            found = self._context.lookup(self._parameters.base_link_frame, frame, stamp)
            self._mounts[frame] = found or Pose.from_euler(given[:3], *given[3:])
        if (mount := self._mount(frame, stamp)) is None:
            return []
        readings: list[Measurement] = []
        attitude = None
        if self._wants(*_ANGLES) and self._has(message, "orientation"):
            attitude = orientation_of(message, mount)
            # Roll and pitch belong to the level frame, which only the mount's yaw turns.
            level = Pose.from_euler((0, 0, 0), 0, 0, mount.euler()[2]).rotation
            angles = self._select(frame, _ANGLES, level)
            variances = angles.variances(np.asarray(message.orientation_covariance)[::4])
            self._first = self._first or attitude
            is_relative = self.source.options.relative or self.source.options.differential
            shown = self._first.inverse() @ attitude if is_relative else attitude
            readings = self._oriented(stamp, shown, variances, {*angles.axes})
        if self._wants(*_RATES, *_FORCES) and self._has(message, "angular_velocity"):
            readings += self._gyro(stamp, message, attitude)
        return readings

    def _gyro(self, stamp: float, message: Any, attitude: Pose | None) -> list[Measurement]:
        angular = self._select(frame_of(message), _RATES)
        roll, pitch, yaw = self._share(angular.values(_vector(message.angular_velocity))).tolist()
        is_whole = all(map(self._wants, _RATES + _FORCES)) and not self._parameters.two_d_mode
        force = self._force(message, attitude) if is_whole else None
        if not is_whole:
            unused = [_RATES[axis] for axis in angular.axes if axis != 2]
            self._note_unused(
                "imu",
                unused + [_FORCES[axis] for axis in self._select(frame_of(message), _FORCES).axes],
                "inertial navigation needs all three rates and accelerations, and no two_d_mode",
            )
        if 2 not in angular.axes:
            return []
        variance = angular.variances(np.asarray(message.angular_velocity_covariance)[::4])[2]
        name, tilting = f"{self.source.name}:gyro", (roll, pitch) if force else None
        gate = self.source.gate("twist")
        return [Gyro(stamp, yaw, _stated(variance), name, tilting, force, gate=gate)]

    def _force(self, message: Any, attitude: Pose | None) -> tuple[float, float, float] | None:
        """The specific force, which contains gravity."""
        if not self._has(message, "linear_acceleration"):
            return None
        gravity = self._parameters.gravitational_acceleration
        force = self._select(frame_of(message), _FORCES).values(
            _vector(message.linear_acceleration)
        )
        key = f"{self.source.name}_remove_gravitational_acceleration"
        if self._has_gravity is None and force.any() and np.isfinite(force).all():
            self._has_gravity = bool(np.linalg.norm(force) > gravity / 2)
            if self._has_gravity:
                self.notes[key] = "taken as true, since the acceleration contains gravity"
        if not self._has_gravity:
            if attitude is None or not (self._wants("roll") and self._wants("pitch")):
                self.notes[key] = "without gravity, accelerations need roll and pitch in the mask"
                return None
            force += gravity * attitude.rotation[2]
        x, y, z = (force * GRAVITY / gravity).tolist()
        return x, y, z

    def _has(self, message: Any, part: str) -> bool:
        if not has_part(message, part):
            self.problem = (
                f"its messages have no {part}; take that out of {self.source.name}_config"
            )
        return has_part(message, part)

    def _wants(self, *channels: str) -> bool:
        return not self.source.channels.isdisjoint(channels)

    def _note_unused(self, part: str, channels: list[str], reason: str) -> None:
        if self._parameters.two_d_mode:
            channels = [name for name in channels if name not in _OUT_OF_PLANE]
        if channels:
            subject = f"{self.source.name}_config ({', '.join(channels)} of the base)"
            self.notes[subject] = f"not used, since {reason}"

    def _share(self, rates: Array) -> Array:
        np.copyto(self._context.rates, rates, where=np.isfinite(rates))
        return rates

    def _select(
        self, frame: str, names: tuple[str, ...], rotation: Array | None = None
    ) -> AxisSelection:
        if (frame, names) not in self._selections:
            turn = self._mounts[frame].rotation if rotation is None else rotation
            self._selections[frame, names] = AxisSelection(turn, names, self.source.channels)
        return self._selections[frame, names]

    def _mount(self, frame: str, stamp: float) -> Pose | None:
        base = self._parameters.base_link_frame
        if frame not in self._mounts and (mount := self._find(base, frame, stamp)):
            self._mounts[frame] = mount
        return self._mounts.get(frame)

    def _find(self, target: str, frame: str, stamp: float) -> Pose | None:
        pose = Pose.identity() if target == frame else self._context.lookup(target, frame, stamp)
        if pose is None:
            key = "base_link_frame" if target == self._parameters.base_link_frame else "world_frame"
            cure = ", or set fusion.imu_mount" if self.source.kind == "imu" else ""
            self.problem = (
                f"not used, since TF does not connect its frame '{frame}' to '{target}' ({key}); "
                f"publish that transform{cure}"
            )
        return pose


def initial_pose(parameters: FilterParameters) -> Pose:
    state = parameters.initial_state or (0.0,) * 6
    return Pose.from_euler(state[:3], *state[3:6])


def has_part(imu: Any, part: str) -> bool:
    """Drivers mark what they lack in its covariance, or leave the orientation zero."""
    is_zero = part == "orientation" and not any(_quaternion(imu.orientation))
    return bool(getattr(imu, f"{part}_covariance")[0] != -1 and not is_zero)


def orientation_of(imu: Any, mount: Pose) -> Pose:
    """Of the base, in the IMU's fixed frame."""
    sensor = Pose.from_quaternion((0, 0, 0), _quaternion(imu.orientation))
    return Pose(sensor.rotation @ mount.rotation.T, np.zeros(3))


def _vector(message: Any) -> Array:
    return np.array((message.x, message.y, message.z), float)


def _quaternion(message: Any) -> tuple[float, ...]:
    return message.x, message.y, message.z, message.w


def _stated(variance: float) -> float | None:
    return float(variance) if 0 < variance < math.inf else None
