"""Occluding edges as surfels.

An edge and the camera span a plane. The same edge seen from nearby must lie in it, so it
constrains the pose like a patch of surface, and in just the directions that its own face does not.
"""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.geometry.triples import load, scaled, store, unit
from localization_nodes.registration.surface.surfels import (
    COLUMNS,
    DEVIATION,
    NORMAL,
    POINT,
    TILT,
    Intrinsics,
    Noise,
    cell_at,
    depth_deviation,
)

_MIN_RELATIVE_JUMP = 0.04
_MAX_SHADOW_RADIANS = 0.08  # Missing depth between an edge and its background.
_EDGE_NOISE_RADIANS = 0.003
_FIT_RADIUS_CELLS = 4
_MIN_NEIGHBOURS = 5
_MAX_NORMAL_DEVIATION = 0.25


@compiled
def _find_discontinuities(line: Array, focal_length: float, noise: Noise, found: Array) -> int:
    """Fill `found` with the (position, depth, side of the background) of each jump in a line."""
    count, last = 0, -1
    for here in range(len(line)):
        if not line[here] > 0.0:
            continue
        before, last = last, here
        if before < 0 or abs(line[here] - line[before]) < _MIN_RELATIVE_JUMP * line[here]:
            continue
        near, far, side = (before, here, 1) if line[before] < line[here] else (here, before, -1)
        inside, gap = near - 3 * side, here - before
        if gap > _MAX_SHADOW_RADIANS * focal_length or not 0 <= inside < len(line):
            continue
        z = float(line[near])
        if not abs(line[inside] - z) < _MIN_RELATIVE_JUMP * z + 3.0 * depth_deviation(noise, z):
            continue
        # A face seen at a grazing angle also recedes quickly, but steadily.
        continued = 1.0 / z + min(1.0 / z - 1.0 / line[inside], 0.0) * gap / 3.0
        jump = (continued - 1.0 / line[far]) * z * z
        if jump > _MIN_RELATIVE_JUMP * z + 5.0 * depth_deviation(noise, z):
            found[count, 0], found[count, 1], found[count, 2] = near + 0.5 * side, z, side
            count += 1
    return count


@compiled
def _mark(marks: Array, u: float, v: float, z: float, size: int, du: float, dv: float) -> None:
    """Note a jump at pixel (u, v) in its cell, in cell coordinates. The nearest one stays."""
    row, column = int((v + 0.5) / size), int((u + 0.5) / size)
    if row < marks.shape[0] and column < marks.shape[1]:
        mark = marks[row, column]
        if mark[2] == 0.0 or z < mark[2]:
            mark[0], mark[1], mark[2] = (u + 0.5) / size - 0.5, (v + 0.5) / size - 0.5, z
            mark[3], mark[4] = du, dv


@compiled
def _fit_edge(marks: Array, row: int, column: int) -> tuple[float, float, float, float]:
    """A line through nearby marks: its normal in the image, the mark's offset and the tilt."""
    u0, v0, z0 = marks[row, column, 0], marks[row, column, 1], marks[row, column, 2]
    n = su = sv = suu = suv = svv = out_u = out_v = 0.0
    for r in range(
        max(row - _FIT_RADIUS_CELLS, 0), min(row + _FIT_RADIUS_CELLS + 1, marks.shape[0])
    ):
        for c in range(
            max(column - _FIT_RADIUS_CELLS, 0), min(column + _FIT_RADIUS_CELLS + 1, marks.shape[1])
        ):
            if abs(marks[r, c, 2] - z0) < 2.0 * _MIN_RELATIVE_JUMP * z0:
                du, dv = marks[r, c, 3], marks[r, c, 4]
                if du * marks[row, column, 3] + dv * marks[row, column, 4] >= 0.0:
                    u, v = marks[r, c, 0] - u0, marks[r, c, 1] - v0
                    n, su, sv, out_u, out_v = n + 1.0, su + u, sv + v, out_u + du, out_v + dv
                    suu, suv, svv = suu + u * u, suv + u * v, svv + v * v
    if n < _MIN_NEIGHBOURS:
        return 0.0, 0.0, 0.0, math.inf
    suu, suv, svv = suu - su * su / n, suv - su * sv / n, svv - sv * sv / n
    angle = 0.5 * math.atan2(2.0 * suv, suu - svv)
    across, down = -math.sin(angle), math.cos(angle)
    if across * out_u + down * out_v < 0.0:
        across, down = -across, -down
    thickness = across * across * suu + 2.0 * across * down * suv + down * down * svv
    tilt = math.sqrt((thickness + 0.03 * n) / (suu + svv - thickness))
    return across, down, (across * su + down * sv) / n, tilt


@compiled
def edge_elements(depth: Array, size: int, intrinsics: Intrinsics, noise: Noise) -> Array:
    """At most one element per cell, on the near side of a jump, its normal to the background."""
    fx, fy, cx, cy, width, height = intrinsics
    marks = np.zeros((height, width, 5), np.float32)
    found = np.empty((max(depth.shape), 3))
    for v in range(size // 2, height * size, size):
        for k in range(_find_discontinuities(depth[v], fx * size, noise, found)):
            _mark(marks, found[k, 0], float(v), found[k, 1], size, found[k, 2], 0.0)
    columns = np.empty((width, depth.shape[0]), np.float32)
    for v in range(depth.shape[0]):
        for column in range(width):
            columns[column, v] = depth[v, column * size + size // 2]
    for column in range(width):
        for k in range(_find_discontinuities(columns[column], fy * size, noise, found)):
            u = float(column * size + size // 2)
            _mark(marks, u, found[k, 0], found[k, 1], size, 0.0, found[k, 2])
    elements, count = np.empty((height * width, COLUMNS), np.float32), 0
    for row in range(height):
        for column in range(width):
            z = float(marks[row, column, 2])
            if z == 0.0:
                continue
            across, down, offset, tilt = _fit_edge(marks, row, column)
            if tilt < _MAX_NORMAL_DEVIATION:
                x = (marks[row, column, 0] + offset * across - cx) / fx
                y = (marks[row, column, 1] + offset * down - cy) / fy
                store(elements, count, POINT, scaled((x, y, 1.0), z))
                a, b = across * fx, down * fy
                store(elements, count, NORMAL, unit((a, b, -a * x - b * y)))
                elements[count, DEVIATION] = z * max(_EDGE_NOISE_RADIANS, 1.0 / (fx * size))
                elements[count, TILT] = tilt
                count += 1
    return elements[:count].copy()


@compiled
def index_edges(edges: Array, intrinsics: Intrinsics) -> Array:
    """The row of `edges` in each cell, or -1."""
    index = np.empty((intrinsics[5], intrinsics[4]), np.int32)
    index.fill(-1)
    for k in range(len(edges)):
        row, column = cell_at(intrinsics, load(edges, k, POINT))
        if row >= 0:
            index[row, column] = k
    return index
