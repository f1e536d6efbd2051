"""The intrinsics of depth that a driver has registered to its colour camera.

Such pixels are the colour lens's, but a driver may go on sending the infrared lens's camera info.
"""

import logging
from contextlib import suppress
from typing import Any

import numpy as np

from localization_nodes.depth.calibrated_size import calibrated_size, rescaled_from, size_mismatch
from localization_nodes.errors import InputError
from localization_nodes.geometry.camera import Camera
from localization_nodes.recordings.messages import (
    camera_from_info,
    frame_of,
    is_rectified,
    words_of,
)

_log = logging.getLogger(__name__)

# From cfg/calibration_{depth,rgb}.yaml, which kinect_ros2 sends for every Kinect.
_KINECT_ROS2_INFRARED = Camera(640, 480, 587.0460716, 587.0460716, 317.39001517, 234.3008072)
_KINECT_ROS2_COLOUR = Camera(
    *(640, 480, 526.60717328, 526.60717328, 318.5251074, 241.18145973),
    distortion=(0.10265184, -0.18646532, 0.0, 0.0, 0.0),
)


def is_registered(topic: str) -> bool:
    """By ROS's conventions: `depth_registered`, `aligned_depth_to_color`, `depth_to_rgb`."""
    return bool({"registered", "aligned", "to"} & set(words_of(topic)))


def needs_colour_info(topic: str, info: Any, colour_info: Any) -> bool:
    """Whether depth has the colour image's frame and size, and yet other intrinsics."""
    if is_registered(topic) and frame_of(info) == frame_of(colour_info):
        with suppress(InputError):
            own, colour = (camera_from_info(i, is_rectified(topic)) for i in (info, colour_info))
            same_size = (own.width, own.height) == (colour.width, colour.height)
            return same_size and not np.allclose(own.matrix, colour.matrix)
    return False


def depth_camera(topic: str, info: Any, warned: set[str]) -> Camera:
    """Known wrong numbers are replaced even where the colour camera's info was not recorded."""
    camera = camera_from_info(info, is_rectified(topic))
    if is_registered(topic) and np.allclose(camera.matrix, _KINECT_ROS2_INFRARED.matrix):
        return _KINECT_ROS2_COLOUR
    return at_stated_size(camera, info, warned)


def at_stated_size(camera: Camera, info: Any, warned: set[str]) -> Camera:
    """Rescales the matrix of another resolution, with a warning that is noted in `warned`."""
    size = calibrated_size(camera)
    if size == (camera.width, camera.height) or info.roi.width:
        return camera
    rescaled = rescaled_from(size, camera)
    if (mismatch := size_mismatch(size, camera)) not in warned:
        warned.add(mismatch)
        _log.warning(
            "the camera info is for another resolution: %s. It is rescaled; have the driver "
            "publish the calibration of this mode",
            mismatch,
        )
    return rescaled
