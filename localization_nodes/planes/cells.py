"""A regular grid of small patches, each with its plane."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.depth.sensor import DepthSensor
from localization_nodes.planes.moments import COLUMNS, N, fit_rows, mean_inverse_depth
from localization_nodes.planes.noise import Noise
from localization_nodes.planes.tiles import SIDE_STEP, cut, invert, sum_tile, tile_offsets

_CELLS_PER_IMAGE = 4800
_MIN_VALID_FRACTION = 0.5
_MIN_SQUARED_SLOPE = 1e-18
# In noise deviations: the RMS residual of a planar cell, and the step between two neighbours.
_MAX_RESIDUAL_SIGMAS = 2.2
_MAX_DISCONTINUITY_SIGMAS = 3.0


@dataclass(frozen=True, eq=False, slots=True)
class Cells:
    """Arrays have one row per cell, in reading order. `noise` is matched to this frame.

    `inverse` holds each cell's pixels, and `offsets` (2, pixels) their places within it.
    """

    side: int
    shape: tuple[int, int]
    inverse: Array
    offsets: Array
    moments: Array
    fits: Array
    deviations: Array
    planar: Array
    noise: Noise

    @staticmethod
    def of(depth: Array, sensor: DepthSensor) -> Cells:
        side = SIDE_STEP * max(1, round((depth.size / _CELLS_PER_IMAGE) ** 0.5 / SIDE_STEP))
        shape = -(-depth.shape[0] // side), -(-depth.shape[1] // side)
        inverse, offsets = cut(np.asarray(depth, np.float32), side), tile_offsets(side)
        moments = np.empty((len(inverse), COLUMNS))
        _sum_cells(inverse, offsets, side, shape[1], moments)
        fits, means = fit_rows(moments), mean_inverse_depth(moments)
        filled = moments[:, N] >= _MIN_VALID_FRACTION * side**2
        slopes = fits[:, 0] ** 2 + fits[:, 1] ** 2
        # A cell that lies on one step of a quantized depth says nothing about noise.
        informative = filled & (slopes > _MIN_SQUARED_SLOPE)
        noise = Noise.of(sensor).matched(means[informative], fits[:, 3][informative])
        variances = noise.deviation(means) ** 2 + noise.lateral**2 * slopes
        planar = filled & (fits[:, 3] <= _MAX_RESIDUAL_SIGMAS**2 * variances)
        return Cells(
            side, shape, inverse, offsets, moments, fits, np.sqrt(variances), planar, noise
        )

    def links(self) -> Array:
        """Pairs (n, 2) of planar neighbours whose planes meet on their common side."""
        links = np.empty((2 * len(self.fits), 2), np.int32)
        count = _link(self.fits, self.deviations, self.planar, self.shape[1], self.side, links)
        return links[:count]


@compiled
def _sum_cells(inverse: Array, offsets: Array, side: int, columns: int, moments: Array) -> None:
    """`inverse` comes as depths, and each cell is inverted while it is in the cache."""
    for row in range(len(inverse) // columns):
        for column in range(columns):
            cell = row * columns + column
            invert(inverse, cell)
            sums = sum_tile(inverse, cell, offsets, column * side, row * side)
            for index in range(COLUMNS):
                moments[cell, index] = sums[index]


@compiled
def _link(
    fits: Array, deviations: Array, planar: Array, columns: int, side: int, links: Array
) -> int:
    rows, count = len(fits) // columns, 0
    for row in range(rows):
        for column in range(columns):
            cell = row * columns + column
            for down in range(2):
                other = cell + (columns if down else 1)
                inside = row + 1 < rows if down else column + 1 < columns
                if not (inside and planar[cell] and planar[other]):
                    continue
                u, v = (column + 1 - down / 2) * side - 0.5, (row + 0.5 + down / 2) * side - 0.5
                step = (
                    (fits[cell, 0] - fits[other, 0]) * u
                    + (fits[cell, 1] - fits[other, 1]) * v
                    + (fits[cell, 2] - fits[other, 2])
                )
                if abs(step) <= _MAX_DISCONTINUITY_SIGMAS * min(
                    deviations[cell], deviations[other]
                ):
                    links[count, 0], links[count, 1] = cell, other
                    count += 1
    return count
