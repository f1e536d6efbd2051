"""All the checks that camera and wheels make of each other, frame by frame."""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.health.finding import Finding
from localization_nodes.health.floor import large_planes
from localization_nodes.health.frozen_frames import FrozenFrameCheck
from localization_nodes.health.hand_eye import Stride
from localization_nodes.health.mount_check import MountCheck
from localization_nodes.health.own_body import BodyMask
from localization_nodes.motion.prediction import MotionPrior
from localization_nodes.planes.segments import Segmentation

_STRIDE_METRES, _STRIDE_RADIANS = 0.3, 0.3
# What an uncalibrated camera and a tilting base add to a stride's error, as a share of its size.
_STRIDE_ERROR_SHARE = 0.04
_MAX_MOUNT_DISTANCE = 10.0
_STANDSTILL = 1e-3  # Metres and radians.
_JUMP_CHI2 = 22.5  # 6 degrees of freedom, 99.9%.
# If camera and wheels differ before the first turn, a wrong mount is about as likely as a slip.
_WRONG_MOUNT_PROBABILITY = 0.5
_NO_PATHS = Pose.identity(), Pose.identity()


class RigMonitor:
    """`mount` is the stated base_from_optical, or None. It estimates no pose itself."""

    def __init__(self, mount: Pose | None) -> None:
        if mount and mount.distance > _MAX_MOUNT_DISTANCE:
            raise InputError(
                f"the camera's mount is {mount.distance:.0f} m from the base; give it in metres, "
                "not centimetres or millimetres, in TF or in recording.camera_mount"
            )
        self.frozen, self.body = FrozenFrameCheck(), BodyMask()
        self.mount = MountCheck(mount or Pose.identity())
        self._stride: tuple[UncertainPose, UncertainPose] | None = None
        self._jump: Finding | None = None
        # Until a turn has tested all of the mount: the paths by camera and by wheels since it was
        # last confirmed, and their difference in the last step if noise does not explain it.
        self._unjudged: tuple[Pose, Pose] | None = _NO_PATHS
        self._step_doubt = np.zeros((6, 6))

    @property
    def findings(self) -> list[Finding]:
        """What is wrong at the last frame."""
        found = self.frozen.finding, self._jump, self.mount.finding, self.body.finding
        return [each for each in found if each]

    def restarted(self) -> "RigMonitor":
        """For the same recording from its start, with what has been learnt of the rig."""
        fresh = RigMonitor(None)
        fresh.mount, fresh.body = self.mount.restarted(), self.body
        if fresh.mount.finding:
            fresh._unjudged = None
        self.body.forget_views()
        return fresh

    def mended(self, stated: UncertainPose, from_start: bool) -> UncertainPose:
        """As `MountCheck.mended`. While the mount is untested, the wheels may be the right ones."""
        if self._unjudged is None:
            return self.mount.mended(stated, from_start)
        doubt = _squared_gap(*self._unjudged) if from_start else self._step_doubt
        return UncertainPose(stated.mean, stated.covariance + _WRONG_MOUNT_PROBABILITY * doubt)

    def compare(
        self,
        prior: MotionPrior,
        measured: UncertainPose | None,
        mount: Pose,
        segmentation: Segmentation,
    ) -> None:
        """`measured` is the base's step by the camera alone and the stated `mount`, if any."""
        wheels, self._jump, self._step_doubt = prior.wheel_step, None, np.zeros((6, 6))
        # Where the camera saw the same, it was only an abrupt start or stop.
        if wheels and prior.wheels_jumped and not (measured and _confirms(measured, wheels)):
            self._jump = _jump(wheels.mean)
        if measured is None or wheels is None or prior.wheels_jumped:
            self._stride = None
            return
        if _is_lifted(measured.mean, wheels.mean):
            return
        if self._unjudged:
            self._unjudged = self._unjudged[0] @ measured.mean, self._unjudged[1] @ wheels.mean
            if not _confirms(measured, wheels):
                self._step_doubt = _squared_gap(measured.mean, wheels.mean) + wheels.covariance
        if self._stride:
            measured, wheels = self._stride[0] @ measured, self._stride[1] @ wheels
        self._stride = measured, wheels
        size = max(_size(measured.mean), _size(wheels.mean))
        if size >= 1.0:
            planes = large_planes(segmentation)
            planes[:, :3] = planes[:, :3] @ mount.rotation.T
            error = _STRIDE_ERROR_SHARE * size * np.repeat([_STRIDE_METRES, _STRIDE_RADIANS], 3)
            camera = UncertainPose(measured.mean, measured.covariance + np.diag(error**2))
            self.mount.add(Stride(camera, wheels, planes))
            self._stride = None
            if self.mount.finding or (self.mount.is_confirmed and self.mount.has_turned):
                self._unjudged = None
            elif self._unjudged and self.mount.is_confirmed:
                self._unjudged = _NO_PATHS


def _size(motion: Pose) -> float:
    return math.hypot(motion.distance / _STRIDE_METRES, motion.angle / _STRIDE_RADIANS)


def _is_lifted(camera: Pose, wheels: Pose) -> bool:
    """A lift moves a standing base up or down, which is no fault of the wheels or the mount."""
    x, y, z = camera.translation.tolist()
    return wheels.distance + wheels.angle < _STANDSTILL and abs(z) > math.hypot(x, y, camera.angle)


def _squared_gap(camera: Pose, wheels: Pose) -> Array:
    gap = camera.local(wheels)
    return np.outer(gap, gap)


def _confirms(camera: UncertainPose, wheels: UncertainPose) -> bool:
    return wheels.mahalanobis_squared(camera.mean) < _JUMP_CHI2


def _jump(step: Pose) -> Finding:
    return Finding(
        ("the wheel odometry",),
        "discontinuous",
        f"its pose jumped by {step.distance:.2f} m and {math.degrees(step.angle):.0f} degrees "
        "between two frames, as when its driver is reset. The camera alone measured that step; "
        "do not reset the odometry while driving, and check that only one node publishes it",
    )
