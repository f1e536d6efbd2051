"""Sub-pixel corners of dark squares, as the meeting points of lines fitted to their edges."""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.geometry.camera import Camera

_MAX_PROFILES = 40
_TAPS = 6  # Of one profile, on either side of the edge.
_MIN_CONTRAST = 4.0
_RESOLVED_FRAME_PIXELS = 4.5  # Pixels.


def refine_quads(grey: Array, quads: Array, camera: Camera, cells: int) -> Array:
    """From clockwise corners (n, 4, 2), good to a pixel or two; NaN where an edge is not there.

    The dark frame is one of `cells` cells wide.
    """
    quads = np.ascontiguousarray(quads, float)
    bulges = np.zeros_like(quads)
    if camera.is_distorted and len(quads):
        # The lens bends edges; this is how far the middle of each lies from its chord.
        rays = camera.rays(quads).reshape(-1, 4, 3)
        middles = camera.project(rays + np.roll(rays, -1, axis=1)).reshape(-1, 4, 2)
        bulges = middles - (quads + np.roll(quads, -1, axis=1)) / 2
    grey = np.ascontiguousarray(grey)
    for _ in range(2):
        quads = _refine(grey, quads, bulges, float(cells))
    return quads


def weigh_corners(quads: Array, cells: int) -> Array:
    """For each corner of (n, 4, 2), relative to the best marker's.

    Blur pushes the outer edge of a thin frame outwards, as on a marker seen nearly edge on.
    """
    if not len(quads):
        return np.zeros(0)
    (ax, ay), (bx, by) = (quads[:, 2:] - quads[:, :2]).transpose(1, 2, 0)
    longest = np.linalg.norm(quads - np.roll(quads, 1, axis=1), axis=2).max(axis=1)
    frames = np.abs(ax * by - ay * bx) / (2.0 * longest * cells)
    corner_weights = np.clip(frames / _RESOLVED_FRAME_PIXELS, 0.3, 1.0) ** 2
    return np.repeat(corner_weights / corner_weights.max(), 4)


@compiled
def _brightness(grey: Array, x: float, y: float) -> float:
    if not (0.0 <= x < grey.shape[1] - 1 and 0.0 <= y < grey.shape[0] - 1):
        return math.nan
    column, row = int(x), int(y)
    a, b = x - column, y - row
    upper = (1.0 - a) * grey[row, column] + a * grey[row, column + 1]
    return (1.0 - b) * upper + b * (
        (1.0 - a) * grey[row + 1, column] + a * grey[row + 1, column + 1]
    )


@compiled
def _edge_offset(
    grey: Array, x: float, y: float, nx: float, ny: float, half_length: float
) -> float:
    """Where along the normal the brightness rises: the centroid of its squared slope."""
    step, total, moment, rise = half_length / _TAPS, 0.0, 0.0, 0.0
    for tap in range(-_TAPS, _TAPS + 1):
        at = tap * step
        slope = _brightness(grey, x + (at + 0.5) * nx, y + (at + 0.5) * ny)
        slope -= _brightness(grey, x + (at - 0.5) * nx, y + (at - 0.5) * ny)
        if math.isnan(slope):
            return math.nan
        if slope > 0.0:
            total, moment, rise = total + slope**2, moment + at * slope**2, rise + step * slope
    return moment / total if rise > _MIN_CONTRAST else math.nan


@compiled
def _refine(grey: Array, quads: Array, bulges: Array, cells: float) -> Array:
    refined, lines = np.empty(quads.shape), np.empty((4, 3))
    for index in range(len(quads)):
        quad = quads[index]
        for side in range(4):
            x, y = quad[side, 0], quad[side, 1]
            dx, dy = quad[(side + 1) % 4, 0] - x, quad[(side + 1) % 4, 1] - y
            length = math.hypot(dx, dy)
            lines[side, 0] = lines[side, 1] = lines[side, 2] = math.nan
            if not 4.0 < length < 1e5:
                continue
            nx, ny = dy / length, -dx / length
            width = abs((quad[(side + 2) % 4, 0] - x) * nx + (quad[(side + 2) % 4, 1] - y) * ny)
            half_length = min(max(0.75 * width / cells, 1.5), 4.0 + width / 100)
            bulge = bulges[index, side, 0] * nx + bulges[index, side, 1] * ny
            count, margin = min(int(length), _MAX_PROFILES), min(0.04 + 2.0 / length, 0.3)
            n = st = stt = so = sto = 0.0
            for profile in range(count):
                t = margin + (1.0 - 2.0 * margin) * profile / (count - 1)
                bend = 4.0 * t * (1.0 - t) * bulge
                offset = _edge_offset(
                    grey, x + t * dx + bend * nx, y + t * dy + bend * ny, nx, ny, half_length
                )
                if not math.isnan(offset):
                    n, st, stt, so, sto = n + 1, st + t, stt + t * t, so + offset, sto + t * offset
            if n > max(0.6 * count, 2.0):
                lean = (n * sto - st * so) / (n * stt - st * st)
                shift = (so - lean * st) / n
                a, b = dy + lean * ny, -(dx + lean * nx)
                lines[side, 0], lines[side, 1] = a, b
                lines[side, 2] = a * (x + shift * nx) + b * (y + shift * ny)
        for corner in range(4):
            one, two = lines[(corner + 3) % 4], lines[corner]
            determinant = one[0] * two[1] - one[1] * two[0]
            refined[index, corner, 0] = (one[2] * two[1] - one[1] * two[2]) / determinant
            refined[index, corner, 1] = (one[0] * two[2] - one[2] * two[0]) / determinant
    return refined
