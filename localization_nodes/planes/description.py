"""From labelled pixels to segments in space, with their uncertainty."""

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.depth.sensor import DepthSensor
from localization_nodes.geometry.camera import Camera
from localization_nodes.planes.moments import N, fit_rows, label_moments
from localization_nodes.planes.segments import Segmentation, Segments

# A plane seen within 3 degrees of edge-on is a depth jump or a smear of mixed pixels.
_LEAST_FACING = 0.05
# Centroid and spread come from about this many pixels of the image.
_SAMPLES = 34_000
_FEWEST_SAMPLES = 4


def describe(
    inverse: Array, labels: Array, count: int, camera: Camera, sensor: DepthSensor, fewest: float
) -> Segmentation:
    """Fit labels 1 to `count`, drop those under `fewest` pixels, and renumber `labels` by size."""
    moments = label_moments(inverse, labels, count)
    fits = fit_rows(moments)
    sums = np.zeros((count + 1, 4, 4))
    _sum_points(labels, fits, max(1, round((labels.size / _SAMPLES) ** 0.5)), sums)
    order = np.argsort(-moments[:, N], kind="stable")
    order = order[(moments[order, N] >= fewest) & (sums[order, 3, 3] >= _FEWEST_SAMPLES)]
    segments = _segments(fits[order], sums[order], moments[order, N], camera, sensor)
    facing = segments.distances > _LEAST_FACING * np.linalg.norm(segments.centroids, axis=1)
    numbers = np.zeros(count + 1, np.uint16)
    numbers[order[facing]] = np.arange(1, np.count_nonzero(facing) + 1)
    _renumber(labels.ravel(), numbers)
    return Segmentation(segments.take(np.flatnonzero(facing)), labels)


def _segments(
    fits: Array, sums: Array, counts: Array, camera: Camera, sensor: DepthSensor
) -> Segments:
    planes = fits[:, :3] @ camera.matrix  # plane . point = 1
    distances = 1 / np.linalg.norm(planes, axis=1)
    normals = -planes * distances[:, None]

    to_space = np.linalg.inv(camera.matrix)
    means = sums / sums[:, 3:, 3:]
    centroids = means[:, 3, :3] @ to_space.T
    scatter = to_space @ means[:, :3, :3] @ to_space.T - centroids[:, :, None] * centroids[:, None]
    # Pushing the normal's eigenvalue below zero keeps it apart from that of a very thin strip.
    variances, directions = np.linalg.eigh(scatter - normals[:, :, None] * normals[:, None])
    long = directions[:, :, 2]
    axes = np.stack((long, np.cross(normals, long), normals), axis=2)
    spreads = np.maximum(variances[:, :0:-1], 0.0)

    # One reading is off by the sensor's deviation along its ray, and by a pixel across it.
    z = centroids[:, 2]
    across = (normals[:, 0] / camera.fx) ** 2 + (normals[:, 1] / camera.fy) ** 2
    offsets = (sensor.deviation(z) * distances / z) ** 2 + z**2 * across
    return Segments(centroids, axes, np.ascontiguousarray(spreads), counts, offsets)


@compiled
def _sum_points(labels: Array, fits: Array, stride: int, sums: Array) -> None:
    """Sums of p p' for p = (u z, v z, z, 1). z is the plane's, so that noise adds no spread."""
    for v in range(stride // 2, labels.shape[0], stride):
        # Staggered rows give a thin upright face its fair share.
        for u in range(v // stride % stride, labels.shape[1], stride):
            label = labels[v, u]
            w = fits[label, 0] * u + fits[label, 1] * v + fits[label, 2]
            if w > 1e-3:
                point = (u / w, v / w, 1 / w, 1.0)
                for i in range(4):
                    for j in range(4):
                        sums[label, i, j] += point[i] * point[j]


@compiled
def _renumber(labels: Array, numbers: Array) -> None:
    for index in range(len(labels)):
        labels[index] = numbers[labels[index]]
