"""What the models of pixels matched between two images share."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.robust.least_squares import median
from localization_nodes.robust.model import Fit, Model
from localization_nodes.robust.models.correspondences import Correspondences


class TwoView(Correspondences):
    """`data` holds (x1, y1, x2, y2), centred and divided by `unit`. Residuals are in pixels."""

    resolution = 0.01

    def __init__(self, first: Array, second: Array) -> None:
        self.first = self.positions = np.asarray(first, float).reshape(-1, 2)
        self.second = np.asarray(second, float).reshape(-1, 2)
        both = np.hstack((self.first, self.second))
        self._centres = np.sort(both, axis=0)[len(both) // 2] if len(both) else np.zeros(4)
        offsets = both - self._centres
        # Points spread evenly over a square are a quarter of its side from the middle, typically.
        self.side = max(4 * median(np.abs(offsets).ravel()) if len(both) else 0.0, 1.0)
        self.unit = self.side / 2
        self.data = offsets / self.unit
        self.outlier_range = self.side / 2.7

    def conditioner(self, view: int) -> Array:
        """The matrix that takes homogeneous pixels of view 0 or 1 to the coordinates of `data`."""
        x, y = self._centres[2 * view : 2 * view + 2]
        return np.array([[1, 0, -x], [0, 1, -y], [0, 0, self.unit]]) / self.unit


class MatrixModel(TwoView):
    """A relation given by a 3x3 matrix up to scale; the parameters are its entries."""

    @abstractmethod
    def matrix(self, parameters: Array) -> Array:
        """The matrix in the user's coordinates."""

    def describe(self, fit: Fit) -> dict[str, Any]:
        return describe_matrix(self, self.matrix, fit)


def describe_matrix(model: Model, matrix: Callable[[Array], Array], fit: Fit) -> dict[str, Any]:
    """The fitted matrix, and the covariance of its entries, row by row."""

    def moved(step: Array) -> Array:
        return matrix(model.retract(fit.parameters, step)).ravel()

    slopes = np.array([moved(step) - moved(-step) for step in 1e-7 * np.eye(model.freedom)]) / 2e-7
    covariance = slopes.T @ fit.covariance @ slopes
    return {"matrix": matrix(fit.parameters).tolist(), "covariance": covariance.tolist()}


@compiled
def null_space(system: Array, basis: Array) -> bool:
    """Fill the rows of `basis` with the null space of `system`, which is used up.

    False if the system's rows depend on each other.
    """
    rows, columns = system.shape
    order = np.arange(columns)
    for row in range(rows):
        pivot = row
        for k in range(row + 1, columns):
            if abs(system[row, order[k]]) > abs(system[row, order[pivot]]):
                pivot = k
        order[row], order[pivot] = order[pivot], order[row]
        if not abs(system[row, order[row]]) > 1e-10:
            return False
        inverse = 1.0 / system[row, order[row]]
        for column in range(columns):
            system[row, column] *= inverse
        for other in range(rows):
            if other != row:
                factor = system[other, order[row]]
                for column in range(columns):
                    system[other, column] -= factor * system[row, column]
    for k in range(columns - rows):
        for column in range(columns):
            basis[k, column] = 0.0
        basis[k, order[rows + k]] = 1.0
        for row in range(rows):
            basis[k, order[row]] = -system[row, order[rows + k]]
    return True
