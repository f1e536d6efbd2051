"""Loop closure within a run, and joins between runs (multi-session SLAM)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import UncertainPose
from localization_nodes.mapping.edge_registration import with_distortion_error
from localization_nodes.mapping.graph.drift import DriftBound
from localization_nodes.mapping.graph.elements import Edge, EdgeKind, MapLocation, NodePoses
from localization_nodes.mapping.graph.plane_factors import optimize_with_planes
from localization_nodes.mapping.place_map import PlaceMap, median_depth
from localization_nodes.mapping.place_recognition.global_search import (
    PlaceRecognizer,
    with_coarse_prior,
)
from localization_nodes.mapping.place_recognition.multi_hypothesis import (
    PlaceHypothesis,
    update_hypotheses,
)
from localization_nodes.mapping.place_recognition.recent_views import RecentViews
from localization_nodes.mapping.place_recognition.scoring import is_contradicted
from localization_nodes.registration.surface.view import View

_MIN_MARGIN = math.log(400.0)  # Log odds at which a closure is accepted.
_GATE_DEVIATIONS = 6.0  # Of the drift.
_MIN_DRIFT = 0.1, math.radians(2.0)
_MAX_NODE_DISTANCE, _MAX_NODE_ANGLE = 2.0, math.radians(70.0)
_DRIFT_DEGREES_OF_FREEDOM = 4.0  # Of Student's t, since a wrong calibration gives long tails.
# Look-alike places lie along corridors. The scores were fitted to searches of about so many metres
# of them, in both directions.
_GLOBAL_SEARCH_LENGTH = 100.0
# A new run may be anywhere, and a wrong join spoils a map: the odds are 400 to 1 against one.
_JOIN_LOG_PRIOR = -6.0


@dataclass(frozen=True, eq=False, slots=True)
class GraphUpdate:
    """New poses for the nodes that existed when the job began, and the closure behind them.

    `needs_node` says that a closure awaits a node of this run to attach to. `rival_log_odds` is of
    a place that contradicts the graph.
    """

    node_poses: NodePoses | None = None
    closure: Edge | None = None
    hypotheses: Sequence[PlaceHypothesis] = ()
    needs_node: bool = False
    rival_log_odds: float = -math.inf


def optimized(node_poses: NodePoses, edges: Sequence[Edge]) -> NodePoses:
    return replace(node_poses, poses=optimize_with_planes(node_poses, edges))


class LoopClosureSearch:
    """One view's search among the nodes that it could be at, but is not known to be near.

    `drift` is through the whole graph, and `wider_drift` leaves out a closure that may be wrong.
    """

    def __init__(
        self,
        place_map: PlaceMap,
        view: View,
        current: MapLocation,
        drift: DriftBound,
        wider_drift: DriftBound,
    ) -> None:
        self._map, self._view, self._current = place_map, view, current
        self._drift, self._wider_drift = drift, wider_drift
        self._node_poses, self._edges = place_map.node_poses, list(place_map.edges)
        self._pose = self._node_poses.in_map(current).mean
        distances, angles = self._node_poses.offsets(self._pose)
        is_near = distances < _MAX_NODE_DISTANCE + _GATE_DEVIATIONS * wider_drift.metres
        is_near &= angles < _MAX_NODE_ANGLE + _GATE_DEVIATIONS * wider_drift.radians
        # Before a join, what this run has seen elsewhere also tells how common a sight is.
        may_join = np.isinf(wider_drift.metres).any()
        self.allowed: Array = ~drift.is_small & self._node_poses.is_active & (is_near | may_join)

    def run(
        self, before: Sequence[PlaceHypothesis], motion: UncertainPose, recent: RecentViews
    ) -> GraphUpdate:
        node_poses, current = self._node_poses, self._current
        is_connected = node_poses.in_component_of(current.node)
        among, depth = self.allowed & is_connected, median_depth(self._view)
        seeds = [
            with_coarse_prior(node, node_poses.pose(node).inverse() @ self._pose)
            for node in node_poses.covisible(self._pose, depth, among, 1)
        ]
        ranking = update_hypotheses(
            [each for each in before if self.allowed[each.location.node]],
            PlaceRecognizer(self._map, self._view, self.allowed),
            motion,
            recent,
            seeds,
            partial(self._log_prior, self._wider_drift),
        )
        best, update = ranking.best, GraphUpdate(hypotheses=ranking.hypotheses)
        if not best or ranking.margin < _MIN_MARGIN or is_contradicted(best.evidence):
            return update
        found = best.location
        if math.isinf(self._log_prior(self._drift, found)):
            return replace(update, rival_log_odds=ranking.margin)
        if current.node != len(node_poses) - 1:
            return replace(update, needs_node=True)
        pose = with_distortion_error(found.pose) @ current.pose.inverse()
        closure = Edge(found.node, current.node, pose, EdgeKind.LOOP, ranking.margin)
        node_poses = node_poses if is_connected[found.node] else node_poses.joined(closure)
        return GraphUpdate(
            optimized(node_poses, [*self._edges, closure]), closure, update.hypotheses
        )

    def _log_prior(self, drift: DriftBound, found: MapLocation) -> float:
        """How much likelier odometry makes a place than a global search would."""
        deviations = drift.at(found.node) + _MIN_DRIFT
        if np.isinf(deviations[0]):
            return _JOIN_LOG_PRIOR
        correction = self._pose.inverse() @ self._node_poses.in_map(found).mean
        chi2 = float(np.sum(((correction.distance, correction.angle) / deviations) ** 2))
        if chi2 > _GATE_DEVIATIONS**2:
            return -math.inf
        peak = _GLOBAL_SEARCH_LENGTH / (math.sqrt(math.tau) * deviations[0])
        freedom = _DRIFT_DEGREES_OF_FREEDOM
        return math.log(peak) - (freedom + 2.0) / 2.0 * math.log1p(chi2 / freedom)
