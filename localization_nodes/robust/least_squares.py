"""Weighted least squares on a model, and the quantities that follow from it."""

import math
from typing import Protocol, TypeVar

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.robust.model import Model

NORMAL_MEDIAN = 0.6745  # The median length of a standard normal deviate.

Parameters = TypeVar("Parameters")


class LeastSquaresProblem(Protocol[Parameters]):
    """The part of a `Model` that Gauss-Newton needs."""

    def linearize(self, parameters: Parameters, /) -> tuple[Array, Array]: ...

    def retract(self, parameters: Parameters, step: Array, /) -> Parameters: ...


@compiled
def normal_equations(residuals: Array, jacobian: Array, weights: Array) -> tuple[Array, Array]:
    """The Gauss-Newton step, and a matrix W for which W.T @ W is the inverse information.

    A direction that the data leaves open gets a huge variance and hardly any step.
    """
    count, dimension, size = jacobian.shape
    factor, gradient = np.zeros((size, size)), np.zeros(size)
    for i in range(count):
        if weights[i] > 1e-12:
            for axis in range(dimension):
                for row in range(size):
                    weighted = weights[i] * jacobian[i, axis, row]
                    gradient[row] += weighted * residuals[i, axis]
                    for column in range(row + 1):
                        factor[row, column] += weighted * jacobian[i, axis, column]
    whitener, step = np.zeros((size, size)), np.zeros(size)
    for row in range(size):
        floor = 1e-13 * factor[row, row] + 1e-60
        for column in range(row + 1):
            rest = factor[row, column]
            for k in range(column):
                rest -= factor[row, k] * factor[column, k]
            if column < row:
                factor[row, column] = rest / factor[column, column]
            else:
                factor[row, row] = math.sqrt(rest if rest > floor else floor)
        along = 0.0
        for column in range(row + 1):
            rest = 1.0 if column == row else 0.0
            for k in range(column, row):
                rest -= factor[row, k] * whitener[k, column]
            whitener[row, column] = rest / factor[row, row]
            along += whitener[row, column] * gradient[column]
        for column in range(row + 1):
            step[column] -= whitener[row, column] * along
    return step, whitener


@compiled
def prediction_variances(jacobian: Array, whitener: Array) -> Array:
    """The variance of the fitted value at each observation, in units of the noise's.

    Times the observation's weight, that is its leverage.
    """
    count, dimension, size = jacobian.shape
    variances = np.zeros(count)
    for i in range(count):
        for axis in range(dimension):
            for row in range(size):
                along = 0.0
                for column in range(row + 1):
                    along += whitener[row, column] * jacobian[i, axis, column]
                variances[i] += along * along / dimension
    return variances


def refit(
    problem: LeastSquaresProblem[Parameters],
    parameters: Parameters,
    weights: Array,
    steps: int = 1,
    tolerance: float = 0.0,
) -> Parameters:
    """Gauss-Newton on the weighted squared residuals, until a step is shorter than `tolerance`."""
    weights = np.asarray(weights, float)
    for _ in range(steps):
        step, _ = normal_equations(*problem.linearize(parameters), weights)
        if not tolerance**2 <= step @ step < math.inf:
            break
        parameters = problem.retract(parameters, step)
    return parameters


def median(values: Array) -> float:
    """The upper median; several times quicker than NumPy's on short arrays."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def median_scale(model: Model, lengths: Array) -> float:
    return max(float(np.median(lengths)) / NORMAL_MEDIAN, model.resolution)


def smallest(values: Array, count: int) -> Array:
    """A mask of the `count` smallest values."""
    mask = np.zeros(len(values), bool)
    mask[np.argpartition(values, count - 1)[:count]] = True
    return mask
