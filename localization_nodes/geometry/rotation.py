"""Rotation matrices and rotation vectors. All of these can be called from compiled loops."""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled


@compiled
def skew(vector: Array) -> Array:
    """The matrix for which `skew(a) @ b` is the cross product of a and b."""
    matrix = np.zeros((3, 3))
    matrix[2, 1], matrix[0, 2], matrix[1, 0] = vector[0], vector[1], vector[2]
    matrix[1, 2], matrix[2, 0], matrix[0, 1] = -vector[0], -vector[1], -vector[2]
    return matrix


@compiled
def rotation_from_vector(vector: Array) -> Array:
    """Rodrigues' formula: a turn about `vector` by its length in radians."""
    x, y, z = vector[0], vector[1], vector[2]
    angle = math.sqrt(x * x + y * y + z * z)
    a, b = 1.0, 0.5
    if angle > 1e-8:
        a, b = math.sin(angle) / angle, 2.0 * (math.sin(0.5 * angle) / angle) ** 2
    matrix = np.empty((3, 3))
    matrix[0, 0] = 1.0 - b * (y * y + z * z)
    matrix[1, 1] = 1.0 - b * (x * x + z * z)
    matrix[2, 2] = 1.0 - b * (x * x + y * y)
    matrix[0, 1], matrix[1, 0] = b * x * y - a * z, b * x * y + a * z
    matrix[0, 2], matrix[2, 0] = b * x * z + a * y, b * x * z - a * y
    matrix[1, 2], matrix[2, 1] = b * y * z - a * x, b * y * z + a * x
    return matrix


@compiled
def quaternion_from_rotation(matrix: Array) -> Array:
    """The unit quaternion (x, y, z, w) with w >= 0, built on its largest component."""
    quaternion = np.empty(4)
    trace = matrix[0, 0] + matrix[1, 1] + matrix[2, 2]
    i = 0 if matrix[0, 0] > matrix[1, 1] else 1
    i = i if matrix[i, i] > matrix[2, 2] else 2
    if trace > matrix[i, i]:
        quaternion[0] = matrix[2, 1] - matrix[1, 2]
        quaternion[1] = matrix[0, 2] - matrix[2, 0]
        quaternion[2] = matrix[1, 0] - matrix[0, 1]
        quaternion[3] = 1.0 + trace
    else:
        j, k = (i + 1) % 3, (i + 2) % 3
        quaternion[i] = 1.0 - trace + 2.0 * matrix[i, i]
        quaternion[j] = matrix[j, i] + matrix[i, j]
        quaternion[k] = matrix[k, i] + matrix[i, k]
        quaternion[3] = matrix[k, j] - matrix[j, k]
    x, y, z, w = quaternion[0], quaternion[1], quaternion[2], quaternion[3]
    length = math.copysign(math.sqrt(x * x + y * y + z * z + w * w), w)
    for axis in range(4):
        quaternion[axis] /= length
    return quaternion


@compiled
def vector_from_rotation(matrix: Array) -> Array:
    """The inverse of `rotation_from_vector`, at most pi long."""
    quaternion = quaternion_from_rotation(matrix)
    sine = math.sqrt(quaternion[0] ** 2 + quaternion[1] ** 2 + quaternion[2] ** 2)
    scale = 2.0 * math.atan2(sine, quaternion[3]) / sine if sine > 1e-12 else 2.0
    vector = np.empty(3)
    for axis in range(3):
        vector[axis] = scale * quaternion[axis]
    return vector


def wrap_angle(angle: float) -> float:
    """The same direction in [-pi, pi)."""
    return (angle + math.pi) % math.tau - math.pi
