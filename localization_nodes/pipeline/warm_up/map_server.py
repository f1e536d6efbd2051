"""Takes the map server through its compiled code, on made-up frames."""

import numpy as np

from localization_nodes.mapping.place_map import PlaceMap
from localization_nodes.pipeline.warm_up_frames import warm_up_frames
from localization_nodes.self_calibration.correction import corrected
from localization_nodes.self_calibration.parameters import VIEW_SIZE
from localization_nodes.settings.schema import Settings
from localization_nodes.stages.map_server import MapServer
from localization_nodes.stages.plane_registration import PlaneRegistration
from localization_nodes.stages.plane_segmentation import PlaneSegmentation
from localization_nodes.stages.tie_points import TiePoints
from localization_nodes.tiepoints.warm_up import textured_frames


def warm_up(settings: Settings) -> None:
    segmentation, tie_points = PlaneSegmentation(settings.planes), TiePoints(settings.tie_points)
    for frames in (warm_up_frames(), [] if settings.depth.depth_only else textured_frames()):
        place_map = PlaceMap()
        for is_mapping in (True, False):
            registration = PlaneRegistration(settings.registration)
            server = MapServer(settings.mapping, place_map, is_mapping=is_mapping)
            for number, frame in enumerate(frames):
                features = tie_points.features(frame)
                estimate = registration.process(frame, segmentation.process(frame), None, features)
                assert registration.view
                # A calibration that keeps changing, so that the map is corrected too.
                view = corrected(registration.view, np.full(VIEW_SIZE, 1e-3 * (1 + number % 2)))
                server.process(view, estimate)
                server.relocalize(registration.view)
