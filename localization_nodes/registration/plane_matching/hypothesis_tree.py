"""Pose hypotheses from a tree of segment pairs, most informative pairs first."""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.geometry.triples import dot, load, minus, rotate, transform
from localization_nodes.registration.plane_matching.segment_pairs import (
    GATE_CHI2,
    ekf_update,
    gated_chi2,
    workspace,
)
from localization_nodes.registration.plane_matching.translation_vote import (
    best_supported_pair,
    unconstrained_direction,
)

MAX_HYPOTHESES = 20
MAX_GATE_CHECKS = 1000
_LEAF_ROTATION_VARIANCE = math.radians(4.0) ** 2
_SAME_ROTATION_TRACE = 1.0 + 2.0 * math.cos(math.radians(2.0))
_SAME_DIRECTION_COSINE = math.cos(math.radians(10.0))
_SAME_POSITION_METRES = 0.1


def generate_hypotheses(
    scene: Array, model: Array, prior: UncertainPose, root_covariance: Array | None = None
) -> list[UncertainPose]:
    """Poses model_from_scene from two ranked tables of segments.

    `prior` gates the pairs. The tree starts from it too, unless given a looser `root_covariance`.
    """
    pose, covariance = prior.mean.matrix(), np.ascontiguousarray(prior.covariance)
    pairs = candidate_pairs(scene, model, pose, covariance)
    root = covariance if root_covariance is None else root_covariance
    poses, covariances = _grow_tree(scene, model, pairs, pose, root)
    return [UncertainPose(Pose.from_matrix(p), c) for p, c in zip(poses, covariances, strict=True)]


@compiled
def candidate_pairs(scene: Array, model: Array, pose: Array, covariance: Array) -> Array:
    """The (scene row, model row) pairs that pass both gates, by the sum of their ranks."""
    pairs, count, work = np.empty((len(scene) * len(model), 2), np.int64), 0, workspace()
    for ranks in range(len(scene) + len(model)):
        for i in range(max(0, ranks - len(model) + 1), min(ranks + 1, len(scene))):
            if gated_chi2(scene, i, model, ranks - i, pose, covariance, work) <= GATE_CHI2:
                pairs[count, 0], pairs[count, 1] = i, ranks - i
                count += 1
    return pairs[:count]


@compiled
def _copy(source: Array, target: Array) -> None:
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]


@compiled
def _is_duplicate(pose: Array, covariance: Array, other: Array, other_covariance: Array) -> bool:
    """Whether two leaves agree on the five degrees of freedom that they fix."""
    trace = 0.0
    for row in range(3):
        trace += dot(load(pose, row, 0), load(other, row, 0))
    if trace < _SAME_ROTATION_TRACE:
        return False
    free = rotate(pose, unconstrained_direction(covariance))
    if (
        abs(dot(free, rotate(other, unconstrained_direction(other_covariance))))
        < _SAME_DIRECTION_COSINE
    ):
        return False
    offset = minus(transform(pose, (0.0, 0.0, 0.0)), transform(other, (0.0, 0.0, 0.0)))
    return dot(offset, offset) - dot(offset, free) ** 2 <= _SAME_POSITION_METRES**2


@compiled
def _grow_tree(
    scene: Array, model: Array, pairs: Array, pose: Array, covariance: Array
) -> tuple[Array, Array]:
    # Inner nodes fill these arrays from the front, and leaves the last MAX_HYPOTHESES places.
    first_leaf = MAX_GATE_CHECKS + 2
    poses = np.empty((first_leaf + MAX_HYPOTHESES, 4, 4))
    covariances = np.empty((first_leaf + MAX_HYPOTHESES, 6, 6))
    on_path = np.zeros(first_leaf, np.int64)  # A bit per scene segment, and per model segment.
    _copy(pose, poses[0])
    _copy(covariance, covariances[0])
    nodes, leaves, checks, work = 1, first_leaf, 0, workspace()
    for k in range(len(pairs)):
        i, j = pairs[k, 0], pairs[k, 1]
        bits = (1 << i) | (1 << (32 + j))
        for parent in range(nodes):
            if on_path[parent] & bits or checks == MAX_GATE_CHECKS or leaves == len(poses):
                continue
            checks += 1
            if gated_chi2(scene, i, model, j, poses[parent], covariances[parent], work) > GATE_CHI2:
                continue
            child, child_covariance = poses[nodes], covariances[nodes]
            _copy(poses[parent], child)
            _copy(covariances[parent], child_covariance)
            ekf_update(scene, i, model, j, child, child_covariance)
            if (
                max(child_covariance[3, 3], child_covariance[4, 4], child_covariance[5, 5])
                > _LEAF_ROTATION_VARIANCE
            ):
                on_path[nodes] = on_path[parent] | bits
                nodes += 1
                continue
            is_new = True
            for leaf in range(first_leaf, leaves):
                is_new = is_new and not _is_duplicate(
                    child, child_covariance, poses[leaf], covariances[leaf]
                )
            if is_new:
                _copy(child, poses[leaves])
                _copy(child_covariance, covariances[leaves])
                leaves += 1
    for leaf in range(first_leaf, leaves):
        k = best_supported_pair(scene, model, pairs, poses[leaf], covariances[leaf])
        if k >= 0:
            ekf_update(scene, pairs[k, 0], model, pairs[k, 1], poses[leaf], covariances[leaf])
    return poses[first_leaf:leaves].copy(), covariances[first_leaf:leaves].copy()
