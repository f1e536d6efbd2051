"""The constant-velocity motion model, for when there are no wheels."""

import math

import numpy as np

from localization_nodes.geometry.pose import Pose, UncertainPose

# Deviations for a hand-held camera, which bound those of any ground robot.
_ACCELERATION_DEVIATION = 1.5
_ANGULAR_ACCELERATION_DEVIATION = 3.0
_SPEED_DEVIATION = 0.5
_TURN_RATE_DEVIATION = 0.6
_POSE_JITTER = 0.005
_VELOCITY_DECAY_SECONDS = 2.0


class ConstantVelocity:
    """Constant velocity in the camera's frame, fading over a long gap."""

    def __init__(self) -> None:
        self._velocity = np.zeros(6)
        self._covariance = np.diag(np.repeat([_SPEED_DEVIATION**2, _TURN_RATE_DEVIATION**2], 3))

    def motion(self, duration: float) -> UncertainPose:
        effective_duration = duration * math.exp(-((duration / _VELOCITY_DECAY_SECONDS) ** 2))
        change = np.minimum(
            np.array([_ACCELERATION_DEVIATION, _ANGULAR_ACCELERATION_DEVIATION]) * duration,
            [_SPEED_DEVIATION, _TURN_RATE_DEVIATION],
        )
        variances = np.repeat((change * duration) ** 2 + _POSE_JITTER**2, 3)
        return UncertainPose(
            Pose.from_vector(self._velocity * effective_duration),
            self._covariance * effective_duration**2 + np.diag(variances),
        )

    def learn(self, motion: UncertainPose, duration: float) -> None:
        """Take the last motion as the velocity. Along an open direction it stays as uncertain."""
        self._velocity = motion.mean.vector() / duration
        covariance = motion.covariance / duration**2
        limits = np.repeat([_SPEED_DEVIATION, _TURN_RATE_DEVIATION], 3)
        shrink = np.minimum(1.0, limits / np.sqrt(np.diag(covariance) + 1e-12))
        self._covariance = covariance * np.outer(shrink, shrink)
