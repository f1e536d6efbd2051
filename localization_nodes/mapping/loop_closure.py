"""Recognises where a mapping run has been before, or where an earlier run has."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import UncertainPose
from localization_nodes.mapping.edge_registration import as_measured
from localization_nodes.mapping.graph.drift import Drift
from localization_nodes.mapping.graph.elements import Edge, EdgeKind, NodePoses, Placement
from localization_nodes.mapping.graph.optimization import optimize
from localization_nodes.mapping.place_map import PlaceMap, median_depth
from localization_nodes.mapping.place_recognition.global_search import PlaceRecognizer, rough
from localization_nodes.mapping.place_recognition.multi_hypothesis import PlaceHypothesis, contest
from localization_nodes.mapping.place_recognition.recent_views import RecentViews
from localization_nodes.registration.surface.view import View

_GATE = 3.5  # Deviations of the drift.
_LEAST_GATE = 0.3, math.radians(5.0)
_NODE_REACH, _NODE_TURN = 2.0, math.radians(70.0)
# The more a closure would change the map, the more it must win by, in log odds.
_LEAST_MARGIN, _PER_METRE, _PER_RADIAN, _TO_JOIN = 0.5, 6.0, 20.0, 14.0
_HOMECOMING = 5.0  # The log odds that a run ends where it began, against any one other place.
_WORST_MISFIT = 8.0


@dataclass(frozen=True, eq=False, slots=True)
class Revision:
    """The layout of the nodes that there were when the work began, and what changed it."""

    layout: NodePoses | None = None
    closure: Edge | None = None
    hypotheses: Sequence[PlaceHypothesis] = ()


def optimized(layout: NodePoses, edges: Sequence[Edge]) -> NodePoses:
    return replace(layout, poses=optimize(layout.poses, edges, set(layout.components.tolist())))


class LoopSearch:
    """One view's search among the nodes that it could be at, but is not known to be near.

    `home` is the node where the run began, if this view is its last.
    """

    def __init__(
        self, place_map: PlaceMap, view: View, where: Placement, drift: Drift, home: int | None
    ) -> None:
        self._home = home
        self._map, self._view, self._where, self._drift = place_map, view, where, drift
        self._layout, self._edges = place_map.layout, list(place_map.edges)
        self._pose = self._layout.in_map(where).mean
        distances, angles = self._layout.offsets(self._pose)
        self.allowed: Array = (
            ~drift.is_small
            & (distances < _NODE_REACH + _GATE * drift.metres)
            & (angles < _NODE_TURN + _GATE * drift.radians)
        )

    def run(
        self, before: Sequence[PlaceHypothesis], motion: UncertainPose, trail: RecentViews
    ) -> Revision:
        layout, finder = self._layout, PlaceRecognizer(self._map, self._view, self.allowed)
        among = self.allowed & layout.beside(self._where.node)
        nearest = layout.facing(self._pose, median_depth(self._view), among, 1)
        hints = [rough(node, layout.pose(node).inverse() @ self._pose) for node in nearest]
        before = [each for each in before if self.allowed[each.placement.node]]
        standing = contest(before, finder, motion, trail, hints, self._admits)
        best = standing.best
        if not best or best.evidence.misfit > _WORST_MISFIT:
            return Revision(hypotheses=standing.hypotheses)
        found, is_beside = best.placement, layout.beside(self._where.node)[best.placement.node]
        if standing.margin < (self._margin_to_close(found) if is_beside else _TO_JOIN):
            return Revision(hypotheses=standing.hypotheses)
        pose = as_measured(found.pose) @ self._where.pose.inverse()
        closure = Edge(found.node, self._where.node, pose, EdgeKind.LOOP)
        layout = layout if is_beside else layout.joined(closure)
        return Revision(optimized(layout, [*self._edges, closure]), closure)

    def _margin_to_close(self, found: Placement) -> float:
        shift, turn = self._correction(found)
        needed = min(_PER_METRE * shift + _PER_RADIAN * turn, _TO_JOIN)
        if self._home is not None and self._layout.beside(found.node)[self._home]:
            distances, _ = self._layout.offsets(self._layout.in_map(found).mean)
            needed -= _HOMECOMING * float(distances[self._home] < _NODE_REACH)
        return max(needed, _LEAST_MARGIN)

    def _correction(self, found: Placement) -> tuple[float, float]:
        change = self._pose.inverse() @ self._layout.in_map(found).mean
        return change.distance, change.angle

    def _admits(self, found: Placement) -> bool:
        drift = self._drift.metres[found.node], self._drift.radians[found.node]
        return bool(np.all(self._correction(found) < _GATE * np.array(drift) + _LEAST_GATE))
