"""Made-up frames on which nodes run their stages before they subscribe."""

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.depth.frame import DepthFrame
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import Pose

_CAMERA = Camera(160, 120, 130.0, 130.0, 79.5, 59.5)
# From the middle of a room to its walls, floor and ceiling.
_ROOM = np.array([1.5, 1.0, 2.5])


def warm_up_frames() -> list[DepthFrame]:
    """A corner twice, a sudden turn, one bare wall twice, nothing, and the corner again."""
    corner, moved, turned = (
        _view(Pose.from_euler((x, 0, 0), -0.3, turn, 0))
        for x, turn in ((0.0, 0.5), (0.02, 0.51), (0.3, 0.2))
    )
    wall = _view(Pose.from_euler((0, 0, 1.5), 0, 0, 0))
    depths = corner, moved, turned, wall, wall, np.zeros_like(wall), corner
    return [DepthFrame(1.0 + 0.1 * index, depth, _CAMERA) for index, depth in enumerate(depths)]


def _view(room_from_optical: Pose) -> Array:
    pixels = np.mgrid[: _CAMERA.height, : _CAMERA.width][::-1].reshape(2, -1).T
    rays = _CAMERA.rays(pixels) @ room_from_optical.rotation.T
    reach = (np.copysign(_ROOM, rays) - room_from_optical.translation) / rays
    return reach.min(axis=1).reshape(_CAMERA.height, _CAMERA.width).astype(np.float32)
