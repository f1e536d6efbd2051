"""Pixel-wise refinement of region boundaries, and pruning of redundant regions."""

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.planes.cells import Cells
from localization_nodes.planes.moments import N, U, V, W, fit_rows

# In noise deviations: how far from a plane a pixel on it can be.
_MAX_INLIER_SIGMAS = 3.5
# In noise deviations: a region is redundant unless its larger neighbours fit its pixels this much
# worse than it does itself. The cells along a fold would otherwise pass for a narrow face.
_MIN_RESIDUAL_GAIN_SIGMAS = 1.5
# Only regions of up to this many cells can be pruned.
_MAX_PRUNED_CELLS = 80

_float32 = np.float32


def label_pixels(cells: Cells, regions: Array, moments: Array) -> Array:
    """uint16 tiles. Along borders, each pixel goes to the nearest plane of the cells around it."""
    fits, grid = fit_rows(moments), regions.reshape(cells.shape)
    labels = np.zeros(cells.inverse.shape, np.uint16)
    pixels = cells.inverse, cells.offsets, cells.side

    prunable = moments[:, N] <= _MAX_PRUNED_CELLS * cells.side**2
    gains = np.zeros(len(moments))
    _sum_gains(*pixels, grid, prunable, cells.deviations, fits, gains)
    redundant = prunable & (gains < _MIN_RESIDUAL_GAIN_SIGMAS**2 * moments[:, N])
    grid = np.where(redundant, 0, np.arange(len(moments), dtype=np.int32))[grid]

    _label(*pixels, grid, cells.moments, cells.deviations, fits, labels)
    return labels


@compiled
def _sum_gains(
    inverse: Array,
    offsets: Array,
    side: int,
    regions: Array,
    prunable: Array,
    deviations: Array,
    fits: Array,
    gains: Array,
) -> None:
    """Per region: by how many variances its plane beats the best larger one nearby, summed."""
    rows, columns = regions.shape
    best, tried = np.empty(side * side, np.float32), np.empty(len(fits), np.int64)
    tried.fill(-1)
    for row in range(rows):
        for column in range(columns):
            own, cell = regions[row, column], row * columns + column
            if not own or not prunable[own]:
                continue
            best.fill(_MAX_INLIER_SIGMAS * deviations[cell])
            for near_row in range(max(row - 2, 0), min(row + 3, rows)):
                for near_column in range(max(column - 2, 0), min(column + 3, columns)):
                    candidate = regions[near_row, near_column]
                    if 0 < candidate < own and tried[candidate] != cell:
                        tried[candidate] = cell
                        a, b = _float32(fits[candidate, 0]), _float32(fits[candidate, 1])
                        c = _float32(fits[candidate, 2] + (a * column + b * row) * side)
                        for at in range(len(best)):
                            residual = abs(
                                inverse[cell, at] - a * offsets[0, at] - b * offsets[1, at] - c
                            )
                            best[at] = residual if residual < best[at] else best[at]
            total, own_residual = _float32(0), _float32(fits[own, 3])
            for at in range(len(best)):
                total += (best[at] * best[at] - own_residual) * _float32(inverse[cell, at] > 0)
            gains[own] += total / deviations[cell] ** 2


@compiled
def _label(
    inverse: Array,
    offsets: Array,
    side: int,
    regions: Array,
    moments: Array,
    deviations: Array,
    fits: Array,
    labels: Array,
) -> None:
    rows, columns = regions.shape
    candidates, sums = np.empty(9, np.uint16), np.empty((9, 3))
    best = np.empty(side * side, np.float32)
    for row in range(rows):
        above, below = max(row - 1, 0), min(row + 1, rows - 1)
        for column in range(columns):
            left, right = max(column - 1, 0), min(column + 1, columns - 1)
            own, cell = np.uint16(regions[row, column]), row * columns + column
            is_interior = True
            for near in (above, row, below):
                is_interior &= (
                    regions[near, left] == regions[near, column] == regions[near, right] == own
                )
            if is_interior:
                for at in range(len(best)):
                    labels[cell, at] = own if inverse[cell, at] > 0 else np.uint16(0)
                continue

            # Shifting each candidate's plane through its cells here follows depth distortion.
            count = 0
            for near_row in range(above, below + 1):
                for near_column in range(left, right + 1):
                    region, near = regions[near_row, near_column], near_row * columns + near_column
                    if not region:
                        continue
                    slot = 0
                    while slot < count and candidates[slot] != region:
                        slot += 1
                    if slot == count:
                        candidates[slot], sums[slot, 0], sums[slot, 1] = region, 0.0, 0.0
                        count += 1
                    sums[slot, 0] += moments[near, N]
                    sums[slot, 1] += moments[near, W] - fits[region, 0] * moments[near, U]
                    sums[slot, 1] -= fits[region, 1] * moments[near, V]
                    sums[slot, 2] = deviations[near]

            best.fill(np.inf)
            for slot in range(count):
                candidate, gate = candidates[slot], _float32(_MAX_INLIER_SIGMAS * sums[slot, 2])
                a, b = _float32(fits[candidate, 0]), _float32(fits[candidate, 1])
                c = _float32(sums[slot, 1] / sums[slot, 0] + (a * column + b * row) * side)
                for at in range(len(best)):
                    w, smallest, label = inverse[cell, at], best[at], labels[cell, at]
                    residual = abs(w - a * offsets[0, at] - b * offsets[1, at] - c)
                    is_nearer = (residual < smallest) & (residual < gate) & (w > 0)
                    best[at] = residual if is_nearer else smallest
                    labels[cell, at] = candidate if is_nearer else label
