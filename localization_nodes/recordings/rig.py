"""Applying what `localize calibrate` has measured. Recordings and the live nodes share this."""

from dataclasses import replace

from localization_nodes.geometry.pose import BODY_FROM_OPTICAL, Pose
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.settings.recording import RecordingSettings


def calibrated_mount(settings: RecordingSettings) -> Pose | None:
    """base_from_optical, if the settings give it."""
    numbers = settings.camera_mount
    return Pose.from_euler(numbers[:3], *numbers[3:]) @ BODY_FROM_OPTICAL if numbers else None


def calibrated_wheels(reading: WheelReading, settings: RecordingSettings) -> WheelReading:
    pose = Pose(reading.pose.rotation, settings.wheel_scale * reading.pose.translation)
    return replace(reading, stamp=reading.stamp + settings.wheel_time_offset, pose=pose)
