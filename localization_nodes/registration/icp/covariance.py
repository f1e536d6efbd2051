"""The middle of the sandwich covariance: a cluster jackknife over image tiles.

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

_TILES_PER_SIDE = 4
# Of the modelled and the clustered covariance; with these the 95% ellipsoid holds in simulation.
_HESSIAN_FACTOR, _CLUSTER_FACTOR = 0.025, 0.8
# Clustered over independent variance. Above this, whole tiles are correlated too.
_NOMINAL_DESIGN_EFFECT = 5.0
_MAX_INFLATION = 25.0


def gradient_covariance(
    constraint_set: ConstraintSet, jacobian_scale: Array, covariance: Array
) -> Array:
    """The covariance of the weighted gradient. `covariance` is the inverse of all information."""
    rows, squared_scale = constraint_set.constraints, jacobian_scale @ jacobian_scale
    if not len(rows):
        return np.zeros((6, 6))
    hessians, gradients, weights, residual_sums = _tile_sums(rows)
    gradients = gradients @ squared_scale.T
    variance_factor = np.mean(rows[:, WEIGHT] * rows[:, RESIDUAL] ** 2)
    independent = squared_scale @ constraint_set.hessian @ squared_scale.T
    design_effect = np.vdot(covariance, gradients.T @ gradients) / (
        variance_factor * np.vdot(covariance, independent) + 1e-300
    )
    inflation = min(max((design_effect / _NOMINAL_DESIGN_EFFECT) ** 2, 1.0), _MAX_INFLATION)

    # A tile that alone fixes a direction is fitted exactly, and errs only against the others' pose.
    leverages = jacobian_scale @ hessians @ (jacobian_scale.T @ covariance)
    left_out = np.linalg.solve(np.eye(6) - leverages, gradients[..., None])[..., 0]
    # Surfaces that are bent, as by multipath, may be bent as much again in a way that a motion
    # explains, and that leaves no residual. This is the chi-square of the bending that shows.
    is_seen = weights > 0.0
    bending = (residual_sums[is_seen] ** 2 / weights[is_seen]).sum()
    bending -= is_seen.sum() * variance_factor * _NOMINAL_DESIGN_EFFECT
    return (
        _HESSIAN_FACTOR * jacobian_scale @ constraint_set.hessian @ jacobian_scale.T
        + _CLUSTER_FACTOR * inflation * left_out.T @ left_out
        + max(bending, 0.0) * independent
    )


@compiled
def _tile_sums(constraints: Array) -> tuple[Array, Array, Array, Array]:
    """For each tile its Hessian, its gradient, and its sums of weights and weighted residuals."""
    tiles = _TILES_PER_SIDE * _TILES_PER_SIDE
    hessians, gradients = np.zeros((tiles, 6, 6)), np.zeros((tiles, 6))
    weights, residual_sums = np.zeros(tiles), np.zeros(tiles)
    for k in range(len(constraints)):
        point, direction = load(constraints, k, SCENE_POINT), load(constraints, k, DIRECTION)
        column = math.floor(point[0] / point[2] * 0.75 * _TILES_PER_SIDE) % _TILES_PER_SIDE
        row = math.floor(point[1] / point[2] * _TILES_PER_SIDE) % _TILES_PER_SIDE
        tile, weight = row * _TILES_PER_SIDE + column, constraints[k, WEIGHT]
        jacobian = direction + cross(point, direction)
        weighted_residual = weight * constraints[k, RESIDUAL]
        weights[tile] += weight
        residual_sums[tile] += weighted_residual
        for axis in range(6):
            gradients[tile, axis] += weighted_residual * jacobian[axis]
            for other in range(6):
                hessians[tile, axis, other] += weight * jacobian[axis] * jacobian[other]
    return hessians, gradients, weights, residual_sums
