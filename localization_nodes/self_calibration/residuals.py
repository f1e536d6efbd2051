"""Residuals that depend on a view's parameters alone, and their robust combination."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array

_ITERATIONS = 3
_CAUCHY_WIDTH = 2.5


@dataclass(frozen=True, eq=False, slots=True)
class ResidualBlock:
    """`values + jacobian @ parameters` is noise of unit variance, if the model holds.

    `new_share` is how much of that noise the keyframes before did not have.
    """

    values: Array
    jacobian: Array
    new_share: float = 1.0


def robust_normal_equations(
    blocks: Sequence[ResidualBlock], mean: Array, covariance: Array
) -> tuple[Array, Array]:
    """The Hessian and gradient at `mean`.

    Iteratively reweighted least squares, under the prior given. A block that scatters more than it
    should, such as a curved wall, shows a fault of the model that its rows share: it is weighted by
    the inverse square of its variance factor, so that its pull falls as its error grows.
    """
    jacobian = np.concatenate([block.jacobian for block in blocks])
    values = np.concatenate([block.values for block in blocks]) + jacobian @ mean
    sizes = np.array([len(block.values) for block in blocks])
    starts, weights = np.cumsum(sizes) - sizes, np.ones(len(values))
    shares = np.repeat([block.new_share for block in blocks], sizes)
    prior = np.linalg.inv(covariance)
    for iteration in range(_ITERATIONS + 1):
        weighted = jacobian.T * (weights * shares)
        hessian, gradient = weighted @ jacobian, weighted @ values
        if iteration == _ITERATIONS:
            break
        squares = (values - jacobian @ np.linalg.solve(hessian + prior, gradient)) ** 2
        factors = np.maximum(np.add.reduceat(squares, starts) / sizes, 1.0)
        by_row = np.repeat(factors, sizes)
        weights = 1.0 / (by_row**2 * (1.0 + squares / (_CAUCHY_WIDTH**2 * by_row)))
    return hessian, gradient
