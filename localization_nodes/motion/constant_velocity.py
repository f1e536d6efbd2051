"""The motion to expect without wheels: the last one, continued."""

import math

import numpy as np

from localization_nodes.geometry.pose import Pose, UncertainPose

# Deviations for a hand-held camera, which bound those of any ground robot.
_ACCELERATION = 1.5
_ANGULAR_ACCELERATION = 3.0
_SPEED = 0.5
_TURN_RATE = 0.6
_JITTER = 0.005
_MEMORY = 2.0  # Seconds after which a velocity says little.


class ConstantVelocity:
    """Constant velocity in the camera's frame, fading over a long gap."""

    def __init__(self) -> None:
        self._velocity = np.zeros(6)
        self._covariance = np.diag(np.repeat([_SPEED**2, _TURN_RATE**2], 3))

    def motion(self, duration: float) -> UncertainPose:
        coasted = duration * math.exp(-((duration / _MEMORY) ** 2))
        change = np.minimum(
            np.array([_ACCELERATION, _ANGULAR_ACCELERATION]) * duration, [_SPEED, _TURN_RATE]
        )
        variances = np.repeat((change * duration) ** 2 + _JITTER**2, 3)
        return UncertainPose(
            Pose.from_vector(self._velocity * coasted),
            self._covariance * coasted**2 + np.diag(variances),
        )

    def learn(self, motion: UncertainPose, duration: float) -> None:
        """Take the last motion as the velocity. Along an open direction it stays as uncertain."""
        self._velocity = motion.mean.vector() / duration
        covariance = motion.covariance / duration**2
        limits = np.repeat([_SPEED, _TURN_RATE], 3)
        shrink = np.minimum(1.0, limits / np.sqrt(np.diag(covariance) + 1e-12))
        self._covariance = covariance * np.outer(shrink, shrink)
