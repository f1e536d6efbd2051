"""Registration with and without a mount, wheels and tie points."""

from localization_nodes.geometry.pose import BODY_FROM_OPTICAL, Pose
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.pipeline.warm_up_frames import warm_up_frames
from localization_nodes.settings.schema import Settings
from localization_nodes.stages.plane_registration import PlaneRegistration
from localization_nodes.stages.plane_segmentation import PlaneSegmentation
from localization_nodes.stages.tie_points import TiePoints
from localization_nodes.tiepoints.warm_up import textured_frames


def warm_up(settings: Settings) -> None:
    segmentation = PlaneSegmentation(settings.planes)
    for mount in (None, BODY_FROM_OPTICAL):
        stage = PlaneRegistration(settings.registration, mount)
        for frame in warm_up_frames():
            wheels = WheelReading(frame.stamp, Pose.identity())
            stage.process(frame, segmentation.process(frame), wheels)
    if not settings.depth.depth_only:
        stage = PlaneRegistration(settings.registration)
        tie_points = TiePoints(settings.tie_points)
        for frame in textured_frames():
            stage.process(frame, segmentation.process(frame), None, tie_points.features(frame))
