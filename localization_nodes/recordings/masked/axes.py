"""A mask in a sensor's axes, carried over to the base's."""

from collections.abc import Collection, Sequence
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from localization_nodes.arrays import Array


class AxisSelection:
    """The kept axes of a sensor measure as many axes of the base: those that they span best.

    The base is taken to be at rest along the others, so a masked value is never read.
    """

    def __init__(self, rotation: Array, names: Sequence[str], channels: Collection[str]) -> None:
        self._kept = [axis for axis, name in enumerate(names) if name in channels]
        choices = map(list, combinations(range(3), len(self._kept)))
        self.axes = max(choices, key=lambda axes: abs(np.linalg.det(self._block(rotation, axes))))
        self._matrix = np.linalg.inv(self._block(rotation, self.axes).T)

    def values(self, vector: ArrayLike) -> Array:
        """Along the base's axes; NaN where nothing is measured."""
        return self._spread(self._matrix @ np.asarray(vector)[self._kept])

    def variances(self, diagonal: ArrayLike) -> Array:
        return self._spread(self._matrix**2 @ np.asarray(diagonal)[self._kept])

    def _block(self, rotation: Array, axes: list[int]) -> Array:
        return rotation[axes][:, self._kept]

    def _spread(self, measured: Array) -> Array:
        full = np.full(3, np.nan)
        full[self.axes] = measured
        return full
