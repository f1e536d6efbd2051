"""The middle of the sandwich covariance: a cluster-robust estimate over image tiles.

Neighbouring errors are far from independent, which makes the usual inverse Hessian overconfident.
"""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.geometry.triples import cross, load
from localization_nodes.registration.icp.correspondences import (
    DIRECTION,
    RESIDUAL,
    SCENE_POINT,
    WEIGHT,
)
from localization_nodes.registration.icp.weighting import ConstraintSet

_TILES_PER_SIDE = 8
# Of the modelled and the clustered covariance; with these the 95% ellipsoid holds in simulation.
_HESSIAN_FACTOR, _CLUSTER_FACTOR = 0.015, 0.8
# Clustered over independent variance. Above this, whole tiles are correlated too.
_NOMINAL_DESIGN_EFFECT = 5.0
_MAX_INFLATION = 25.0


def gradient_covariance(
    constraint_set: ConstraintSet, jacobian_scale: Array, covariance: Array
) -> Array:
    """The covariance of the weighted gradient. `covariance` is roughly the pose's."""
    rows, squared_scale = constraint_set.constraints, jacobian_scale @ jacobian_scale
    if not len(rows):
        return np.zeros((6, 6))
    gradients = _tile_gradients(rows) @ squared_scale.T
    clustered = gradients.T @ gradients
    independent = (
        np.mean(rows[:, WEIGHT] * rows[:, RESIDUAL] ** 2)
        * squared_scale
        @ constraint_set.hessian
        @ squared_scale.T
    )
    design_effect = np.vdot(covariance, clustered) / (np.vdot(covariance, independent) + 1e-300)
    inflation = min(max((design_effect / _NOMINAL_DESIGN_EFFECT) ** 2, 1.0), _MAX_INFLATION)
    return (
        _HESSIAN_FACTOR * jacobian_scale @ constraint_set.hessian @ jacobian_scale.T
        + _CLUSTER_FACTOR * inflation * clustered
    )


@compiled
def _tile_gradients(constraints: Array) -> Array:
    gradients = np.zeros((_TILES_PER_SIDE * _TILES_PER_SIDE, 6))
    for k in range(len(constraints)):
        point, direction = load(constraints, k, SCENE_POINT), load(constraints, k, DIRECTION)
        column = math.floor(point[0] / point[2] * 0.75 * _TILES_PER_SIDE) % _TILES_PER_SIDE
        row = math.floor(point[1] / point[2] * _TILES_PER_SIDE) % _TILES_PER_SIDE
        jacobian = direction + cross(point, direction)
        weighted_residual = constraints[k, WEIGHT] * constraints[k, RESIDUAL]
        for axis in range(6):
            gradients[row * _TILES_PER_SIDE + column, axis] += weighted_residual * jacobian[axis]
    return gradients
