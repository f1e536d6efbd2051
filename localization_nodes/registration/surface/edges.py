"""Occluding edges as surfels.

An edge and the camera span a plane. The same edge seen from nearby must lie in it, so it
constrains the pose like a patch of surface, and in just the directions that its own face does not.
"""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled, inlined
from localization_nodes.flags import find_true, flag_buffers
from localization_nodes.geometry.triples import Triple, load, scaled, store, unit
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

# The columns of a mark: a jump's place on the grid, its depth, and the way to the background.
_U, _V, _Z, _OUT_U, _OUT_V, _MARK_COLUMNS = range(6)


@inlined
def _find_candidates(before: Array, here: Array, flags: Array, found: Array) -> int:
    """Fill `found` with the places where a reading is far from the one before, or follows none."""
    for k in range(len(here)):
        limit = np.float32(0.99 * _MIN_RELATIVE_JUMP) * here[k]
        flags[k] = (limit > 0) & (abs(here[k] - before[k]) > limit)
    return find_true(flags, found)


@inlined
def _jump_before(line: Array, here: int, focal_length: float, noise: Noise) -> Triple:
    """The position, depth and side of the background of a jump that ends `here`, or zeros."""
    before, none = here - 1, (0.0, 0.0, 0.0)
    first = max(here - int(_MAX_SHADOW_RADIANS * focal_length), 0)
    while before >= first and not line[before] > 0.0:
        before -= 1
    if before < first or abs(line[here] - line[before]) < _MIN_RELATIVE_JUMP * line[here]:
        return none
    near, far, side = (before, here, 1) if line[before] < line[here] else (here, before, -1)
    inside, gap, z = near - 3 * side, here - before, float(line[near])
    if not 0 <= inside < len(line):
        return none
    if not abs(line[inside] - z) < _MIN_RELATIVE_JUMP * z + 3.0 * depth_deviation(noise, z):
        return none
    # A face seen at a grazing angle also recedes quickly, but steadily.
    continued = 1.0 / z + min(1.0 / z - 1.0 / line[inside], 0.0) * gap / 3.0
    jump = (continued - 1.0 / line[far]) * z * z
    if jump > _MIN_RELATIVE_JUMP * z + 5.0 * depth_deviation(noise, z):
        return near + 0.5 * side, np.float64(z), float(side)
    return none


@inlined
def _mark(
    depths: Array, marks: Array, u: float, v: float, z: float, size: int, du: float, dv: float
) -> None:
    """Note a jump at pixel (u, v) in its cell. The nearest one stays."""
    row, column = int((v + 0.5) / size), int((u + 0.5) / size)
    if z == 0.0 or row >= depths.shape[0] or column >= depths.shape[1]:
        return
    if depths[row, column] == 0.0 or z < depths[row, column]:
        depths[row, column], cell = z, row * depths.shape[1] + column
        store(marks, cell, _U, ((u + 0.5) / size - 0.5, (v + 0.5) / size - 0.5, z))
        marks[cell, _OUT_U], marks[cell, _OUT_V] = du, dv


@compiled
def _mark_jumps(
    depth: Array, size: int, intrinsics: Intrinsics, noise: Noise
) -> tuple[Array, Array]:
    """The marks in reading order, and for each cell how many come before it.

    Jumps are sought along the middle row and the middle column of each cell.
    """
    fx, fy, _, _, width, height = intrinsics
    depths, middle = np.zeros((height, width), np.float32), size // 2
    marks = np.empty((height * width, _MARK_COLUMNS), np.float32)
    flags, found = flag_buffers(depth.shape[1])
    for v in range(middle, height * size, size):
        for k in range(_find_candidates(depth[v, :-1], depth[v, 1:], flags, found)):
            u, z, side = _jump_before(depth[v], found[k] + 1, fx * size, noise)
            _mark(depths, marks, u, float(v), z, size, side, 0.0)
    (flags, found), lines = flag_buffers(width), np.zeros((2, width), np.float32)
    for v in range(len(depth)):
        for column in range(width):
            lines[v % 2, column] = depth[v, np.uint64(column * size + middle)]
        for k in range(_find_candidates(lines[1 - v % 2], lines[v % 2], flags, found)):
            column = found[k] * size + middle
            at, z, side = _jump_before(depth[:, column], v, fy * size, noise)
            _mark(depths, marks, float(column), at, z, size, 0.0, side)
    starts, count = np.empty(height * width + 1, np.int32), 0
    for cell, nearest in enumerate(depths.ravel()):
        starts[cell] = count
        if nearest > 0.0:
            for column in range(_MARK_COLUMNS):
                marks[count, column] = marks[cell, column]
            count += 1
    starts[-1] = count
    return marks[:count], starts


