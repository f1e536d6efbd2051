"""Normal-space sampling of a view's surfels."""

from functools import lru_cache

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.registration.surface.surfels import COLUMNS, NORMAL, TILT

_BINS_PER_AXIS = 5  # Of each component of a normal.
_MAX_NORMAL_DEVIATION = 0.3


@lru_cache(maxsize=8)
def _fixed_permutation(count: int) -> Array:
    return np.random.default_rng(0).permutation(count).astype(np.uint32)


def normal_space_samples(elements: Array, count: int) -> Array:
    """Up to `count` surfels, drawn in turn from the bins of their normals.

    A door frame then counts beside a wall of a hundred times its size. Any first part of the
    result is balanced too.
    """
    return _round_robin(elements, _fixed_permutation(len(elements)), count)


@compiled
def _round_robin(elements: Array, order: Array, count: int) -> Array:
    bins, unused = np.empty(len(elements), np.uint8), _BINS_PER_AXIS**3
    for k in range(len(elements)):
        direction = 0
        for axis in range(3):
            division = int((elements[k, NORMAL + axis] + 1.0) * 0.5 * _BINS_PER_AXIS)
            direction = direction * _BINS_PER_AXIS + min(max(division, 0), _BINS_PER_AXIS - 1)
        is_usable = (elements[k, TILT] > 0.0) & (elements[k, TILT] < _MAX_NORMAL_DEVIATION)
        bins[k] = direction if is_usable else unused
    heads, following = np.empty(unused + 1, np.int32), np.empty(len(elements), np.int32)
    heads.fill(-1)
    for k in order:
        following[k], heads[bins[k]] = heads[bins[k]], k
    samples, taken, live = np.empty((count, COLUMNS), np.float32), 0, unused
    while live > 0:
        waiting, live = live, 0
        for direction in range(waiting):
            k = heads[direction]
            if k >= 0 and taken < count:
                for column in range(COLUMNS):
                    samples[taken, column] = elements[k, column]
                heads[live] = following[k]
                taken, live = taken + 1, live + 1
    return samples[:taken]
