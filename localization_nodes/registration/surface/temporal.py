"""One view's depth against that of the view before, cell by cell, once their motion is known."""

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.geometry.triples import transform
from localization_nodes.registration.surface.surfels import Intrinsics, cell_at

_MAX_SMOOTH_SLOPE = 3.0  # Depth per sideways distance. On steeper surfaces pose errors dominate.


@compiled
def warp(values: Array, depth: Array, intrinsics: Intrinsics, pose: Array, fill: float) -> Array:
    """The model's `values` at the scene's cells. `pose` is model_from_scene."""
    fx, fy, cx, cy, width, height = intrinsics
    warped = np.empty((height, width), np.float32)
    for row in range(height):
        for column in range(width):
            z, value = float(depth[row, column]), fill
            if z > 0.0:
                point = transform(pose, ((column - cx) / fx * z, (row - cy) / fy * z, z))
                r, c = cell_at(intrinsics, point)
                value = values[r, c] if r >= 0 else fill
            warped[row, column] = value
    return warped


@compiled
def depth_residuals(
    depth: Array, model: Array, intrinsics: Intrinsics, pose: Array
) -> tuple[Array, Array]:
    """For each cell: metres along z, or NaN, and whether the model is smooth there.

    Across a jump or a steep surface, any depth between the four neighbours' has no residual.
    """
    fx, fy, cx, cy, width, height = intrinsics
    residuals = np.empty((height, width), np.float32)
    is_smooth = np.zeros((height, width), np.bool_)
    for row in range(height):
        for column in range(width):
            residuals[row, column], z = np.nan, float(depth[row, column])
            x, y, seen = transform(pose, ((column - cx) / fx * z, (row - cy) / fy * z, z))
            if not (z > 0.0 and seen > 0.05):
                continue
            u, v = fx * x / seen + cx, fy * y / seen + cy
            if not (0.0 <= u < width - 1 and 0.0 <= v < height - 1):
                continue
            c, r = int(u), int(v)
            a, b, d, e = model[r, c], model[r, c + 1], model[r + 1, c], model[r + 1, c + 1]
            low, high = min(min(a, b), min(d, e)), max(max(a, b), max(d, e))
            if not low > 0.0:
                continue
            if high - low < _MAX_SMOOTH_SLOPE * low * (1.0 / fx + 1.0 / fy):
                top, bottom = a + (u - c) * (b - a), d + (u - c) * (e - d)
                residuals[row, column] = seen - (top + (v - r) * (bottom - top))
                is_smooth[row, column] = True
            else:
                residuals[row, column] = seen - min(max(seen, low), high)
    return residuals, is_smooth
