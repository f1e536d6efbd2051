"""Range limits, and the registration of depth to colour."""

from localization_nodes.depth.readings import within_range
from localization_nodes.depth.reprojection import reproject
from localization_nodes.geometry.pose import Pose
from localization_nodes.pipeline.warm_up_frames import warm_up_frames
from localization_nodes.settings.schema import Settings


def warm_up(_: Settings) -> None:
    frame = warm_up_frames()[0]
    depth = within_range(frame.depth, frame.sensor)[0]
    reproject(depth, frame.camera, frame.camera, Pose.identity())