@inlined
def _fit_edge(
    marks: Array, starts: Array, row: int, column: int, width: int, height: int
) -> tuple[float, float, float, float]:
    """A line through nearby marks: its normal in the image, the mark's offset and the tilt."""
    own = starts[row * width + column]
    u0, v0, z0 = load(marks, own, _U)
    left, right = max(column - _FIT_RADIUS_CELLS, 0), min(column + _FIT_RADIUS_CELLS + 1, width)
    n = su = sv = suu = suv = svv = out_u = out_v = 0.0
    for r in range(max(row - _FIT_RADIUS_CELLS, 0), min(row + _FIT_RADIUS_CELLS + 1, height)):
        for k in range(starts[r * width + left], starts[r * width + right]):
            du, dv = marks[k, _OUT_U], marks[k, _OUT_V]
            is_near = abs(marks[k, _Z] - z0) < 2.0 * _MIN_RELATIVE_JUMP * z0
            one = 1.0 * (is_near & (du * marks[own, _OUT_U] + dv * marks[own, _OUT_V] >= 0.0))
            u, v = one * (marks[k, _U] - u0), one * (marks[k, _V] - v0)
            n, su, sv, out_u, out_v = n + one, su + u, sv + v, out_u + one * du, out_v + one * dv
            suu, suv, svv = suu + u * u, suv + u * v, svv + v * v
    if n < _MIN_NEIGHBOURS:
        return 0.0, 0.0, 0.0, math.inf
    suu, suv, svv = suu - su * su / n, suv - su * sv / n, svv - sv * sv / n
    # The cosine of twice the line's angle, from which the half-angle formulas give its normal.
    gap = math.sqrt((suu - svv) ** 2 + 4.0 * suv * suv)
    cosine = min(max((suu - svv) / gap, -1.0), 1.0) if gap > 0.0 else 1.0
    across, down = -math.copysign(math.sqrt(0.5 - 0.5 * cosine), suv), math.sqrt(0.5 + 0.5 * cosine)
    if across * out_u + down * out_v < 0.0:
        across, down = -across, -down
    thickness = 0.5 * (suu + svv - gap)
    tilt = math.sqrt((thickness + 0.03 * n) / (suu + svv - thickness))
    return across, down, (across * su + down * sv) / n, tilt


@compiled
def edge_elements(depth: Array, size: int, intrinsics: Intrinsics, noise: Noise) -> Array:
    """At most one element per cell, on the near side of a jump, its normal to the background."""
    fx, fy, cx, cy, width, height = intrinsics
    marks, starts = _mark_jumps(depth, size, intrinsics, noise)
    elements, count = np.empty((len(marks), COLUMNS), np.float32), 0
    for cell in range(height * width):
        if starts[cell] == starts[cell + 1]:
            continue
        row, column = divmod(cell, width)
        across, down, offset, tilt = _fit_edge(marks, starts, row, column, width, height)
        if tilt < _MAX_NORMAL_DEVIATION:
            u, v, z = load(marks, starts[cell], _U)
            x, y = (u + offset * across - cx) / fx, (v + offset * down - cy) / fy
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
