"""Bucketing: strong features from all over the image, so that no one object holds most of them."""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled

_FEATURES_PER_CELL = 2.5


def spread(positions: Array, strengths: Array, shape: tuple[int, ...], count: int) -> Array:
    """Indices of at most `count` candidates. Each one taken lowers the priority of its cell."""
    if len(positions) <= count or count <= 0:
        return np.arange(max(min(len(positions), count), 0))
    side = math.sqrt(shape[0] * shape[1] * _FEATURES_PER_CELL / count)
    order = np.argsort(-strengths)
    ranks = _rank_in_cell(np.array(positions, float, order="C"), order, side, shape[1], shape[0])
    return np.asarray(order[np.argsort(-strengths[order] / (1.0 + ranks) ** 2)[:count]])


@compiled
def _rank_in_cell(positions: Array, order: Array, side: float, width: int, height: int) -> Array:
    """For each entry of `order`, how many earlier ones share its cell."""
    seen, places = np.zeros((int(height / side) + 1, int(width / side) + 1)), np.empty(len(order))
    for i, k in enumerate(order):
        row, column = int(positions[k, 1] / side), int(positions[k, 0] / side)
        places[i] = seen[row, column]
        seen[row, column] += 1.0
    return places
