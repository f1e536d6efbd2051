"""The orthogonal Procrustes problem, on which every closed-form fit of a rotation rests."""

import numpy as np

from localization_nodes.arrays import Array


def nearest_rotation(matrices: Array) -> Array:
    """The rotation closest to each matrix (..., d, d).

    Given `target.T @ source` of centred points, it turns the source onto the target (Kabsch).
    """
    left, _, right = np.linalg.svd(matrices)
    left[..., -1] *= np.sign(np.linalg.det(left @ right))[..., None]
    return np.asarray(left @ right)
