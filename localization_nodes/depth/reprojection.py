"""Registration of depth to another camera, by forward warping with a z-buffer."""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import Pose

# In pixels. Splats overlap a little, so that a slanted surface shows no cracks between its pixels.
_SPLAT_RADIUS = 0.6
_MAX_SPLAT_RADIUS = 8.0
# Readings within this share of each other lie on one surface.
_SAME_SURFACE_DEPTH_RATIO = 0.03


def matching_resolution(colour: Camera, depth: Camera) -> Camera:
    """The colour camera, scaled down if it resolves much more than the depth camera does."""
    factor = depth.fx / colour.fx
    if factor > 0.8:
        return colour
    width, height = (max(round(side * factor), 1) for side in (colour.width, colour.height))
    return colour.resized(width, height)


def reproject(depth: Array, source: Camera, target: Camera, target_from_source: Pose) -> Array:
    """Rectified `depth` seen by `target`. The nearest surface hides the others; holes are 0."""
    rotation = target.matrix @ target_from_source.rotation @ np.linalg.inv(source.matrix)
    projection = np.column_stack((rotation, target.matrix @ target_from_source.translation))
    seen = np.zeros((target.height, target.width), np.float32)
    zoom = max(target.fx / source.fx, target.fy / source.fy)
    _splat(depth, np.ascontiguousarray(projection), zoom, seen, np.zeros_like(seen))
    return seen


@compiled
def _splat(depth: Array, projection: Array, zoom: float, seen: Array, offsets: Array) -> None:
    height, width = seen.shape
    p = projection
    for row in range(depth.shape[0]):
        for column in range(depth.shape[1]):
            reading = depth[row, column]
            z = (p[2, 0] * column + p[2, 1] * row + p[2, 2]) * reading + p[2, 3]
            if not (reading > 0.0 and z > 1e-3):
                continue
            u = ((p[0, 0] * column + p[0, 1] * row + p[0, 2]) * reading + p[0, 3]) / z
            v = ((p[1, 0] * column + p[1, 1] * row + p[1, 2]) * reading + p[1, 3]) / z
            half = min(_SPLAT_RADIUS * zoom * reading / z, _MAX_SPLAT_RADIUS)
            if not (-half <= u <= width + half and -half <= v <= height + half):
                continue
            for y in range(max(math.ceil(v - half), 0), min(math.floor(v + half) + 1, height)):
                for x in range(max(math.ceil(u - half), 0), min(math.floor(u + half) + 1, width)):
                    # On one surface the best centred reading wins: the nearest would be biased.
                    offset = (x - u) ** 2 + (y - v) ** 2
                    buffered, margin = seen[y, x], _SAME_SURFACE_DEPTH_RATIO * z
                    is_closer_fit = z < buffered + margin and offset < offsets[y, x]
                    if buffered == 0.0 or z < buffered - margin or is_closer_fit:
                        seen[y, x], offsets[y, x] = z, offset
