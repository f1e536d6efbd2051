"""The relative uncertainty of two nodes, by Dijkstra projection through the pose graph."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import UncertainPose
from localization_nodes.mapping.graph.elements import Edge, MapLocation, NodePoses

# What a wrong calibration adds, per metre of path, to the errors that the edges know of.
_SCALE_ERROR, _HEADING_ERROR = 0.005, math.radians(0.03)
MAX_SMALL_DRIFT = 0.12, math.radians(4.0)
_LEVER_ARM = 3.0  # Metres, to weigh an error of angle against one of position.


@dataclass(frozen=True, eq=False, slots=True)
class DriftBound:
    """For each node, deviations in metres and radians; infinite in another component."""

    metres: Array
    radians: Array

    def at(self, node: int) -> Array:
        return np.array([self.metres[node], self.radians[node]])

    @property
    def is_small(self) -> Array:
        """Where registration needs no search, and so cannot mistake one door for the next."""
        return np.asarray((self.metres < MAX_SMALL_DRIFT[0]) & (self.radians < MAX_SMALL_DRIFT[1]))


class DriftModel:
    """Adds up the edges' errors along the least uncertain path."""

    def __init__(self) -> None:
        self._edges: list[Edge] = []
        self._rows = np.zeros((0, 5))
        self._last: tuple[tuple[int, int, int], DriftBound] | None = None

    def around(self, current: MapLocation, edges: list[Edge], node_poses: NodePoses) -> DriftBound:
        """Between a camera and each node. Work is saved while `edges` is one growing list."""
        if edges is not self._edges:
            self._edges, self._rows, self._last = edges, self._rows[:0], None
        key = current.node, len(edges), len(node_poses)
        if self._last is None or self._last[0] != key:
            self._last = key, self._from_node(current.node, edges, node_poses.poses[:, :3, 3])
        drift, variances = self._last[1], current.pose.covariance.diagonal()
        return DriftBound(
            np.sqrt(drift.metres**2 + variances[:3].max()),
            np.sqrt(drift.radians**2 + variances[3:].max()),
        )

    def _from_node(self, node: int, edges: list[Edge], positions: Array) -> DriftBound:
        if len(edges) > len(self._rows):
            self._rows = np.vstack((self._rows, *map(_row, edges[len(self._rows) :])))
        (first, second), count = self._rows[:, :2].T.astype(np.int64), len(positions)
        lengths, shifts, turns = self._rows[:, 2:].T
        costs = _SCALE_ERROR * lengths + 0.3 * np.sqrt(shifts + _LEVER_ARM**2 * turns) + 1e-9
        # A sparse matrix would add up parallel edges, so only the best of each pair goes in.
        pairs = np.minimum(first, second) * count + np.maximum(first, second)
        order = np.lexsort((costs, pairs))
        best = order[np.diff(pairs[order], prepend=-1) > 0]
        graph = csr_matrix((costs[best], (first[best], second[best])), (count, count))
        path_costs, parents = dijkstra(graph, False, node, return_predecessors=True)

        reached = np.flatnonzero(parents >= 0)
        ends = reached, parents[reached].astype(np.int64)
        last = best[np.searchsorted(pairs[best], np.minimum(*ends) * count + np.maximum(*ends))]
        sums = np.zeros((count, 4))
        # A turn anywhere on the path shifts this node by the distance from there.
        levers = ((positions[reached] - positions[node]) ** 2).sum(axis=1)
        sums[reached] = np.column_stack((self._rows[last, 2:], turns[last] * levers))
        parents = np.where(parents >= 0, parents, node)
        while (parents != node).any():
            sums, parents = sums + sums[parents], parents[parents]
        path_length, shift, turn, lever_variance = np.where(np.isfinite(path_costs), sums.T, np.inf)
        return DriftBound(
            np.sqrt(shift + lever_variance + (_SCALE_ERROR * path_length) ** 2),
            np.sqrt(turn + (_HEADING_ERROR * path_length) ** 2),
        )


def with_calibration_drift(motion: UncertainPose, path_length: float) -> UncertainPose:
    """With the errors that add up along a path, where odometry's own average out."""
    radians = _HEADING_ERROR * path_length
    metres = _SCALE_ERROR * path_length + radians * motion.mean.distance
    drift = UncertainPose.isotropic(motion.mean, metres, radians).covariance
    return UncertainPose(motion.mean, motion.covariance + drift)


def _row(edge: Edge) -> Array:
    variances = edge.pose.covariance.diagonal()
    return np.array([*edge.ends, edge.pose.mean.distance, variances[:3].max(), variances[3:].max()])
