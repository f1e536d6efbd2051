"""The public Python interface; docs/python-api.md describes it."""

from localization_nodes.api.fusion import FusedPose, Fusion
from localization_nodes.api.maps import Localizer, Mapper
from localization_nodes.api.odometry import Estimate, Odometry
from localization_nodes.errors import InputError
from localization_nodes.geometry.camera import Camera

__all__ = [
    "Camera",
    "Estimate",
    "FusedPose",
    "Fusion",
    "InputError",
    "Localizer",
    "Mapper",
    "Odometry",
]
