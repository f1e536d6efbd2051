"""An error-state Kalman filter over the last keyframe's pose, the calibration and planes."""

from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.rotation import rotation_from_vector
from localization_nodes.self_calibration.parameters import SIZE, VIEW_SIZE

POSE, PARAMETERS, VIEW_PARAMETERS = slice(0, 6), slice(6, 6 + SIZE), slice(6, 6 + VIEW_SIZE)
FIXED_SIZE = 6 + SIZE


@dataclass(frozen=True, eq=False, slots=True)
class LinearConstraint:
    """`values + jacobian @ error` is noise with this covariance."""

    values: Array
    jacobian: Array
    covariance: Array


class JointFilter:
    """A plane is the xy plane of its pose, and its error is a shift along z and a tilt of z
    towards x and y. The pose is of the optical frame."""

    def __init__(self, pose: Pose, parameters: Array, covariance: Array) -> None:
        self.pose, self.parameters, self.covariance = pose, parameters, covariance
        self.planes = np.zeros((0, 4, 4))

    @staticmethod
    def columns_of(plane: int) -> slice:
        return slice(FIXED_SIZE + 3 * plane, FIXED_SIZE + 3 * plane + 3)

    def plane(self, index: int) -> Pose:
        return Pose.from_matrix(self.planes[index])

    def zero_jacobian(self, rows: int) -> Array:
        return np.zeros((rows, len(self.covariance)))

    def predict(self, motion: Pose, by_view_parameters: Array, noise: Array) -> None:
        transition = self.zero_jacobian(6)
        transition[:, POSE] = motion.inverse().adjoint()
        transition[:, VIEW_PARAMETERS] = by_view_parameters
        rows = transition @ self.covariance
        self.covariance[POSE], self.covariance[:, POSE] = rows, rows.T
        self.covariance[POSE, POSE] = rows @ transition.T + noise
        self.pose = (self.pose @ motion).normalized()

    def innovation(self, constraint: LinearConstraint) -> tuple[float, Array]:
        """Its chi-square and covariance."""
        jacobian, values = constraint.jacobian, constraint.values
        covariance = jacobian @ self.covariance @ jacobian.T + constraint.covariance
        return float(values @ np.linalg.solve(covariance, values)), covariance

    def update(self, constraint: LinearConstraint, probability: float = 1.0) -> None:
        """If it holds only with a `probability`, to the mean and covariance of the mixture."""
        cross = constraint.jacobian @ self.covariance
        gain = np.linalg.solve(cross @ constraint.jacobian.T + constraint.covariance, cross).T
        step, reduction = -gain @ constraint.values, gain @ cross
        if probability < 1.0:
            reduction = probability * (reduction - (1.0 - probability) * np.outer(step, step))
        self._correct(probability * step, reduction)

    def update_view_parameters(self, hessian: Array, gradient: Array) -> None:
        """With the normal equations of residuals that depend on nothing else."""
        cross = self.covariance[VIEW_PARAMETERS]
        gain = np.linalg.solve(np.eye(VIEW_SIZE) + cross[:, VIEW_PARAMETERS] @ hessian, cross).T
        self._correct(-gain @ gradient, gain @ hessian @ cross)

    def add_plane(self, plane: Pose, variance: float) -> None:
        size = len(self.covariance)
        grown = np.diag(np.full(size + 3, float(variance)))
        grown[:size, :size] = self.covariance
        self.covariance = grown
        self.planes = np.concatenate((self.planes, plane.matrix()[None]))

    def remove_plane(self, plane: int) -> None:
        kept = np.delete(np.arange(len(self.covariance)), self.columns_of(plane))
        self.covariance = self.covariance[np.ix_(kept, kept)]
        self.planes = np.delete(self.planes, plane, axis=0)

    def _correct(self, error: Array, reduction: Array) -> None:
        """The pose's error stays the same twist of the world, as in an invariant EKF. Else a
        heading that nothing observes would leave the null space, and follow the floor's tilt."""
        covariance, before = self.covariance - reduction, self.pose
        self.pose = before.retract(error[POSE])
        self.parameters = self.parameters + error[PARAMETERS]
        by_twist = _errors_by_twist(self.planes)
        _retract_planes(self.planes, error[FIXED_SIZE:])
        change = np.zeros((len(covariance), 6))
        change[POSE] = (self.pose.inverse() @ before).adjoint() - np.eye(6)
        change[FIXED_SIZE:] = (_errors_by_twist(self.planes) - by_twist) @ before.adjoint()
        covariance += change @ (2.0 * covariance[POSE] + covariance[POSE, POSE] @ change.T)
        self.covariance = (covariance + covariance.T) / 2


@compiled
def _errors_by_twist(planes: Array) -> Array:
    """(3 planes, 6): how a twist of the world moves each plane."""
    rows = np.zeros((3 * len(planes), 6))
    for k in range(len(planes)):
        for i in range(3):
            j, m = (i + 1) % 3, (i + 2) % 3
            rows[3 * k, i] = planes[k, i, 2]
            rows[3 * k, 3 + i] = (
                planes[k, j, 3] * planes[k, m, 2] - planes[k, m, 3] * planes[k, j, 2]
            )
            rows[3 * k + 1, 3 + i], rows[3 * k + 2, 3 + i] = planes[k, i, 1], -planes[k, i, 0]
    return rows


@compiled
def _retract_planes(planes: Array, errors: Array) -> None:
    for k in range(len(planes)):
        turn = rotation_from_vector(np.array([-errors[3 * k + 2], errors[3 * k + 1], 0.0]))
        for row in range(3):
            x, y, z = planes[k, row, 0], planes[k, row, 1], planes[k, row, 2]
            planes[k, row, 3] += errors[3 * k] * z
            for column in range(3):
                planes[k, row, column] = (
                    x * turn[0, column] + y * turn[1, column] + z * turn[2, column]
                )
