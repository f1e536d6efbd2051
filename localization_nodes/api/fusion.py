"""Fusing GNSS, wheels, an IMU and map poses, for Python programs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from localization_nodes.api.arguments import as_covariance, as_pose, as_triple
from localization_nodes.arrays import Array
from localization_nodes.fusion.estimate import pose_of_estimate
from localization_nodes.fusion.measurements import Fix, Gyro, MapPose, Measurement, Wheels
from localization_nodes.geometry.pose import UncertainPose
from localization_nodes.recordings.rig import calibrated_measurement
from localization_nodes.settings.parsing import parse_settings
from localization_nodes.stages.fusion import FusionStage


@dataclass(frozen=True, eq=False)
class FusedPose:
    """The base's 4x4 pose, the 6x6 covariance along its own axes, and its place on the Earth."""

    stamp: float
    pose: Array
    covariance: Array
    latitude: float | None
    longitude: float | None


class Fusion:
    """Give it readings as they arrive. Impossible ones, such as NaN, are dropped and logged."""

    def __init__(self, *, settings: Mapping[str, Any] | None = None) -> None:
        self._settings = parse_settings(settings or {})
        self._stage = FusionStage(self._settings.fusion)

    def add_fix(
        self,
        stamp: float,
        latitude: float,
        longitude: float,
        altitude: float | None = None,
        *,
        deviations: ArrayLike | None = None,
    ) -> None:
        """Degrees and metres. `deviations` are east, north and up."""
        sigma = None if deviations is None else as_triple(deviations, "the deviations")
        antenna = as_triple(self._settings.fusion.antenna or (0, 0, 0), "the antenna")
        self._add(Fix(stamp, latitude, longitude, altitude, sigma, antenna))

    def add_wheels(self, stamp: float, speed: float, yaw_rate: float | None = None) -> None:
        self._add(Wheels(stamp, speed, yaw_rate))

    def add_imu(
        self, stamp: float, angular_velocity: ArrayLike, acceleration: ArrayLike | None = None
    ) -> None:
        """Along the base's axes. The acceleration includes gravity, as in ROS."""
        roll_rate, pitch_rate, yaw_rate = as_triple(angular_velocity, "the angular velocity")
        if acceleration is None:
            self._add(Gyro(stamp, yaw_rate))
        else:
            force = as_triple(acceleration, "the acceleration")
            self._add(Gyro(stamp, yaw_rate, tilt_rates=(roll_rate, pitch_rate), force=force))

    def add_pose(self, stamp: float, pose: ArrayLike, covariance: ArrayLike) -> None:
        """The base in a map, as a `Localizer` with a mount gives it."""
        measured = UncertainPose(as_pose(pose, "the pose"), as_covariance(covariance, 6))
        self._add(MapPose(stamp, measured))

    def estimate(self) -> FusedPose | None:
        """At the newest reading. None until a fix or a pose has placed the robot."""
        estimate, datum = self._stage.estimate(), self._stage.datum
        if estimate is None or not estimate.is_placed:
            return None
        latitude = longitude = None
        if datum and estimate.earth is not None:
            latitude, longitude = map(float, datum.to_geodetic(*estimate.earth[:2]))
        pose = pose_of_estimate(estimate)
        return FusedPose(estimate.stamp, pose.mean.matrix(), pose.covariance, latitude, longitude)

    def _add(self, measurement: Measurement) -> None:
        self._stage.add(calibrated_measurement(measurement, self._settings.recording))
