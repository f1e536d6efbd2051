"""One Gauss-Newton step of ICP under a robust motion prior. Poses are 4x4 matrices."""

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.geometry.rotation import rotation_from_vector, vector_from_rotation
from localization_nodes.geometry.triples import dot, load, rotate_back, store, transform_back

_PRIOR_KERNEL_CHI2 = 16.8  # 6 degrees of freedom, 99%. Beyond it the prior is down-weighted.


@compiled
def retract(pose: Array, error: Array, result: Array) -> None:
    """As `Pose.retract`. `result` may be `pose`."""
    turn = rotation_from_vector(error[3:])
    for row in range(3):
        axis = load(pose, row, 0)
        store(result, row, 0, rotate_back(turn, axis))
        result[row, 3] = pose[row, 3] + dot(axis, (error[0], error[1], error[2]))


@compiled
def _local(pose: Array, other: Array) -> Array:
    """As `Pose.local`."""
    turn = np.empty((3, 3))
    for column in range(3):
        store(turn.T, column, 0, rotate_back(pose, load(other.T, column, 0)))
    x, y, z = transform_back(pose, load(other.T, 3, 0))
    vector = vector_from_rotation(turn)
    return np.array((x, y, z, vector[0], vector[1], vector[2]))


@compiled
def prior_weight(information: Array, error: Array) -> float:
    """Wheels slip and hands jerk, so a prior that the views contradict loses its weight."""
    chi2 = 0.0
    for row in range(6):
        for column in range(6):
            chi2 += error[row] * information[row, column] * error[column]
    return min(1.0, _PRIOR_KERNEL_CHI2 / max(chi2, 1e-9))


@compiled
def take_step(
    pose: Array, hessian: Array, gradient: Array, prior: Array, information: Array
) -> float:
    """Moves `pose`, given the constraints' normal equations. Returns the step's length, squared."""
    to_prior = _local(pose, prior)
    weight, system, step = prior_weight(information, to_prior), np.empty((6, 6)), np.empty(6)
    for row in range(6):
        step[row] = -gradient[row]
        for column in range(6):
            system[row, column] = hessian[row, column] + weight * information[row, column]
            step[row] += weight * information[row, column] * to_prior[column]
    # Gauss-Jordan elimination. The system is positive definite, so it needs no pivoting.
    for pivot in range(6):
        for row in range(6):
            factor = system[row, pivot] / system[pivot, pivot] if row != pivot else 0.0
            step[row] -= factor * step[pivot]
            for column in range(pivot + 1, 6):
                system[row, column] -= factor * system[pivot, column]
    square = 0.0
    for row in range(6):
        step[row] /= system[row, row]
        square += step[row] ** 2
    retract(pose, step, pose)
    return square
