"""A depth image as a coarse grid of surfels: points with a normal and their noise."""

import math
from typing import Any, TypeAlias

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled, inlined, prefetch
from localization_nodes.geometry.triples import Triple, dot, load, scaled, store, transform

# The columns of a surfel. DEVIATION is along the normal, and TILT is the normal's own deviation.
# A cell without depth is all zero; one without a normal has a point only.
POINT, NORMAL, DEVIATION, TILT, COLUMNS = 0, 3, 6, 7, 8

Intrinsics: TypeAlias = tuple[float, float, float, float, int, int]  # fx fy cx cy width height
Noise: TypeAlias = tuple[float, float, float]  # Depth deviation: constant, linear, quadratic.

MIN_VISIBLE_DEPTH = 0.05
_GRID_CELLS = 160 * 120
_MAX_DEPTH_SLOPE = 8.0  # Depth change per sideways distance; anything steeper is a jump.
_NORMAL_RADIUS_CELLS = 2
_MIN_NEIGHBOURS = 10  # Of the 25 cells that a normal is fitted to.
_PLANE_NORMAL_DEVIATION = 0.03
_LATERAL_NOISE_RADIANS = 0.0015  # About a pixel of a Kinect.

_float32 = np.float32
_WindowSums: TypeAlias = tuple[Any, ...]  # Of 1, u, v, uu, uv, vv, q, uq, vq and qq.


def cell_size(width: int, height: int) -> int:
    """Pixels per side of a cell, so that any resolution gives about the same grid."""
    return max(1, min(round(math.sqrt(width * height / _GRID_CELLS)), width, height))


@compiled
def depth_deviation(noise: Noise, depth: float) -> float:
    return noise[0] + depth * (noise[1] + depth * noise[2])


@compiled
def cell_at(intrinsics: Intrinsics, point: Triple) -> tuple[int, int]:
    """The (row, column) that a point projects to, or (-1, -1) when it is out of view."""
    fx, fy, cx, cy, width, height = intrinsics
    scale = 1.0 / point[2]
    u, v = fx * point[0] * scale + cx + 0.5, fy * point[1] * scale + cy + 0.5
    if point[2] > MIN_VISIBLE_DEPTH and 0.0 <= u < width and 0.0 <= v < height:
        return int(v), int(u)
    return -1, -1


@compiled
def project_samples(samples: Array, surface: Array, intrinsics: Intrinsics, pose: Array) -> Array:
    """The row of `surface` that each sample projects to, or -1. `pose` is model_from_scene.

    Those rows lie all over memory, so they are fetched into the cache here, many at a time.
    """
    cells = np.empty(len(samples), np.int64)
    for k in range(len(samples)):
        row, column = cell_at(intrinsics, transform(pose, load(samples, k, POINT)))
        cells[k] = row * intrinsics[4] + column if row >= 0 else -1
        prefetch(surface, cells[k] * COLUMNS)
    return cells


@compiled
def downsample(
    depth: Array, labels: Array, size: int, focal_length: float, noise: Noise
) -> tuple[Array, Array]:
    """Average each cell. One across a jump gets no depth; one across a border no label."""
    height, width = depth.shape[0] // size, depth.shape[1] // size
    coarse = np.zeros((height, width), np.float32)
    coarse_labels = np.zeros((height, width), np.uint16)
    span = width * size
    totals, counts = np.empty(span, np.float32), np.empty(span, np.float32)
    nearest, farthest = np.empty(span, np.float32), np.empty(span, np.float32)
    zero, one, far = np.float32(0.0), np.float32(1.0), np.float32(1e9)
    for row in range(height):
        top, bottom = row * size, row * size + size - 1
        for u in range(span):
            totals[u], counts[u], nearest[u], farthest[u] = zero, zero, far, zero
        for v in range(top, bottom + 1):
            line = depth[v]
            for u in range(span):
                z = line[u]
                totals[u] += one / z if z > zero else zero
                counts[u] += one if z > zero else zero
                nearest[u] = min(nearest[u], z if z > zero else far)
                farthest[u] = max(farthest[u], z)
        for column in range(width):
            left, right = column * size, column * size + size - 1
            total, count, low, high = zero, zero, far, zero
            for u in range(left, right + 1):
                total, count = total + totals[u], count + counts[u]
                low, high = min(low, nearest[u]), max(high, farthest[u])
            z = float(low)
            jump = _MAX_DEPTH_SLOPE * size * z / focal_length + 4.0 * depth_deviation(noise, z)
            if count >= 0.7 * size * size and high - low < jump:
                coarse[row, column] = count / total
                label = labels[top, left]
                if label == labels[top, right] == labels[bottom, left] == labels[bottom, right]:
                    coarse_labels[row, column] = label
    return coarse, coarse_labels


