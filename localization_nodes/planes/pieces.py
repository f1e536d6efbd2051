"""Sums over the pixels of each label, gathered by piece: the part of a cell that has one label."""

from typing import Any

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled, inlined
from localization_nodes.planes.cells import Cells
from localization_nodes.planes.moments import COLUMNS, UU, UV, VV, N, U, V, fit_rows
from localization_nodes.planes.tiles import is_uniform, sum_tile

_MAX_DEPTH = 1e3


def sum_labels(cells: Cells, labels: Array) -> tuple[Array, Array, Array]:
    """Each label's moments, its fit, and the sums (n, 4, 3) of its points on that plane."""
    count, flat = int(labels.max(initial=0)) + 1, labels.ravel()
    moments, sums = np.zeros((count, COLUMNS)), np.zeros((count, 4, 3))
    pieces = np.empty((len(labels) + np.count_nonzero(flat[1:] != flat[:-1]), VV + 2))
    pixels = cells.inverse, cells.offsets, cells.side, cells.shape[1]
    used = _sum_pieces(*pixels, cells.moments, labels, pieces, moments)
    fits = fit_rows(moments)
    _sum_points(pieces[:used], fits, sums)
    return moments, fits, sums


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
    label_words = labels.view(np.uint64)
    for cell in range(len(labels)):
        if is_uniform(label_words, cell):
            if labels[cell, 0]:
                used = _add_piece(cell_moments[cell], labels[cell, 0], pieces, used, moments)
            continue
        label = np.int32(2**16)
        while True:
            # Visit the cell's labels from the highest down.
            previous, label = label, np.int32(0)
            for at in range(labels.shape[1]):
                value = np.int32(labels[cell, at])
                label = max(label, value if value < previous else np.int32(0))
            if not label:
                break
            size = np.float32(0)
            for at in range(labels.shape[1]):
                inside = np.float32(np.int32(labels[cell, at]) == label)
                masked[0, at] = inverse[cell, at] * inside
                size += inside
            if size == cell_moments[cell, N]:
                used = _add_piece(cell_moments[cell], label, pieces, used, moments)
                break
            left, top = cell % columns * side, cell // columns * side
            sums = sum_tile(masked, np.int64(0), offsets, left, top)
            used = _add_piece(sums, label, pieces, used, moments)
    return used


@inlined
def _add_piece(sums: Any, label: Any, pieces: Array, used: int, moments: Array) -> int:
    for index in range(COLUMNS):
        moments[label, index] += sums[index]
    for index in range(VV + 1):
        pieces[used, index] = sums[index]
    pieces[used, VV + 1] = label
    return used + 1


@compiled
def _sum_points(pieces: Array, fits: Array, sums: Array) -> None:
    """Per label, sum p p' (three rows) and p (the last) for p = (u z, v z, z).

    z is the plane's, so that noise adds no spread. Within a piece, p is taken to be linear.
    """
    for piece in range(len(pieces)):
        label, n = int(pieces[piece, VV + 1]), pieces[piece, N]
        u, v = pieces[piece, U] / n, pieces[piece, V] / n
        uu, vv = pieces[piece, UU] - n * u * u, pieces[piece, VV] - n * v * v
        uv = pieces[piece, UV] - n * u * v
        a, b = fits[label, 0], fits[label, 1]
        z = 1 / max(a * u + b * v + fits[label, 2], 1 / _MAX_DEPTH)
        point = (u * z, v * z, z)
        by_u = (z - a * z * point[0], -a * z * point[1], -a * z * z)
        by_v = (-b * z * point[0], z - b * z * point[1], -b * z * z)
        for i in range(3):
            sums[label, 3, i] += n * point[i]
            with_u, with_v = uu * by_u[i] + uv * by_v[i], uv * by_u[i] + vv * by_v[i]
            for j in range(3):
                sums[label, i, j] += n * point[i] * point[j] + with_u * by_u[j] + with_v * by_v[j]
