"""From labelled pixels to segments in space, with their uncertainty."""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.depth.frame import DepthFrame
from localization_nodes.planes.cells import Cells
from localization_nodes.planes.moments import UU, UV, VV, N, U, V
from localization_nodes.planes.pieces import sum_labels
from localization_nodes.planes.segments import Segmentation, Segments
from localization_nodes.planes.tiles import join, renumber

# A plane seen within 3 degrees of edge-on is a depth jump or a band of flying pixels.
_MIN_INCIDENCE_COSINE = 0.05
# A line of pixels lies on many planes. This is the variance across a strip two pixels wide.
_MIN_PIXEL_VARIANCE = 0.25


def fit_segments(frame: DepthFrame, cells: Cells, labels: Array, min_pixels: float) -> Segmentation:
    """Fit a segment to each label that has at least `fewest` pixels. Alters the tiles `labels`."""
    moments, fits, sums = sum_labels(cells, labels)
    camera, count = frame.camera, len(moments)
    centroids, axes = np.empty((count, 3)), np.empty((count, 3, 3))
    spreads, cosines = np.empty((count, 2)), np.zeros(count)
    intrinsics = float(camera.fx), float(camera.fy), float(camera.cx), float(camera.cy)
    _principal_axes(moments, fits, sums, intrinsics, centroids, axes, spreads, cosines)

    kept = np.flatnonzero((moments[:, N] >= min_pixels) & (cosines > _MIN_INCIDENCE_COSINE))
    kept = kept[np.argsort(-moments[kept, N], kind="stable")]
    centroids, axes = centroids[kept], axes[kept]
    variances = _offset_variances(frame, centroids, axes[:, :, 2])
    segments = Segments(centroids, axes, spreads[kept], moments[kept, N], variances)

    numbers = np.zeros(count, np.uint16)
    numbers[kept] = np.arange(1, len(kept) + 1)
    renumber(labels, numbers)
    return Segmentation(segments, join(labels, cells.side, frame.depth.shape))


def _offset_variances(frame: DepthFrame, centroids: Array, normals: Array) -> Array:
    """One reading is off by the sensor's deviation along its ray, and by a pixel across it."""
    z = centroids[:, 2]
    along = frame.sensor.deviation(z) * (normals * centroids).sum(axis=1) / z
    across = (normals[:, 0] / frame.camera.fx) ** 2 + (normals[:, 1] / frame.camera.fy) ** 2
    return np.asarray(along**2 + z**2 * across)


@compiled
def _principal_axes(
    moments: Array,
    fits: Array,
    sums: Array,
    intrinsics: tuple[float, float, float, float],
    centroids: Array,
    axes: Array,
    spreads: Array,
    cosines: Array,
) -> None:
    """The PCA of each label within its plane, and the cosine of the angle it is seen at."""
    fx, fy, cx, cy = intrinsics
    for label in range(len(moments)):
        n = max(moments[label, N], 1.0)
        u, v = moments[label, U] / n, moments[label, V] / n
        uu, vv = moments[label, UU] / n - u * u, moments[label, VV] / n - v * v
        if uu * vv - (moments[label, UV] / n - u * v) ** 2 <= _MIN_PIXEL_VARIANCE * (uu + vv):
            continue
        a, b, c = fits[label, 0], fits[label, 1], fits[label, 2]
        x, y, z = -a * fx, -b * fy, -(c + a * cx + b * cy)
        distance = 1 / math.sqrt(x * x + y * y + z * z)
        x, y, z = normal = x * distance, y * distance, z * distance

        # Two directions in the plane (Duff et al. 2017), as linear forms in p = (u z, v z, z).
        sign = 1.0 if z >= 0 else -1.0
        k = -1 / (sign + z)
        one = (1 + sign * x * x * k, sign * x * y * k, -sign * x)
        two = (x * y * k, sign + y * y * k, -y)
        form_one = (one[0] / fx, one[1] / fy, one[2] - one[0] * cx / fx - one[1] * cy / fy)
        form_two = (two[0] / fx, two[1] / fy, two[2] - two[0] * cx / fx - two[1] * cy / fy)
        mean = (sums[label, 3, 0] / n, sums[label, 3, 1] / n, sums[label, 3, 2] / n)
        first = both = second = 0.0
        for i in range(3):
            for j in range(3):
                scatter = sums[label, i, j] / n - mean[i] * mean[j]
                first += form_one[i] * scatter * form_one[j]
                both += form_one[i] * scatter * form_two[j]
                second += form_two[i] * scatter * form_two[j]

        gap, angle = math.hypot(2 * both, first - second), math.atan2(2 * both, first - second) / 2
        spreads[label, 0] = (first + second + gap) / 2
        spreads[label, 1] = max(first + second - gap, 0.0) / 2
        centre = ((mean[0] - cx * mean[2]) / fx, (mean[1] - cy * mean[2]) / fy, mean[2])
        for i in range(3):
            centroids[label, i], axes[label, i, 2] = centre[i], normal[i]
            axes[label, i, 0] = math.cos(angle) * one[i] + math.sin(angle) * two[i]
            axes[label, i, 1] = math.cos(angle) * two[i] - math.sin(angle) * one[i]
        cosines[label] = distance / math.sqrt(centre[0] ** 2 + centre[1] ** 2 + centre[2] ** 2)