@inlined
def _add_window_row(
    sums: _WindowSums, inverse: Array, row: int, column: int, v: int, limits: tuple[Any, Any, Any]
) -> _WindowSums:
    """Adds the neighbours `v` rows down that lie on the same surface. `inverse` is padded."""
    n, su, sv, suu, suv, svv, sq, suq, svq, sqq = sums
    centre, reach, margin = limits
    for across in range(2 * _NORMAL_RADIUS_CELLS + 1):
        u = across - _NORMAL_RADIUS_CELLS
        q = inverse[row + _NORMAL_RADIUS_CELLS + v, column + across] - centre
        is_near = (abs(q) < reach * _float32(max(abs(u), abs(v))) + margin) & (q > -centre)
        one, q = (_float32(1), q) if is_near else (_float32(0), _float32(0))
        x, y = _float32(u), _float32(v)
        n, su, sv, sq = n + one, su + one * x, sv + one * y, sq + q
        suu, suv, svv = suu + one * (x * x), suv + one * (x * y), svv + one * (y * y)
        suq, svq, sqq = suq + x * q, svq + y * q, sqq + q * q
    return n, su, sv, suu, suv, svv, sq, suq, svq, sqq


@inlined
def _fit_normals(
    inverse: Array, row: int, deviations: Array, intrinsics: Intrinsics, fits: Array
) -> None:
    """For a row of cells, fill `fits` with the normals (three rows) and their deviation (the last).

    Each is that of a plane through the nearby inverse depths, or zero if there are too few. The
    loop has no branches and single precision, so that it vectorizes.
    """
    fx, fy, cx, cy = (
        _float32(intrinsics[0]),
        _float32(intrinsics[1]),
        _float32(intrinsics[2]),
        _float32(intrinsics[3]),
    )
    zero, slope = _float32(0), _float32(0.6 * _MAX_DEPTH_SLOPE) / fx
    for column in range(len(deviations)):
        centre = inverse[row + _NORMAL_RADIUS_CELLS, column + _NORMAL_RADIUS_CELLS]
        deviation = deviations[column] * centre * centre
        limits = centre, slope * centre, _float32(3) * deviation
        sums = zero, zero, zero, zero, zero, zero, zero, zero, zero, zero
        # A loop over these five rows would be too long for the compiler to unroll.
        sums = _add_window_row(sums, inverse, row, column, -2, limits)
        sums = _add_window_row(sums, inverse, row, column, -1, limits)
        sums = _add_window_row(sums, inverse, row, column, 0, limits)
        sums = _add_window_row(sums, inverse, row, column, 1, limits)
        sums = _add_window_row(sums, inverse, row, column, 2, limits)
        n, su, sv, suu, suv, svv, sq, suq, svq, sqq = sums
        suu, suv, svv = suu - su * su / n, suv - su * sv / n, svv - sv * sv / n
        suq, svq, sqq = suq - su * sq / n, svq - sv * sq / n, sqq - sq * sq / n
        determinant = suu * svv - suv * suv
        across, down = (svv * suq - suv * svq) / determinant, (suu * svq - suv * suq) / determinant
        roughness = max(sqq - across * suq - down * svq, zero) / (n - _float32(3))
        x, y = across * fx, down * fy
        z = centre - across * (_float32(np.int32(column)) - cx) - down * (_float32(row) - cy)
        slope_variance = (roughness + deviation * deviation) * max(suu, svv) / determinant
        scale, is_enough = _float32(1) / np.sqrt(x * x + y * y + z * z), n >= _MIN_NEIGHBOURS
        fits[0, column] = -x * scale if is_enough else zero
        fits[1, column] = -y * scale if is_enough else zero
        fits[2, column] = -z * scale if is_enough else zero
        fits[3, column] = fx * np.sqrt(slope_variance) * scale if is_enough else zero


@compiled
def surface_elements(
    depth: Array, labels: Array, plane_normals: Array, intrinsics: Intrinsics, noise: Noise
) -> Array:
    """One surfel per cell, row by row. A cell in a segment takes that plane's normal."""
    fx, fy, cx, cy, width, height = intrinsics
    pad, zero = _NORMAL_RADIUS_CELLS, _float32(0)
    inverse = np.zeros((height + 2 * pad, width + 2 * pad), np.float32)
    for row in range(height):
        for column in range(width):
            z = depth[row, column]
            inverse[row + pad, column + pad] = _float32(1) / z if z > zero else zero
    elements = np.empty((height * width, COLUMNS), np.float32)
    deviations, fits = np.empty(width, np.float32), np.empty((4, width), np.float32)
    for row in range(height):
        for column in range(width):
            deviations[column] = depth_deviation(noise, float(depth[row, column]))
        _fit_normals(inverse, row, deviations, intrinsics, fits)
        for column in range(width):
            z, label, cell = float(depth[row, column]), labels[row, column], row * width + column
            ray = (column - cx) / fx, (row - cy) / fy, 1.0
            normal, tilt = load(fits.T, column, 0), float(fits[3, column])
            if not z > 0.0:
                z, normal, tilt = 0.0, (0.0, 0.0, 0.0), 0.0
            elif 0 < label <= len(plane_normals):
                normal, tilt = load(plane_normals, label - 1, 0), _PLANE_NORMAL_DEVIATION
            store(elements, cell, POINT, scaled(ray, z))
            store(elements, cell, NORMAL, normal)
            axial, lateral = deviations[column] * dot(normal, ray), _LATERAL_NOISE_RADIANS * z
            elements[cell, DEVIATION] = np.sqrt(_float32(axial * axial + lateral * lateral))
            elements[cell, TILT] = tilt
    return elements
