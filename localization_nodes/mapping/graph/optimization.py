"""Robust pose-graph optimization, with GTSAM."""

from collections.abc import Collection, Sequence
from typing import Any

import gtsam
import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.mapping.graph.elements import Edge, EdgeKind

_ROTATION_FIRST = np.ix_([3, 4, 5, 0, 1, 2], [3, 4, 5, 0, 1, 2])
_KERNEL_WIDTH = 3.5  # The root of chi-square, 6 degrees of freedom, 95%.
_FIXED_DEVIATION = 1e-6
_MAX_ITERATIONS = 20
_RELATIVE_TOLERANCE = 1e-3


def optimize(poses: Array, edges: Sequence[Edge], fixed: Collection[int]) -> Array:
    """New poses (n, 4, 4). The `fixed` nodes, and those that no edge touches, stay.

    Huber's kernel lets a loop closure pull the graph from afar. Cauchy's then down-weights the
    registrations that still disagree with the rest.
    """
    nodes = sorted({node for edge in edges for node in (edge.first, edge.second)})
    values = gtsam.Values()
    for node in nodes:
        values.insert(node, gtsam.Pose3(poses[node]))
    estimators = gtsam.noiseModel.mEstimator
    huber, cauchy = (kind.Create(_KERNEL_WIDTH) for kind in (estimators.Huber, estimators.Cauchy))
    measured = [_measurement(edge) for edge in edges]
    for kernel in (huber, cauchy):
        graph = gtsam.NonlinearFactorGraph()
        for node in set(fixed).intersection(nodes):
            prior_noise = gtsam.noiseModel.Isotropic.Sigma(6, _FIXED_DEVIATION)
            graph.add(gtsam.PriorFactorPose3(node, gtsam.Pose3(poses[node]), prior_noise))
        for edge, (pose, noise) in zip(edges, measured, strict=True):
            robust = gtsam.noiseModel.Robust.Create(
                huber if edge.kind is EdgeKind.ODOMETRY else kernel, noise
            )
            graph.add(gtsam.BetweenFactorPose3(edge.first, edge.second, pose, robust))
        values = _levenberg_marquardt(graph, values)
    result = poses.copy()
    for node in set(nodes).difference(fixed):
        result[node] = values.atPose3(node).matrix()
    # GTSAM does not keep its rotations orthonormal, and their error would grow from call to call.
    rotations = result[nodes, :3, :3]
    squares = rotations @ rotations.transpose(0, 2, 1)
    result[nodes, :3, :3] = 1.5 * rotations - 0.5 * squares @ rotations
    return result


def _measurement(edge: Edge) -> tuple[Any, Any]:
    noise = gtsam.noiseModel.Gaussian.Covariance(edge.pose.covariance[_ROTATION_FIRST], False)
    return gtsam.Pose3(edge.pose.mean.matrix()), noise


def _levenberg_marquardt(graph: Any, values: Any) -> Any:
    """One iteration at a time, since GTSAM keeps other threads from running during a call."""
    optimizer = gtsam.LevenbergMarquardtOptimizer(graph, values)
    for _ in range(_MAX_ITERATIONS):
        before = optimizer.error()
        optimizer.iterate()
        if before - optimizer.error() < _RELATIVE_TOLERANCE * before + 1e-6:
            break
    return optimizer.values()
