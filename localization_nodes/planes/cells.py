"""A regular grid of small patches, each with its plane."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.depth.sensor import DepthSensor
from localization_nodes.planes.moments import (
    COLUMNS,
    UU,
    UV,
    UW,
    VV,
    VW,
    WW,
    N,
    U,
    V,
    W,
    fit_rows,
    mean_inverse_depth,
)
from localization_nodes.planes.noise import Noise

_CELLS_PER_IMAGE = 4800
_SMALLEST_SIDE = 4
_LEAST_FILL = 0.5
# In noise deviations: the scatter of a planar cell, and the step between two that touch.
_ROUGHEST = 2.2
_LARGEST_STEP = 3.5


@dataclass(frozen=True, eq=False, slots=True)
class Cells:
    """Arrays have one row per cell, in reading order. `noise` is matched to this frame."""

    side: int
    shape: tuple[int, int]
    moments: Array
    fits: Array
    deviations: Array
    planar: Array
    noise: Noise

    @staticmethod
    def of(inverse: Array, sensor: DepthSensor) -> Cells:
        side = max(_SMALLEST_SIDE, round((inverse.size / _CELLS_PER_IMAGE) ** 0.5))
        rows, columns = -(-inverse.shape[0] // side), -(-inverse.shape[1] // side)
        moments = np.empty((rows * columns, COLUMNS))
        _sum_cells(inverse, side, np.empty((6, inverse.shape[1])), moments)
        fits, means = fit_rows(moments), mean_inverse_depth(moments)
        filled = moments[:, N] >= _LEAST_FILL * side**2
        noise = Noise.of(sensor).matched(means, fits[:, 3] * filled)
        deviations = noise.deviation(means)
        planar = filled & (fits[:, 3] <= (_ROUGHEST * deviations) ** 2)
        return Cells(side, (rows, columns), moments, fits, deviations, planar, noise)

    def links(self) -> Array:
        """Pairs (n, 2) of planar neighbours whose planes meet on their common side."""
        links = np.empty((2 * len(self.fits), 2), np.int32)
        count = _link(self.fits, self.deviations, self.planar, self.shape[1], self.side, links)
        return links[:count]


@compiled
def _sum_cells(inverse: Array, side: int, sums: Array, moments: Array) -> None:
    """Sums down each pixel column first, since that vectorizes, and then across each cell."""
    height, width = inverse.shape
    ns, vs, vvs, ws, vws, wws = sums[0], sums[1], sums[2], sums[3], sums[4], sums[5]
    cell = 0
    for top in range(0, height, side):
        sums.fill(0.0)
        for v in range(top, min(top + side, height)):
            line = inverse[v]
            for u in range(width):
                valid = 1.0 if line[u] > 0 else 0.0
                ns[u] += valid
                vs[u] += valid * v
                vvs[u] += valid * v * v
            for u in range(width):
                value = np.float64(line[u])
                ws[u] += value
                vws[u] += value * v
                wws[u] += value * value
        for left in range(0, width, side):
            n = su = sv = w = uu = uv = vv = uw = vw = ww = 0.0
            for u in range(left, min(left + side, width)):
                at = np.uint64(u)
                n, su, uu = n + ns[at], su + u * ns[at], uu + u * u * ns[at]
                sv, uv, vv = sv + vs[at], uv + u * vs[at], vv + vvs[at]
                w, uw, vw, ww = w + ws[at], uw + u * ws[at], vw + vws[at], ww + wws[at]
            moments[cell, N], moments[cell, U], moments[cell, V], moments[cell, W] = n, su, sv, w
            moments[cell, UU], moments[cell, UV], moments[cell, VV] = uu, uv, vv
            moments[cell, UW], moments[cell, VW], moments[cell, WW] = uw, vw, ww
            cell += 1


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
                if abs(step) <= _LARGEST_STEP * deviations[cell]:
                    links[count, 0], links[count, 1] = cell, other
                    count += 1
    return count
