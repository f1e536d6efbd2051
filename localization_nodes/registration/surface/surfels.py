"""A depth image as a coarse grid of surfels: points with a normal and their noise."""

import math
from typing import TypeAlias

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.geometry.triples import Triple, dot, load, scaled, store, unit

# The columns of a surfel. DEVIATION is along the normal, and TILT is the normal's own deviation.
# A cell without depth is all zero; one without a normal has a point only.
POINT, NORMAL, DEVIATION, TILT, COLUMNS = 0, 3, 6, 7, 8

Intrinsics: TypeAlias = tuple[float, float, float, float, int, int]  # fx fy cx cy width height
Noise: TypeAlias = tuple[float, float, float]  # Depth deviation: constant, linear, quadratic.

_GRID_CELLS = 160 * 120
_MAX_DEPTH_SLOPE = 8.0  # Depth change per sideways distance; anything steeper is a jump.
_NORMAL_RADIUS_CELLS = 2
_PLANE_NORMAL_DEVIATION = 0.03
_LATERAL_NOISE_RADIANS = 0.0015  # About a pixel of a Kinect.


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
    if point[2] > 0.05 and 0.0 <= u < width and 0.0 <= v < height:
        return int(v), int(u)
    return -1, -1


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


@compiled
def _fit_normal(
    inverse: Array, row: int, column: int, intrinsics: Intrinsics, deviation: float
) -> tuple[Triple, float]:
    """The normal and its deviation, from a plane through the nearby inverse depths."""
    fx, fy, cx, cy, width, height = intrinsics
    centre = inverse[row, column]
    n = su = sv = suu = suv = svv = sq = suq = svq = sqq = 0.0
    reach, margin = 0.6 * _MAX_DEPTH_SLOPE * centre / fx, 3.0 * deviation
    for v in range(max(-_NORMAL_RADIUS_CELLS, -row), min(_NORMAL_RADIUS_CELLS + 1, height - row)):
        for u in range(
            max(-_NORMAL_RADIUS_CELLS, -column), min(_NORMAL_RADIUS_CELLS + 1, width - column)
        ):
            q = inverse[row + v, column + u] - centre
            if abs(q) < reach * max(abs(u), abs(v)) + margin and q > -centre:
                n, su, sv, sq = n + 1.0, su + u, sv + v, sq + q
                suu, suv, svv = suu + u * u, suv + u * v, svv + v * v
                suq, svq, sqq = suq + u * q, svq + v * q, sqq + q * q
    if n < 10.0:
        return (0.0, 0.0, 0.0), 0.0
    suu, suv, svv = suu - su * su / n, suv - su * sv / n, svv - sv * sv / n
    suq, svq, sqq = suq - su * sq / n, svq - sv * sq / n, sqq - sq * sq / n
    determinant = suu * svv - suv * suv
    across, down = (svv * suq - suv * svq) / determinant, (suu * svq - suv * suq) / determinant
    roughness = max(sqq - across * suq - down * svq, 0.0) / (n - 3.0)
    gradient = across * fx, down * fy, centre - across * (column - cx) - down * (row - cy)
    slope_variance = (roughness + deviation**2) * max(suu, svv) / determinant
    tilt = fx * math.sqrt(slope_variance / dot(gradient, gradient))
    return scaled(unit(gradient), -1.0), tilt


@compiled
def surface_elements(
    depth: Array, labels: Array, plane_normals: Array, intrinsics: Intrinsics, noise: Noise
) -> Array:
    """One surfel per cell, row by row. A cell in a segment takes that plane's normal."""
    fx, fy, cx, cy, width, height = intrinsics
    inverse = np.zeros((height, width))
    for row in range(height):
        for column in range(width):
            inverse[row, column] = 1.0 / depth[row, column] if depth[row, column] > 0.0 else 0.0
    elements = np.zeros((height * width, COLUMNS), np.float32)
    for row in range(height):
        for column in range(width):
            z, label, cell = float(depth[row, column]), labels[row, column], row * width + column
            if not z > 0.0:
                continue
            ray = (column - cx) / fx, (row - cy) / fy, 1.0
            deviation = depth_deviation(noise, z)
            if 0 < label <= len(plane_normals):
                normal, tilt = load(plane_normals, label - 1, 0), _PLANE_NORMAL_DEVIATION
            else:
                normal, tilt = _fit_normal(inverse, row, column, intrinsics, deviation / (z * z))
            store(elements, cell, POINT, scaled(ray, z))
            store(elements, cell, NORMAL, normal)
            axial, lateral = deviation * dot(normal, ray), _LATERAL_NOISE_RADIANS * z
            elements[cell, DEVIATION] = math.sqrt(axial * axial + lateral * lateral)
            elements[cell, TILT] = tilt
    return elements
