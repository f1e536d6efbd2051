"""The default detector: peaks of the Hessian's determinant, which mark spots and corners."""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled, inlined
from localization_nodes.flags import find_true, flag_buffers
from localization_nodes.tiepoints.pyramid import BLUR

MARGIN = 8  # Pixels of a level's border that hold no feature.
_MAX_ELONGATION = 8.0  # Of the two curvatures. Beyond it, a peak slides along its edge.
_NOISE_CURVATURE = math.sqrt(3 / (16 * math.pi)) / BLUR**3  # What white noise of 1 leaves.
_MIN_CURVATURE_SIGMAS = 5.0
_MIN_CURVATURE = 0.8 / BLUR**2  # The curvature of a spot of three grey levels.


def find_blobs(level: Array, noise: float) -> Array:
    """Rows of x, y and strength. `noise` is the pixel noise at this level's scale."""
    threshold = max(_MIN_CURVATURE_SIGMAS * _NOISE_CURVATURE * noise, _MIN_CURVATURE)
    return _peaks(level, np.float32(threshold**2))


@inlined
def _determinants(above: Array, row: Array, below: Array, out: Array) -> None:
    two, quarter = np.float32(2.0), np.float32(0.25)
    for x in range(len(row) - 2):
        xx = row[x] + row[x + 2] - two * row[x + 1]
        yy = above[x + 1] + below[x + 1] - two * row[x + 1]
        xy = quarter * (above[x] - above[x + 2] - below[x] + below[x + 2])
        out[x + 1] = xx * yy - xy * xy


@compiled
def _peaks(image: Array, threshold: np.float32) -> Array:
    height, width = image.shape
    peaks, count = np.empty(((height // 2 + 1) * (width // 2 + 1), 3), np.float32), 0
    (is_peak, found), recent = flag_buffers(width), np.zeros((3, width), np.float32)
    for y in range(MARGIN - 2, height - MARGIN):
        up, row, down = recent[(y - 1) % 3], recent[y % 3], recent[(y + 1) % 3]
        _determinants(image[y], image[y + 1], image[y + 2], down)
        if y < MARGIN:
            continue
        for x in range(width - 2):  # Without branches, so that it vectorizes.
            v = row[x + 1]
            beats_earlier = (v > up[x]) & (v > up[x + 1]) & (v > up[x + 2]) & (v > row[x])
            meets_later = (v >= down[x]) & (v >= down[x + 1]) & (v >= down[x + 2])
            is_peak[x + 1] = (v > threshold) & beats_earlier & meets_later & (v >= row[x + 2])
        for k in range(find_true(is_peak, found)):
            x = found[k]
            if not MARGIN <= x < width - MARGIN:
                continue
            trace = image[y, x - 1] + image[y, x + 1] + image[y - 1, x] + image[y + 1, x]
            trace -= 4 * image[y, x]
            if trace * trace * _MAX_ELONGATION > row[x] * (_MAX_ELONGATION + 1) ** 2:
                continue
            gx, gy = 0.5 * (row[x + 1] - row[x - 1]), 0.5 * (down[x] - up[x])
            xx, yy = row[x - 1] + row[x + 1] - 2 * row[x], up[x] + down[x] - 2 * row[x]
            xy = 0.25 * (up[x - 1] - up[x + 1] - down[x - 1] + down[x + 1])
            bend = xx * yy - xy * xy
            dx, dy = (xy * gy - yy * gx) / bend, (xy * gx - xx * gy) / bend
            if bend > 0 and abs(dx) < 1 and abs(dy) < 1:
                peaks[count, 0], peaks[count, 1] = x + dx, y + dy
                peaks[count, 2] = math.sqrt(row[x] + 0.5 * (gx * dx + gy * dy))
                count += 1
    return peaks[:count].copy()
