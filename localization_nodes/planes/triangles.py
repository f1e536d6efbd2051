"""Splitting a depth image by Delaunay triangulation, after Nyarko (2013)."""

import numpy as np
from scipy import ndimage
from scipy.spatial import Delaunay

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.planes.cells import Cells
from localization_nodes.planes.merging import merge
from localization_nodes.planes.moments import COLUMNS
from localization_nodes.planes.tiles import cut, join

# In noise deviations: how far a pixel may lie from its triangle. For a Kinect 1 this is about
# three steps of disparity.
_MAX_RESIDUAL_SIGMAS = 8.0
# Noise that is no surface at all would otherwise be split down to single pixels.
_MAX_ITERATIONS = 40
_MAX_VERTICES = 20_000


def label_triangles(cells: Cells, pixels: int, min_pixels: float) -> Array:
    """uint16 tiles of labels: split into triangles, and merge those."""
    (rows, columns), side = cells.shape, cells.side
    inverse: Array = join(cells.inverse, side, (rows * side, columns * side)).astype(float)
    if not inverse.any():
        return np.zeros(cells.inverse.shape, np.uint16)
    tolerances = _MAX_RESIDUAL_SIGMAS * cells.noise.deviation(inverse)
    owners = split(inverse, tolerances)
    links = _links(inverse, tolerances, owners)
    regions, _ = merge(_moments(inverse, owners), links, cells.noise, pixels, min_pixels)
    return cut(np.where(inverse > 0, regions[owners], 0).astype(np.uint16), side)


def split(inverse: Array, tolerances: Array) -> Array:
    """The triangle of each pixel, once no reading is beyond its tolerance from its triangle.

    Each round inserts the farthest pixel of every triangle that is not yet good enough.
    """
    height, width = inverse.shape
    # The corners of the image need a depth even where they have no reading.
    nearest = ndimage.distance_transform_edt(
        inverse <= 0, return_distances=False, return_indices=True
    )
    heights = inverse[tuple(nearest)].ravel()
    vertices = np.array([0, width - 1, (height - 1) * width, height * width - 1])
    owners = np.zeros(inverse.shape, np.int32)
    for _ in range(_MAX_ITERATIONS):
        points = np.column_stack((vertices % width, vertices // width, heights[vertices]))
        triangles = points[Delaunay(points[:, :2]).simplices]
        farthest = np.full(len(triangles), -1)
        _scan(triangles, inverse, tolerances, owners, farthest)
        added = np.setdiff1d(farthest[farthest >= 0], vertices)
        if not len(added) or len(vertices) > _MAX_VERTICES:
            break
        vertices = np.concatenate((vertices, added))
    return owners


@compiled
def _scan(
    triangles: Array, inverse: Array, tolerances: Array, owners: Array, farthest: Array
) -> None:
    """Rasterize into `owners`, and find the flat index of each triangle's worst outlier."""
    for index in range(len(triangles)):
        corners = triangles[index]
        u0, v0, w0 = corners[0, 0], corners[0, 1], corners[0, 2]
        u1, v1, w1 = corners[1, 0] - u0, corners[1, 1] - v0, corners[1, 2] - w0
        u2, v2, w2 = corners[2, 0] - u0, corners[2, 1] - v0, corners[2, 2] - w0
        area = u1 * v2 - u2 * v1
        if area == 0:
            continue
        a, b = (w1 * v2 - w2 * v1) / area, (w2 * u1 - w1 * u2) / area
        worst = 1.0
        for v in range(int(v0 + min(0.0, v1, v2)), int(v0 + max(0.0, v1, v2)) + 1):
            left, right = inverse.shape[1] - 1.0, 0.0
            for corner in range(3):
                start, end = corners[corner], corners[corner - 1]
                if start[1] != end[1] and (v - start[1]) * (v - end[1]) <= 0:
                    u = start[0] + (end[0] - start[0]) * (v - start[1]) / (end[1] - start[1])
                    left, right = min(left, u), max(right, u)
            for column in range(int(np.ceil(left - 1e-6)), int(right + 1e-6) + 1):
                owners[v, column] = index
                residual = abs(inverse[v, column] - w0 - a * (column - u0) - b * (v - v0))
                if inverse[v, column] > 0 and residual > worst * tolerances[v, column]:
                    worst = residual / tolerances[v, column]
                    farthest[index] = v * inverse.shape[1] + column


def _moments(inverse: Array, owners: Array) -> Array:
    v, u = np.nonzero(inverse)
    w, owner = inverse[v, u], owners[v, u]
    moments = np.empty((owners.max() + 1, COLUMNS))
    for column, term in enumerate((None, u, v, w, u * u, u * v, v * v, u * w, v * w, w * w)):
        moments[:, column] = np.bincount(owner, term, len(moments))
    return moments


def _links(inverse: Array, tolerances: Array, owners: Array) -> Array:
    """Pairs (n, 2) of triangles that have adjacent readings with no jump between them."""
    pairs = []
    for here, there in ((np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1])):
        touch = (owners[here] != owners[there]) & (inverse[here] > 0) & (inverse[there] > 0)
        touch &= np.abs(inverse[here] - inverse[there]) <= tolerances[here]
        pairs.append(owners[here][touch].astype(np.int64) << 32 | owners[there][touch])
    return np.column_stack(np.divmod(np.unique(np.concatenate(pairs)), 1 << 32)).astype(np.int32)
