"""Loop closure within a run, and joins between runs (multi-session SLAM)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import UncertainPose
from localization_nodes.mapping.edge_registration import with_distortion_error
from localization_nodes.mapping.graph.drift import DriftBound
from localization_nodes.mapping.graph.elements import Edge, EdgeKind, MapLocation, NodePoses
from localization_nodes.mapping.graph.optimization import optimize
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
from localization_nodes.registration.surface.view import View

_GATE_DEVIATIONS = 3.5  # Of the drift.
_MIN_GATE = 0.3, math.radians(5.0)
_MAX_NODE_DISTANCE, _MAX_NODE_ANGLE = 2.0, math.radians(70.0)
# The more a closure would change the map, the higher the odds that it needs.
_MIN_LOG_ODDS, _LOG_ODDS_PER_METRE, _LOG_ODDS_PER_RADIAN, _JOIN_LOG_ODDS = 0.5, 6.0, 20.0, 14.0
_HOMECOMING = 5.0  # The log odds that a run ends where it began, against any one other place.
_MAX_CONFLICT = 8.0


@dataclass(frozen=True, eq=False, slots=True)
class GraphUpdate:
    """New poses for the nodes that existed when the job began, and the closure behind them."""

    node_poses: NodePoses | None = None
    closure: Edge | None = None
    hypotheses: Sequence[PlaceHypothesis] = ()


def optimized(node_poses: NodePoses, edges: Sequence[Edge]) -> NodePoses:
    return replace(
        node_poses, poses=optimize(node_poses.poses, edges, set(node_poses.components.tolist()))
    )


class LoopClosureSearch:
    """One view's search among the nodes that it could be at, but is not known to be near.

    `home` is the node where the run began, if this view is its last.
    """

    def __init__(
        self,
        place_map: PlaceMap,
        view: View,
        current: MapLocation,
        drift: DriftBound,
        home: int | None,
    ) -> None:
        self._home = home
        self._map, self._view, self._current, self._drift = place_map, view, current, drift
        self._layout, self._edges = place_map.node_poses, list(place_map.edges)
        self._pose = self._layout.in_map(current).mean
        distances, angles = self._layout.offsets(self._pose)
        self.allowed: Array = (
            ~drift.is_small
            & (distances < _MAX_NODE_DISTANCE + _GATE_DEVIATIONS * drift.metres)
            & (angles < _MAX_NODE_ANGLE + _GATE_DEVIATIONS * drift.radians)
        )

    def run(
        self, before: Sequence[PlaceHypothesis], motion: UncertainPose, recent: RecentViews
    ) -> GraphUpdate:
        node_poses, recognizer = self._layout, PlaceRecognizer(self._map, self._view, self.allowed)
        among = self.allowed & node_poses.in_component_of(self._current.node)
        nearest = node_poses.covisible(self._pose, median_depth(self._view), among, 1)
        seeds = [
            with_coarse_prior(node, node_poses.pose(node).inverse() @ self._pose)
            for node in nearest
        ]
        before = [each for each in before if self.allowed[each.location.node]]
        ranking = update_hypotheses(
            before, recognizer, motion, recent, seeds, self._is_within_drift
        )
        best = ranking.best
        if not best or best.evidence.conflict > _MAX_CONFLICT:
            return GraphUpdate(hypotheses=ranking.hypotheses)
        found, is_connected = (
            best.location,
            node_poses.in_component_of(self._current.node)[best.location.node],
        )
        if ranking.margin < (self._margin_to_close(found) if is_connected else _JOIN_LOG_ODDS):
            return GraphUpdate(hypotheses=ranking.hypotheses)
        pose = with_distortion_error(found.pose) @ self._current.pose.inverse()
        closure = Edge(found.node, self._current.node, pose, EdgeKind.LOOP)
        node_poses = node_poses if is_connected else node_poses.joined(closure)
        return GraphUpdate(optimized(node_poses, [*self._edges, closure]), closure)

    def _margin_to_close(self, found: MapLocation) -> float:
        shift, turn = self._correction(found)
        needed = min(_LOG_ODDS_PER_METRE * shift + _LOG_ODDS_PER_RADIAN * turn, _JOIN_LOG_ODDS)
        if self._home is not None and self._layout.in_component_of(found.node)[self._home]:
            distances, _ = self._layout.offsets(self._layout.in_map(found).mean)
            needed -= _HOMECOMING * float(distances[self._home] < _MAX_NODE_DISTANCE)
        return max(needed, _MIN_LOG_ODDS)

    def _correction(self, found: MapLocation) -> tuple[float, float]:
        change = self._pose.inverse() @ self._layout.in_map(found).mean
        return change.distance, change.angle

    def _is_within_drift(self, found: MapLocation) -> bool:
        drift = self._drift.metres[found.node], self._drift.radians[found.node]
        return bool(
            np.all(self._correction(found) < _GATE_DEVIATIONS * np.array(drift) + _MIN_GATE)
        )
