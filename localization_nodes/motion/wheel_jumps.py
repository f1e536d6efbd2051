"""Tells a jump of the wheels' pose, as when a driver restarts, from a step that was driven."""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose

# Deviations for x, y and yaw, in m/s and rad/s: of any speed, and of the change from the last one.
_ANY_SPEED = np.array([3.0, 3.0, 3.0])
_MIN_SPEED_CHANGE = np.array([0.25, 0.25, 0.5])  # Jittering stamps give this much.
_MAX_SPEED_CHANGE = np.array([0.7, 0.7, 1.0])
_ACCELERATION = np.array([1.25, 1.25, 1.6])  # Half of Nav2's default limits.
_POSE_RESOLUTION = 0.005  # Metres and radians.
# One step in 1000 jumps, and to miss a jump costs ten times as much as to doubt a true step.
_JUMP_ODDS = 1e-3 * 10
_LOG_JUMP_RANGE = math.log(100.0 / 0.01)  # Any size from 1 cm to 100 m is as likely as another.


class WheelJumpTest:
    """A likelihood ratio of a jump against the last speed continued, or a start from rest."""

    def __init__(self) -> None:
        self._velocity: Array | None = None
        self._age = 0.0

    def is_jump(self, step: Pose, duration: float) -> bool:
        planar = _planar(step)
        if self._velocity is None:
            change, errors = _ANY_SPEED, planar[None]
        else:
            change = np.hypot(_MIN_SPEED_CHANGE, _ACCELERATION * (self._age + duration))
            change = np.minimum(change, _MAX_SPEED_CHANGE)
            errors = np.array([planar - self._velocity * duration, planar])
        deviations = np.hypot(change * duration, _POSE_RESOLUTION)
        chi2 = ((errors / deviations) ** 2).sum(axis=1)
        best = int(chi2.argmin())
        driven = math.exp(-0.5 * chi2[best]) / (math.tau**1.5 * deviations.prod())
        size = max(np.linalg.norm(errors[best]), deviations[0])
        return bool(_JUMP_ODDS / (4.0 * math.pi * size**3 * _LOG_JUMP_RANGE) > driven)

    def learn(self, step: Pose | None, duration: float) -> None:
        """`step` is None if it was a jump, or is unknown."""
        if step is None:
            self._age += duration
        else:
            self._velocity, self._age = _planar(step) / duration, 0.0


def _planar(step: Pose) -> Array:
    return np.array([*step.translation[:2], step.euler()[2]])
