"""Odometry from tie points, with depth and from a plain camera."""

from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.settings.schema import Settings
from localization_nodes.stages.tie_points import TiePoints
from localization_nodes.tiepoints.warm_up import STEP, textured_frames


def warm_up(settings: Settings) -> None:
    """Frames too fall back on the plain camera's method, where depth is missing."""
    with_depth, plain = (TiePoints(settings.tie_points, Pose.identity()) for _ in range(2))
    for index, frame in enumerate(textured_frames()):
        wheels = WheelReading(frame.stamp, Pose.from_euler((STEP * index, 0, 0), 0, 0, 0))
        with_depth.process(frame, wheels)
        if frame.colour is not None:
            plain.process_image(frame.stamp, frame.colour, frame.camera, wheels)
