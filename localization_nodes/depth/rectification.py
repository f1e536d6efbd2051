"""Removing lens distortion and mirroring."""

from dataclasses import replace
from functools import lru_cache

import cv2
import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.camera import Camera


def rectify(image: Array, camera: Camera, mirrored: bool = False) -> Array:
    """The image as `rectified_camera(camera, mirrored)` sees it."""
    if camera.is_distorted:
        # Blending depths across an edge would invent points in mid-air.
        is_depth = image.dtype == np.float32
        blending = cv2.INTER_NEAREST if is_depth else cv2.INTER_LINEAR
        image = cv2.remap(image, _source_pixels(camera), None, blending)
    return cv2.flip(image, 1) if mirrored else image


def rectified_camera(camera: Camera, mirrored: bool = False) -> Camera:
    """`camera` describes the image as delivered, mirrored or not."""
    ideal = camera.undistorted() if camera.is_distorted or camera.distortion else camera
    return replace(ideal, cx=camera.width - 1 - camera.cx) if mirrored else ideal


def resize_colour(colour: Array, camera: Camera) -> Array:
    if colour.shape[:2] == (camera.height, camera.width):
        return colour
    return cv2.resize(colour, (camera.width, camera.height), interpolation=cv2.INTER_AREA)


@lru_cache(maxsize=4)
def _source_pixels(camera: Camera) -> Array:
    """For each ideal pixel, where the lens puts it: float32 (height, width, 2)."""
    columns = np.arange(camera.width)
    pixels = np.empty((camera.height, camera.width, 2), np.float32)
    ideal = camera.undistorted()
    # Row by row, because OpenCV's projection also returns a large Jacobian.
    for row in range(camera.height):
        rays = ideal.rays(np.column_stack((columns, np.full(camera.width, row))))
        pixels[row] = camera.project(rays)
    return pixels
