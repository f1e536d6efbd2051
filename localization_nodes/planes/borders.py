"""From regions of whole cells to a label for each pixel."""

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.planes.cells import Cells
from localization_nodes.planes.moments import N, U, V, W, fit_rows

# In noise deviations: how far from a plane a pixel on it can be.
_REACH = 3.5


def label_pixels(inverse: Array, cells: Cells, regions: Array, moments: Array) -> Array:
    """uint16 labels. Along borders, each pixel goes to the nearest plane of the cells around it."""
    labels = np.zeros(inverse.shape, np.uint16)
    _label(
        inverse,
        cells.side,
        regions.reshape(cells.shape),
        cells.moments,
        cells.deviations,
        fit_rows(moments),
        labels,
    )
    return labels


@compiled
def _label(
    inverse: Array,
    side: int,
    regions: Array,
    moments: Array,
    deviations: Array,
    fits: Array,
    labels: Array,
) -> None:
    height, width = inverse.shape
    rows, columns = regions.shape
    rivals, sums = np.empty(9, np.int32), np.empty((9, 3))
    best = np.empty(side * side, np.float32)
    for row in range(rows):
        top, bottom = row * side, min((row + 1) * side, height)
        for column in range(columns):
            left, right = column * side, min((column + 1) * side, width)
            count, alike = 0, True
            for near_row in range(max(row - 1, 0), min(row + 2, rows)):
                for near_column in range(max(column - 1, 0), min(column + 2, columns)):
                    alike &= regions[near_row, near_column] == regions[row, column]
            if alike:
                own = regions[row, column]
                if own:
                    for v in range(np.uint64(top), np.uint64(bottom)):
                        for u in range(np.uint64(left), np.uint64(right)):
                            labels[v, u] = own if inverse[v, u] > 0 else 0
                continue
            for near_row in range(max(row - 1, 0), min(row + 2, rows)):
                for near_column in range(max(column - 1, 0), min(column + 2, columns)):
                    region, cell = regions[near_row, near_column], near_row * columns + near_column
                    if not region:
                        continue
                    slot = 0
                    while slot < count and rivals[slot] != region:
                        slot += 1
                    if slot == count:
                        rivals[slot], sums[slot, 0], sums[slot, 1] = region, 0.0, 0.0
                        count += 1
                    sums[slot, 0] += moments[cell, N]
                    sums[slot, 1] += moments[cell, W] - fits[region, 0] * moments[cell, U]
                    sums[slot, 1] -= fits[region, 1] * moments[cell, V]
                    sums[slot, 2] = deviations[cell]
            best.fill(np.inf)
            for slot in range(count):
                region = rivals[slot]
                a, b, c = fits[region, 0], fits[region, 1], sums[slot, 1] / sums[slot, 0]
                reach = _REACH * sums[slot, 2]
                at = np.uint64(0)
                for v in range(np.uint64(top), np.uint64(bottom)):
                    for u in range(np.uint64(left), np.uint64(right)):
                        gap = abs(inverse[v, u] - (a * u + b * v + c))
                        wins = (gap < min(best[at], reach)) & (inverse[v, u] > 0)
                        best[at] = gap if wins else best[at]
                        labels[v, u] = region if wins else labels[v, u]
                        at += np.uint64(1)
