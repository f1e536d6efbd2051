"""How much a receiver's fixes jitter and wander, learnt from their steps against the odometry.

Steps do not depend on where the filter believes the robot to be, so a track that is wrong cannot
talk itself into distrusting good fixes. Each cell of a grid of (jitter, wander) runs a small Kalman
filter on the summed steps, and the cells are weighed by how well they have lately predicted them.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled

_CELLS = 24
_MEMORY = 200.0  # Seconds.
_SLOPE_SECONDS = 10.0  # For how long an error in the odometry's velocity lasts.
_FREEDOM = 4.0
# The columns of a cell. Its filter has a level and a slope along each axis, and one covariance.
_JITTER, _WANDER, _PRIOR, _EVIDENCE, _LEVEL, _SLOPE, _LL, _LS, _SS = 0, 1, 2, 3, 4, 6, 8, 9, 10


class ReceiverNoise(NamedTuple):
    """Standard deviations along one axis: of one fix, and of the walk in one second."""

    cells: Array
    jitter: float
    wander: float

    @staticmethod
    def unknown(metre: float) -> ReceiverNoise:
        """`metre` is one metre in the unit of the steps."""
        variances = (np.geomspace(0.002, 20.0, _CELLS) * metre) ** 2
        cells = np.zeros((_CELLS**2, _SS + 1))
        cells[:, _JITTER] = cells[:, _LL] = variances.repeat(_CELLS)
        cells[:, _WANDER] = np.tile(variances / 8, _CELLS)
        return ReceiverNoise(cells, 0.0, 0.0)

    def expecting(self, accuracy: float) -> ReceiverNoise:
        """With the prior of a receiver of this accuracy. What the steps have shown is kept."""
        cells, typical = self.cells.copy(), accuracy * np.array([0.05, 0.125])
        apart = np.log(np.sqrt(cells[:, [_JITTER, _WANDER]]) / typical) / (1.0, 0.4)
        cells[:, _PRIOR] = -4 * np.log1p(apart**2 / 7).sum(axis=1)
        return ReceiverNoise(cells, *typical.tolist())

    def after(self, step: Array, seconds: float, slip: float, veer: float) -> ReceiverNoise:
        """`slip` and `veer` are the variances of the odometry's step and of its velocity."""
        return ReceiverNoise(*_update(self.cells, step, seconds, slip, veer))


@compiled
def _update(
    before: Array, step: Array, seconds: float, slip: float, veer: float
) -> tuple[Array, float, float]:
    cells = before.copy()
    kept, remembered = math.exp(-seconds / _SLOPE_SECONDS), math.exp(-seconds / _MEMORY)
    best = -math.inf
    for c in cells:
        ss = min(c[_SS] * kept**2 + veer * (1 - kept**2), veer) if c[_SS] else veer
        ls = min(c[_LS] * kept, math.sqrt(ss * c[_LL])) + seconds * ss
        ll = c[_LL] + seconds * (2 * ls - seconds * ss + c[_WANDER]) + slip
        total = ll + c[_JITTER]
        east = step[0] - c[_LEVEL] - seconds * kept * c[_SLOPE]
        north = step[1] - c[_LEVEL + 1] - seconds * kept * c[_SLOPE + 1]
        distance = (east * east + north * north) / total
        fit = -math.log(total) - (_FREEDOM / 2 + 1) * math.log1p(distance / _FREEDOM)
        c[_EVIDENCE] = remembered * c[_EVIDENCE] + fit
        best = max(best, c[_EVIDENCE] + c[_PRIOR])
        if distance > 20:  # A jump: the level goes along with it.
            ll, total = ll + (distance - 20) * total, (distance - 19) * total
        for axis, residual in enumerate((east, north)):  # Levels count from the last fix.
            c[_LEVEL + axis] = (ll / total - 1) * residual
            c[_SLOPE + axis] = kept * c[_SLOPE + axis] + ls / total * residual
        c[_LL], c[_LS], c[_SS] = ll - ll * ll / total, ls - ll * ls / total, ss - ls * ls / total
    weights, jitter, wander = 0.0, 0.0, 0.0
    for c in cells:
        if c[_EVIDENCE] + c[_PRIOR] > best - 12:
            weight = math.exp(c[_EVIDENCE] + c[_PRIOR] - best)
            weights += weight
            jitter += weight * math.log(c[_JITTER]) / 2
            wander += weight * math.log(c[_WANDER]) / 2
    return cells, math.exp(jitter / weights), math.exp(wander / weights)
