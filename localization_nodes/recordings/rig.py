"""Applying what `localize calibrate` has measured. Recordings and the live nodes share this."""

from dataclasses import replace
from pathlib import Path

from localization_nodes.formats.camera_file import read_camera
from localization_nodes.fusion.measurements import (
    Fix,
    GroundVelocity,
    Gyro,
    Heading,
    LocalFix,
    Measurement,
    Wheels,
)
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import BODY_FROM_OPTICAL, Pose
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.recordings.messages import words_of
from localization_nodes.settings.recording import RecordingSettings


def named_file(setting: str) -> Path | None:
    return Path(setting).expanduser() if setting else None


def calibrated_camera(setting: str) -> Camera | None:
    """From the file that a setting names, if it names one."""
    return read_camera(file) if (file := named_file(setting)) else None


def calibrated_mount(settings: RecordingSettings) -> Pose | None:
    """base_from_optical, if the settings give it."""
    numbers = settings.camera_mount
    return Pose.from_euler(numbers[:3], *numbers[3:]) @ BODY_FROM_OPTICAL if numbers else None


def is_odometry_frame(frame: str) -> bool:
    """Whether it is named as REP 105 names the wheels' frame, and not as an estimator's."""
    words = set(words_of(frame))
    return bool(words & {"odom", "odometry"}) and not words & {"visual", "vo", "vio", "camera"}


def calibrated_wheels(reading: WheelReading, settings: RecordingSettings) -> WheelReading:
    pose = Pose(reading.pose.rotation, settings.wheel_scale * reading.pose.translation)
    return replace(reading, stamp=reading.stamp + settings.wheel_time_offset, pose=pose)


def calibrated_measurement(reading: Measurement, settings: RecordingSettings) -> Measurement:
    """A time offset that is given replaces what arrival times would suggest."""
    if isinstance(reading, Wheels) and (settings.wheel_scale != 1 or settings.wheel_time_offset):
        scale, variance = settings.wheel_scale, reading.speed_variance
        return replace(
            reading,
            stamp=reading.stamp + settings.wheel_time_offset,
            arrival=None if settings.wheel_time_offset else reading.arrival,
            speed=reading.speed and scale * reading.speed,
            lateral_speed=scale * reading.lateral_speed,
            speed_variance=variance and scale**2 * variance,
        )
    if isinstance(reading, Gyro | Heading) and settings.imu_time_offset:
        return replace(reading, stamp=reading.stamp + settings.imu_time_offset, arrival=None)
    if isinstance(reading, Fix | LocalFix | GroundVelocity) and settings.gnss_time_offset:
        return replace(reading, stamp=reading.stamp + settings.gnss_time_offset, arrival=None)
    return reading
