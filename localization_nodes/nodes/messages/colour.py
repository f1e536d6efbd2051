"""A driver's colour images as RGB: by cv_bridge, and by the offline decoder where that cannot."""

import io
from contextlib import redirect_stderr, suppress
from functools import cache
from typing import Any

import numpy as np
from rclpy.logging import get_logger

from localization_nodes.arrays import Array
from localization_nodes.formats.image_file import check_size
from localization_nodes.formats.image_message import colour_from_message, is_compressed


def colour_of_image(message: Any) -> Array:
    """cv_bridge adds the 16-bit encodings.

    It takes every compressed image for bgr8, and refuses 8UC1, 8UC3, 8UC4, uyvy and yuyv. Those go
    to the offline decoder, as do malformed images, for which that names the cause.
    """
    if not is_compressed(message) and (bridge := load_cv_bridge()):
        check_size(message.width, message.height)
        with suppress(TypeError, ValueError):  # CvBridgeError is a TypeError.
            pixels = bridge.imgmsg_to_cv2(message, "rgb8")
            if pixels.shape == (message.height, message.width, 3):
                return np.ascontiguousarray(pixels)
    return colour_from_message(message)


@cache
def load_cv_bridge() -> Any:
    """A `CvBridge`, or None after one warning. Call it before the first image, as it is slow."""
    try:
        # Built for NumPy 1, it imports under NumPy 2 with only a complaint, and crashes when used.
        with redirect_stderr(io.StringIO()) as complaint:
            from cv_bridge import CvBridge
        if "numpy" in complaint.getvalue().lower():
            raise ImportError(f"it was not built for NumPy {np.__version__}")
        bridge = CvBridge()
        bridge.encoding_to_cvtype2("rgb8")  # The package imports even without its compiled part.
    except Exception as error:
        get_logger("localization_nodes").warning(
            f"cv_bridge cannot be used ({error}), so 16-bit colour images cannot be read; all "
            "others are decoded without it"
        )
        return None
    return bridge
