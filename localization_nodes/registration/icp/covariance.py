"""The noise of a pose's gradient, measured from its residuals.

Neighbouring errors are far from independent, which makes the usual inverse Hessian overconfident.
"""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.geometry.triples import cross, load
from localization_nodes.registration.icp.correspondences import AT, DIRECTION, RESIDUAL, WEIGHT
from localization_nodes.registration.icp.weighting import ConstraintSet

_TILES = 8  # Per side of the view.
# The shares of the modelled noise and of the tiles' scatter, with which the 95% ellipsoid holds in
# simulation.
_MODEL_SHARE, _SCATTER_SHARE = 0.015, 0.8
# When more matches than this err as one within a tile, whole tiles err together too.
_USUAL_CLUSTER = 5.0
_MOST_INFLATION = 25.0


def gradient_noise(evidence: ConstraintSet, keep: Array, covariance: Array) -> Array:
    """The covariance of the weighed gradient. `covariance` is roughly the pose's."""
    rows, twice = evidence.constraints, keep @ keep
    if not len(rows):
        return np.zeros((6, 6))
    gradients = _tile_gradients(rows) @ twice.T
    scatter = gradients.T @ gradients
    independent = (
        np.mean(rows[:, WEIGHT] * rows[:, RESIDUAL] ** 2) * twice @ evidence.hessian @ twice.T
    )
    cluster = np.vdot(covariance, scatter) / (np.vdot(covariance, independent) + 1e-300)
    inflation = min(max((cluster / _USUAL_CLUSTER) ** 2, 1.0), _MOST_INFLATION)
    return _MODEL_SHARE * keep @ evidence.hessian @ keep.T + _SCATTER_SHARE * inflation * scatter


@compiled
def _tile_gradients(constraints: Array) -> Array:
    gradients = np.zeros((_TILES * _TILES, 6))
    for k in range(len(constraints)):
        point, direction = load(constraints, k, AT), load(constraints, k, DIRECTION)
        column = math.floor(point[0] / point[2] * 0.75 * _TILES) % _TILES
        row = math.floor(point[1] / point[2] * _TILES) % _TILES
        jacobian = direction + cross(point, direction)
        pull = constraints[k, WEIGHT] * constraints[k, RESIDUAL]
        for axis in range(6):
            gradients[row * _TILES + column, axis] += pull * jacobian[axis]
    return gradients
