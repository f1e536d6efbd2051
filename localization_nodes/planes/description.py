"""From labelled pixels to segments in space, with their uncertainty."""

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.depth.frame import DepthFrame
from localization_nodes.planes.cells import Cells
from localization_nodes.planes.moments import COLUMNS, UU, UV, VV, N, U, V, fit_union
from localization_nodes.planes.segments import Segmentation, Segments
from localization_nodes.planes.tiles import join_labels, sum_tile

# A plane seen within 3 degrees of edge-on is a depth jump or a smear of mixed pixels.
_LEAST_FACING = 0.05
# The variance, in square pixels, across a strip a little over two pixels wide.
_LEAST_BREADTH = 0.3
_FARTHEST = 1e3


def describe(frame: DepthFrame, cells: Cells, labels: Array, fewest: float) -> Segmentation:
    """Fit a segment to each label in the tiles that has at least `fewest` pixels."""
    count = int(labels.max(initial=0)) + 1
    moments, fits, sums = np.zeros((count, COLUMNS)), np.empty((count, 3)), np.zeros((count, 4, 3))
    # A piece is the part of one cell that has one label.
    flat = labels.ravel()
    pieces = np.empty((len(labels) + np.count_nonzero(flat[1:] != flat[:-1]), VV + 2))
    pixels = cells.inverse, cells.offsets, cells.side, cells.shape[1]
    used = _sum_pieces(*pixels, cells.moments, labels, pieces, moments)
    _sum_points(pieces[:used], moments, fits, sums)

    order = np.argsort(-moments[:, N], kind="stable")
    order = order[moments[order, N] >= fewest]
    order = order[_have_breadth(moments[order])]
    segments = _segments(frame, fits[order], sums[order], moments[order, N])
    ranges = np.sqrt((segments.centroids**2).sum(axis=1))
    facing = np.flatnonzero(segments.distances > _LEAST_FACING * ranges)
    numbers = np.zeros(count, np.uint16)
    numbers[order[facing]] = np.arange(1, len(facing) + 1)
    image = join_labels(labels, cells.side, frame.depth.shape, numbers)
    return Segmentation(segments.take(facing), image)


def _have_breadth(moments: Array) -> Array:
    """A single line of pixels lies on many planes."""
    _, u, v, _, uu, uv, vv = (moments[:, : VV + 1] / moments[:, :1]).T
    uu, uv, vv = uu - u * u, uv - u * v, vv - v * v
    return np.asarray(uu * vv - uv * uv > _LEAST_BREADTH * (uu + vv))


def _segments(frame: DepthFrame, fits: Array, sums: Array, counts: Array) -> Segments:
    camera, matrix = frame.camera, frame.camera.matrix
    planes = fits @ matrix  # plane . point = 1
    distances = 1 / np.sqrt((planes**2).sum(axis=1))
    normals = -planes * distances[:, None]

    to_space = np.linalg.inv(matrix)
    means = sums @ to_space.T / counts[:, None, None]
    centroids = means[:, 3]
    scatter = to_space @ means[:, :3] - centroids[:, :, None] * centroids[:, None]
    # Pushing the normal's eigenvalue below zero keeps it apart from that of a very thin strip.
    variances, directions = np.linalg.eigh(scatter - normals[:, :, None] * normals[:, None])
    axes = directions[:, :, ::-1].copy()
    axes[:, :, 2] = normals
    axes[:, :, 1] *= np.sign(np.linalg.det(axes))[:, None]
    spreads = np.maximum(variances[:, :0:-1], 0.0)

    # One reading is off by the sensor's deviation along its ray, and by a pixel across it.
    z = centroids[:, 2]
    across = (normals[:, 0] / camera.fx) ** 2 + (normals[:, 1] / camera.fy) ** 2
    offsets = (frame.sensor.deviation(z) * distances / z) ** 2 + z**2 * across
    return Segments(centroids, axes, spreads, counts, offsets)


@compiled
def _sum_pieces(
    inverse: Array,
    offsets: Array,
    side: int,
    columns: int,
    cell_moments: Array,
    labels: Array,
    pieces: Array,
    moments: Array,
) -> int:
    """Add up each label's `moments`. `pieces` gets the first of each piece's, and its label."""
    masked, used = np.empty((1, inverse.shape[1]), np.float32), 0
    for cell in range(len(labels)):
        label = np.int32(2**16)
        while True:
            # Visit the cell's labels from the highest down.
            ceiling, label = label, np.int32(0)
            for at in range(labels.shape[1]):
                value = np.int32(labels[cell, at])
                label = max(label, value if value < ceiling else np.int32(0))
            if not label:
                break
            size = np.float32(0)
            for at in range(labels.shape[1]):
                inside = np.float32(np.int32(labels[cell, at]) == label)
                masked[0, at] = inverse[cell, at] * inside
                size += inside
            whole = size == cell_moments[cell, N]
            if whole:
                for index in range(COLUMNS):
                    moments[label, index] += cell_moments[cell, index]
                for index in range(VV + 1):
                    pieces[used, index] = cell_moments[cell, index]
            else:
                left, top = cell % columns * side, cell // columns * side
                sums = sum_tile(masked, np.int64(0), offsets, left, top)
                for index in range(COLUMNS):
                    moments[label, index] += sums[index]
                for index in range(VV + 1):
                    pieces[used, index] = sums[index]
            pieces[used, VV + 1] = label
            used += 1
            if whole:
                break
    return used


@compiled
def _sum_points(pieces: Array, moments: Array, fits: Array, sums: Array) -> None:
    """Fit each label; then sum p p' (three rows) and p (the last) for p = (u z, v z, z).

    z is the plane's, so that noise adds no spread. Within a piece, p is taken to be linear.
    """
    for label in range(len(moments)):
        fits[label, 0], fits[label, 1], fits[label, 2], _ = fit_union(moments, label, label)
    for piece in range(len(pieces)):
        label, n = np.uint64(pieces[piece, VV + 1]), pieces[piece, N]
        u, v = pieces[piece, U] / n, pieces[piece, V] / n
        uu, vv = pieces[piece, UU] - n * u * u, pieces[piece, VV] - n * v * v
        uv = pieces[piece, UV] - n * u * v
        a, b = fits[label, 0], fits[label, 1]
        z = 1 / max(a * u + b * v + fits[label, 2], 1 / _FARTHEST)
        point = (u * z, v * z, z)
        by_u = (z - a * z * point[0], -a * z * point[1], -a * z * z)
        by_v = (-b * z * point[0], z - b * z * point[1], -b * z * z)
        for i in range(3):
            sums[label, 3, i] += n * point[i]
            with_u, with_v = uu * by_u[i] + uv * by_v[i], uv * by_u[i] + vv * by_v[i]
            for j in range(3):
                sums[label, i, j] += n * point[i] * point[j] + with_u * by_u[j] + with_v * by_v[j]
