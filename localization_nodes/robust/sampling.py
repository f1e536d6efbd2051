"""Minimal samples."""

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled

_GRID_CELLS = 3


@compiled
def _distinct(uniform: Array, pools: Array) -> Array:
    """Floyd's algorithm: for each row, different numbers below that row's pool size."""
    count, size = uniform.shape
    samples = np.empty((count, size), np.int64)
    for row in range(count):
        for slot in range(size):
            last = pools[row] - size + slot
            choice = min(int(uniform[row, slot] * (last + 1)), last)
            for earlier in range(slot):
                if samples[row, earlier] == choice:
                    choice = last
            samples[row, slot] = choice
    return samples


def draw(generator: np.random.Generator, ranking: Array, pools: Array, size: int) -> Array:
    """One sample from the first `pool` entries of `ranking`, for each of `pools`."""
    return np.asarray(ranking[_distinct(generator.random((len(pools), size)), pools)])


def draw_evenly(generator: np.random.Generator, members: Array, count: int, size: int) -> Array:
    return draw(generator, members, np.full(count, len(members)), size)


def draw_spread(generator: np.random.Generator, positions: Array, count: int, size: int) -> Array:
    """Samples with at most two members in any cell of a 3x3 grid, where the positions allow it."""
    low, span = positions.min(axis=0), np.ptp(positions, axis=0)
    across, down = ((positions - low) / (span * (1 + 1e-9) + 1e-300) * _GRID_CELLS).astype(int).T
    samples = draw_evenly(generator, np.arange(len(positions)), 4 * count, size)
    cells = np.sort((across + _GRID_CELLS * down)[samples], axis=1)
    crowded = (cells[:, 2:] == cells[:, :-2]).sum(axis=1)
    return samples[np.argsort(crowded, kind="stable")[:count]]
