"""One view's depth against that of the view before, cell by cell, once their motion is known."""

from typing import Any

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled, inlined
from localization_nodes.registration.surface.surfels import MIN_VISIBLE_DEPTH, Intrinsics

_MAX_SMOOTH_SLOPE = 3.0  # Depth per sideways distance. On steeper surfaces pose errors dominate.

_float32 = np.float32


@inlined
def _project_row(depth: Array, row: int, intrinsics: Intrinsics, pose: Array, seen: Array) -> None:
    """Fill the rows of `seen` with the model's column, row and depth of each of a row's cells.

    The column is -1 where there is none. Single precision lets the loop vectorize well.
    """
    fx, fy, cx, cy, width, _ = intrinsics
    # Each coordinate in the model is z (slope * column + start) + shift.
    y = (row - cy) / fy
    x_slope, x_start, x_shift = _along_row(pose, 0, fx, cx, y)
    y_slope, y_start, y_shift = _along_row(pose, 1, fx, cx, y)
    z_slope, z_start, z_shift = _along_row(pose, 2, fx, cx, y)
    for column in range(width):
        z, at = depth[row, column], _float32(np.int32(column))
        there = z * (z_slope * at + z_start) + z_shift
        u = _float32(fx) * (z * (x_slope * at + x_start) + x_shift) / there + _float32(cx)
        v = _float32(fy) * (z * (y_slope * at + y_start) + y_shift) / there + _float32(cy)
        seen[0, column] = u if (z > 0) & (there > _float32(MIN_VISIBLE_DEPTH)) else _float32(-1)
        seen[1, column], seen[2, column] = v, there


@inlined
def _along_row(pose: Array, axis: int, fx: float, cx: float, y: float) -> tuple[Any, Any, Any]:
    start = pose[axis, 2] + pose[axis, 1] * y - pose[axis, 0] * cx / fx
    return _float32(pose[axis, 0] / fx), _float32(start), _float32(pose[axis, 3])


@compiled
def warp(values: Array, depth: Array, intrinsics: Intrinsics, pose: Array, fill: float) -> Array:
    """The model's `values` at the scene's cells. `pose` is model_from_scene."""
    width, height, half = intrinsics[4], intrinsics[5], _float32(0.5)
    warped, seen = np.empty((height, width), np.float32), np.empty((3, width), np.float32)
    cells, flat = np.empty(width, np.int32), values.ravel()
    for row in range(height):
        _project_row(depth, row, intrinsics, pose, seen)
        for column in range(width):
            u, v = seen[0, column] + half, seen[1, column] + half
            is_inside = (u >= 0) & (u < _float32(width)) & (v >= 0) & (v < _float32(height))
            cells[column] = np.int32(v) * width + np.int32(u) if is_inside else -1
        for column in range(width):
            value = flat[np.uint32(max(cells[column], 0))]
            warped[row, column] = value if cells[column] >= 0 else _float32(fill)
    return warped


@compiled
def depth_residuals(
    depth: Array, model: Array, intrinsics: Intrinsics, pose: Array
) -> tuple[Array, Array]:
    """For each cell: metres along z, or NaN, and whether the model is smooth there.

    Across a jump or a steep surface, any depth between the four neighbours' has no residual.
    """
    fx, fy, _, _, width, height = intrinsics
    residuals, is_smooth = (
        np.empty((height, width), np.float32),
        np.empty((height, width), np.bool_),
    )
    seen, corners = np.empty((3, width), np.float32), np.empty((4, width), np.float32)
    max_step = _float32(_MAX_SMOOTH_SLOPE * (1.0 / fx + 1.0 / fy))
    for row in range(height):
        _project_row(depth, row, intrinsics, pose, seen)
        for column in range(width):
            u, v = seen[0, column], seen[1, column]
            corners[0, column] = 0.0
            if 0 <= u < _float32(width - 1) and 0 <= v < _float32(height - 1):
                c, r = np.uint32(u), np.uint32(v)
                right, below = np.uint32(c + 1), np.uint32(r + 1)
                corners[0, column], corners[1, column] = model[r, c], model[r, right]
                corners[2, column], corners[3, column] = model[below, c], model[below, right]
        for column in range(width):
            a, b, d, e = (
                corners[0, column],
                corners[1, column],
                corners[2, column],
                corners[3, column],
            )
            u, v, z = seen[0, column], seen[1, column], seen[2, column]
            low, high = min(min(a, b), min(d, e)), max(max(a, b), max(d, e))
            u, v, is_seen = u - np.floor(u), v - np.floor(v), (a > 0) & (low > 0)
            top, bottom, smooth = a + u * (b - a), d + u * (e - d), high - low < max_step * low
            expected = top + v * (bottom - top) if smooth else min(max(z, low), high)
            residuals[row, column] = z - expected if is_seen else _float32(np.nan)
            is_smooth[row, column] = is_seen & smooth
    return residuals, is_smooth
