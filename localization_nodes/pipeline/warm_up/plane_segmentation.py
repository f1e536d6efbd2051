"""Segmentation of a room's corner and of a bare wall."""

from localization_nodes.pipeline.warm_up_frames import warm_up_frames
from localization_nodes.settings.schema import Settings
from localization_nodes.stages.plane_segmentation import PlaneSegmentation


def warm_up(settings: Settings) -> None:
    stage = PlaneSegmentation(settings.planes)
    for frame in warm_up_frames():
        stage.process(frame)
