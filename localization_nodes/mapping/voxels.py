"""Spatial hashing of points."""

import numpy as np

from localization_nodes.arrays import Array

_STRIDES = np.array([1, 2**21, 2**42])


def voxel_keys(points: Array, side: float) -> Array:
    """One integer for each point (n, 3), the same for all points in one cube."""
    return np.asarray(np.floor(points / side).astype(np.int64) @ _STRIDES)
