"""Registration with and without a mount, wheels and tie points."""

import numpy as np

from localization_nodes.geometry.pose import BODY_FROM_OPTICAL, Pose, UncertainPose
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.pipeline.warm_up_frames import warm_up_frames
from localization_nodes.registration.plane_matching.in_plane_search import search_in_plane
from localization_nodes.self_calibration.correction import corrected
from localization_nodes.self_calibration.parameters import VIEW_SIZE
from localization_nodes.self_calibration.view_pairs import compare_views
from localization_nodes.settings.schema import Settings
from localization_nodes.stages.plane_registration import PlaneRegistration
from localization_nodes.stages.plane_segmentation import PlaneSegmentation
from localization_nodes.stages.tie_points import TiePoints
from localization_nodes.tiepoints.warm_up import textured_frames


def warm_up(settings: Settings) -> None:
    segmentation = PlaneSegmentation(settings.planes)
    for mount in (None, BODY_FROM_OPTICAL):
        stage = PlaneRegistration(settings.registration, mount, None, settings.self_calibration)
        for frame in warm_up_frames():
            wheels = WheelReading(frame.stamp, Pose.identity())
            stage.process(frame, segmentation.process(frame), wheels)
    assert stage.view
    change = np.full(VIEW_SIZE, 1e-4)
    compare_views(corrected(stage.view, change), stage.view, Pose.identity())
    search_in_plane(stage.view, stage.view, UncertainPose.isotropic(Pose.identity(), 0.1, 0.1))
    if not settings.depth.depth_only:
        stage = PlaneRegistration(settings.registration)
        tie_points = TiePoints(settings.tie_points)
        for frame in textured_frames():
            stage.process(frame, segmentation.process(frame), None, tie_points.features(frame))
