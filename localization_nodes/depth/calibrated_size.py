"""Notices a camera matrix that was calibrated at another resolution than its image has."""

import math
from dataclasses import replace
from functools import lru_cache

from localization_nodes.errors import InputError
from localization_nodes.geometry.camera import Camera

_USUAL_SIZES = (
    *((160, 120), (320, 240), (640, 480), (800, 600), (1024, 768), (1280, 960), (1280, 1024)),
    *((424, 240), (480, 270), (640, 360), (848, 480), (960, 540), (1280, 720), (1920, 1080)),
    *((640, 400), (1280, 800), (512, 424), (256, 192), (320, 288), (640, 576)),
)
_SCALES = (4 / 3, 1.5, 2, 3, 4)
_CENTRE_DEVIATION = 0.025  # Of a principal point from the image's centre, as a share of its size.
# Prior odds against a calibration of the stated size: of each other size, and of a cropped image.
_OTHER_SIZE_ODDS, _CROP_ODDS = 0.0005, 0.01
_ASPECT_TOLERANCE = 0.02


@lru_cache(maxsize=8)
def calibrated_size(camera: Camera) -> tuple[int, int]:
    """The size whose centre best explains the principal point. A crop keeps the stated one."""
    stated = width, height = camera.width, camera.height
    scaled = [(round(width * k), round(height * k)) for k in (*_SCALES, *(1 / k for k in _SCALES))]
    others = [size for size in dict.fromkeys((*scaled, *_USUAL_SIZES)) if min(size) > 0]

    def density(size: tuple[int, int]) -> float:
        errors = (camera.cx + 0.5) / size[0] - 0.5, (camera.cy + 0.5) / size[1] - 0.5
        chi2 = (math.hypot(*errors) / _CENTRE_DEVIATION) ** 2
        return math.exp(-0.5 * chi2) / (math.tau * _CENTRE_DEVIATION**2 * size[0] * size[1])

    best = max(others, key=density)
    as_stated = density(stated) + _CROP_ODDS / (width * height)
    return best if _OTHER_SIZE_ODDS * density(best) > as_stated else stated


def rescaled_from(size: tuple[int, int], camera: Camera) -> Camera:
    """`camera`, whose matrix is for `size`, for its own size. Another aspect ratio is refused."""
    if abs(size[0] * camera.height / (size[1] * camera.width) - 1.0) > _ASPECT_TOLERANCE:
        raise InputError(
            f"{size_mismatch(size, camera)}, and the two have different fields of view; publish "
            "the camera info of this mode, or give its calibration"
        )
    return replace(camera, width=size[0], height=size[1]).resized(camera.width, camera.height)


def size_mismatch(size: tuple[int, int], camera: Camera) -> str:
    return (
        f"its principal point ({camera.cx:.0f}, {camera.cy:.0f}) is that of a {size[0]}x{size[1]} "
        f"image, but it states {camera.width}x{camera.height}"
    )
