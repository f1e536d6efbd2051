"""The motion that the wheels report, with the noise of odometry and of an uneven floor."""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.settings.registration import WheelSettings

_FLOOR_CORRELATION_LENGTH = 0.2  # Metres after which a wheel stands on an unrelated bit of floor.
_VIBRATION_DEVIATION = 0.002  # Metres and radians that a camera moves on a robot that stands.
_SCALE_PRIOR_METRES = 1.0  # The weight of the nominal scale, as a distance driven.
_SCALE_WINDOW_METRES = 50.0
_MAX_SCALE_ERROR = 0.2


class WheelPrior:
    """Turns two readings into a motion of the base, and learns their scale from the camera."""

    def __init__(self, settings: WheelSettings) -> None:
        self._settings = settings
        self._wheel_distance = self._camera_distance = _SCALE_PRIOR_METRES
        # Height, roll and pitch of the base from the heights of the left, right and caster contact.
        track, caster = settings.track, settings.caster_distance
        tilts = np.array([[0.5, 0.5, 0], [1 / track, -1 / track, 0], [-0.5, -0.5, 1]])
        tilts[2] /= caster
        self._floor = np.zeros((6, 6))
        self._floor[2:5, 2:5] = settings.floor_deviation**2 * tilts @ tilts.T

    @property
    def scale(self) -> float:
        return self._camera_distance / self._wheel_distance

    def motion(self, before: WheelReading, after: WheelReading) -> UncertainPose:
        step = before.pose.inverse() @ after.pose
        distance, turn, settings = step.distance, step.angle, self._settings
        rolled = distance + 0.5 * settings.track * turn
        position = settings.position_variance_per_metre * rolled
        heading = (
            settings.heading_variance_per_metre * distance
            + settings.heading_variance_per_radian * turn
        )
        variances = np.maximum(
            [position, position, 0, 0, 0, heading], _driver_variances(before, after)
        )
        floor_covariance = 2.0 * (1.0 - math.exp(-rolled / _FLOOR_CORRELATION_LENGTH)) * self._floor
        return UncertainPose(
            Pose(step.rotation, step.translation * self.scale),
            np.diag(variances + _VIBRATION_DEVIATION**2) + floor_covariance,
        )

    def learn(self, before: WheelReading, after: WheelReading, seen: Pose) -> None:
        """Compare the wheels' step with one that the camera measured in full."""
        step = before.pose.inverse() @ after.pose
        distance = step.distance
        if distance == 0.0:
            return
        along = float(seen.translation @ step.translation) / distance
        if abs(along - distance) < _MAX_SCALE_ERROR * distance + _VIBRATION_DEVIATION:
            forgetting = math.exp(-distance / _SCALE_WINDOW_METRES)
            self._wheel_distance = forgetting * self._wheel_distance + distance
            self._camera_distance = forgetting * self._camera_distance + along


def _driver_variances(before: WheelReading, after: WheelReading) -> Array:
    """The heading variance that the driver added over the step.

    Zero means unknown, and a constant says nothing about a step, so both leave the model alone.
    Growth in position is mostly old heading error on a longer lever, not the step's own.
    """
    growth = np.zeros(6)
    if before.covariance is not None and after.covariance is not None:
        added = float(after.covariance[5, 5]) - float(before.covariance[5, 5])
        growth[5] = min(added, 1.0) if math.isfinite(added) else 0.0
    return growth
