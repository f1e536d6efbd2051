"""Goes on testing a run's loop closures and joins, with the views that follow them."""

from dataclasses import dataclass, replace

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.mapping.graph.drift import DriftBound, DriftModel
from localization_nodes.mapping.graph.elements import NO_MOTION, Edge, MapLocation
from localization_nodes.mapping.place_map import PlaceMap, median_depth
from localization_nodes.mapping.place_recognition.global_search import PlaceRecognizer
from localization_nodes.mapping.place_recognition.multi_hypothesis import PlaceHypothesis
from localization_nodes.mapping.place_recognition.recent_views import ODOMETRY_MARGIN
from localization_nodes.mapping.place_recognition.scoring import evidence_of
from localization_nodes.registration.surface.view import View

_CONFIRMED_LOG_ODDS = 20.0


@dataclass(eq=False, slots=True)
class ProvisionalClosure:
    """`distant` flags the nodes that were out of reach before it. `belief` has its log odds now."""

    edge: Edge
    stamp: float
    distant: Array
    belief: PlaceHypothesis


class ClosureMonitor:
    """A sequential probability ratio test of each closure, from its odds at acceptance."""

    def __init__(self, place_map: PlaceMap) -> None:
        self._map = place_map
        self.closures: list[ProvisionalClosure] = []

    @property
    def unconfirmed(self) -> ProvisionalClosure | None:
        """The newest closure, while a rival place could still outweigh it."""
        newest = self.closures[-1] if self.closures else None
        return newest if newest and newest.belief.log_odds < _CONFIRMED_LOG_ODDS else None

    def add(self, edge: Edge, stamp: float, drift_before: DriftBound, won: PlaceHypothesis) -> None:
        belief = replace(won, log_odds=edge.log_odds)
        self.closures.append(ProvisionalClosure(edge, stamp, ~drift_before.is_small, belief))

    def observe(
        self, view: View, current: MapLocation, drift: DriftBound
    ) -> ProvisionalClosure | None:
        """Weighs the view against the nodes that a closure brought near. Returns one it refutes."""
        node_poses = self._map.node_poses
        pose = node_poses.in_map(current).mean
        for closure in reversed(self.closures):
            among = np.pad(closure.distant, (0, len(node_poses) - len(closure.distant)))
            among &= drift.is_small
            if node_poses.covisible(pose, median_depth(view), among, 1):
                recognizer = PlaceRecognizer(self._map, view, among)
                found = recognizer.verify(current.moved(ODOMETRY_MARGIN))
                points, evidence = recognizer.points_at(current), evidence_of(found.evidence)
                closure.belief = closure.belief.updated(current, points, evidence)
                return closure if closure.belief.log_odds < 0.0 else None
        return None

    def drift_without(self, closure: ProvisionalClosure) -> DriftBound:
        """From the newest node, by the earlier edges and those among the later nodes."""
        edges, start = self._map.edges, closure.edge.second
        count = [edge.ends for edge in edges].index(closure.edge.ends)
        kept = edges[:count] + [edge for edge in edges[count:] if edge.first >= start]
        newest = MapLocation(len(self._map) - 1, NO_MOTION)
        return DriftModel().around(newest, kept, self._map.node_poses)
