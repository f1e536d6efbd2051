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
    columns, rows = (positions.T / side).astype(np.int64)
    cells = columns + rows * (int(shape[1] / side) + 1)
    order = np.argsort(-strengths)
    priority = strengths[order] / (1.0 + _rank_in_cell(cells[order], int(cells.max()) + 1)) ** 2
    return np.asarray(order[np.argsort(-priority)[:count]])


@compiled
def _rank_in_cell(cells: Array, cell_count: int) -> Array:
    """How many earlier entries share each one's cell."""
    seen, places = np.zeros(cell_count), np.empty(len(cells))
    for i in range(len(cells)):
        places[i] = seen[cells[i]]
        seen[cells[i]] += 1.0
    return places
