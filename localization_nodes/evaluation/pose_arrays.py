"""Whole trajectories as stacks (n, 4, 4) of matrices, where one `Pose` at a time would be slow."""

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.rotation import vector_from_rotation


def pose_matrices(positions: Array, quaternions: Array) -> Array:
    x, y, z, w = (quaternions / np.linalg.norm(quaternions, axis=1, keepdims=True)).T
    zero = np.zeros_like(x)
    axis = np.array([[zero, -z, y], [z, zero, -x], [-y, x, zero]]).transpose(2, 0, 1)
    matrices = np.tile(np.eye(4), (len(positions), 1, 1))
    matrices[:, :3, :3] += 2.0 * (w[:, None, None] * axis + axis @ axis)
    matrices[:, :3, 3] = positions
    return matrices


def interpolate_quaternions(first: Array, second: Array, fraction: Array) -> Array:
    """Spherical interpolation the short way round; `fraction` is (n, 1)."""
    cosine = np.sum(first * second, axis=1, keepdims=True)
    angle = np.maximum(np.arccos(np.minimum(np.abs(cosine), 1.0)), 1e-9)
    second = np.where(cosine < 0.0, -second, second)
    mixed = np.sin((1.0 - fraction) * angle) * first + np.sin(fraction * angle) * second
    return np.asarray(mixed / np.sin(angle))


def between(first: Array, second: Array) -> Array:
    """Each second pose in the frame of its first."""
    return np.asarray(np.linalg.solve(first, second))


def pose_vectors(matrices: Array) -> Array:
    """(n, 6), each as `Pose.vector` gives it."""
    turns = [vector_from_rotation(turn) for turn in np.ascontiguousarray(matrices[:, :3, :3])]
    return np.hstack((matrices[:, :3, 3], np.reshape(turns, (-1, 3))))
