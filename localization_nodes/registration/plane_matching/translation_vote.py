"""A kernel density vote for the last translation, which two planes leave unconstrained."""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.geometry.triples import Triple, dot, load, rotate, rotate_back, unit
from localization_nodes.registration.plane_matching.segment_pairs import (
    GATE_CHI2,
    add_outer_product,
    centroid_gap,
    coplanarity_chi2,
    solve,
    workspace,
)
from localization_nodes.registration.surface.segment_table import COUNT, DISTURBANCE, NORMAL

_MIN_FACING_COSINE = math.cos(math.radians(45.0))
_PROJECTED_GATE_CHI2 = 9.21  # 2 degrees of freedom, 99%.
_UNBOUNDED_VARIANCE = 1e4  # Projects a direction out of a Mahalanobis distance.


@compiled
def unconstrained_direction(covariance: Array) -> Triple:
    """The main eigenvector of the translation's covariance, by power iteration."""
    widest = 0 if covariance[0, 0] > covariance[1, 1] else 1
    widest = widest if covariance[widest, widest] > covariance[2, 2] else 2
    direction = load(covariance, widest, 0)
    for _ in range(12):
        direction = unit(rotate(covariance, direction))
    return direction


@compiled
def best_supported_pair(
    scene: Array, model: Array, pairs: Array, pose: Array, covariance: Array
) -> int:
    """The row of `pairs` whose shift along the free direction most points agree with, or -1."""
    free, work = unconstrained_direction(covariance), workspace()
    shifts, variances, weights = np.zeros(len(pairs)), np.ones(len(pairs)), np.zeros(len(pairs))
    for k in range(len(pairs)):
        i, j = pairs[k, 0], pairs[k, 1]
        normal = load(scene, i, NORMAL)
        facing = dot(normal, free)
        model_facing = dot(rotate_back(pose, load(model, j, NORMAL)), free)
        if min(abs(facing), abs(model_facing)) < _MIN_FACING_COSINE:
            continue
        if not coplanarity_chi2(scene, i, model, j, pose, covariance, work) <= GATE_CHI2:
            continue
        gap_covariance = work[1]
        gap = centroid_gap(scene, i, model, j, pose, gap_covariance)
        add_outer_product(gap_covariance, free, _UNBOUNDED_VARIANCE)
        if dot(gap, solve(gap_covariance, gap)) <= _PROJECTED_GATE_CHI2:
            shifts[k] = -dot(gap, normal) / facing
            variances[k] = (scene[i, DISTURBANCE + 2] + model[j, DISTURBANCE + 2]) / facing**2
            weights[k] = min(scene[i, COUNT], model[j, COUNT])
    best, best_support = -1, 0.0
    for k in range(len(pairs)):
        support = 0.0
        for voter in range(len(pairs) if weights[k] > 0.0 else 0):
            if weights[voter] > 0.0:
                kernel = math.exp(-0.5 * (shifts[k] - shifts[voter]) ** 2 / variances[voter])
                support += weights[voter] * kernel / math.sqrt(math.tau * variances[voter])
        if support > best_support:
            best, best_support = k, support
    return best
