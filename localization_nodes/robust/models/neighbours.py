"""Nearest neighbours among up to a few thousand points, where a tree would take longer."""

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled


def nearest(points: Array, among: Array, count: int) -> Array:
    """For each point, the `count` nearest of those that `among` indexes, the nearest first."""
    count = min(count, len(among))
    padded = np.zeros((len(points), 3))
    padded[:, : points.shape[1]] = points
    among = among[np.argsort(padded[among, 0], kind="stable")]
    starts = np.searchsorted(padded[among, 0], padded[:, 0])
    return np.asarray(among[_sweep(padded, padded[among], starts, count)])


@compiled
def _sweep(queries: Array, ordered: Array, starts: Array, count: int) -> Array:
    """Walk outwards along x until that alone is further than the neighbours found."""
    found, best = np.zeros((len(queries), count), np.int64), np.empty(count)
    for i in range(len(queries)):
        x, y, z = queries[i, 0], queries[i, 1], queries[i, 2]
        for slot in range(count):
            best[slot] = np.inf
        offset, is_open = 0, True
        while is_open:
            is_open = False
            for j in (starts[i] + offset, starts[i] - 1 - offset):
                if not 0 <= j < len(ordered) or (ordered[j, 0] - x) ** 2 >= best[count - 1]:
                    continue
                is_open, slot = True, count - 1
                gap = (ordered[j, 0] - x) ** 2 + (ordered[j, 1] - y) ** 2 + (ordered[j, 2] - z) ** 2
                if gap < best[slot]:
                    while slot > 0 and best[slot - 1] > gap:
                        best[slot], found[i, slot] = best[slot - 1], found[i, slot - 1]
                        slot -= 1
                    best[slot], found[i, slot] = gap, j
            offset += 1
    return found
