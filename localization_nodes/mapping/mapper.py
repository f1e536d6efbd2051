"""Grows a map from views and their odometry."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.mapping.edge_registration import for_graph, overlap_edges
from localization_nodes.mapping.estimate import MapPoseState, MapState
from localization_nodes.mapping.graph.drift import Drift, DriftModel
from localization_nodes.mapping.graph.elements import STILL, Edge, EdgeKind, Node, Placement
from localization_nodes.mapping.graph.optimization import optimize
from localization_nodes.mapping.jobs import Job
from localization_nodes.mapping.loop_closure import LoopSearch, Revision, optimized
from localization_nodes.mapping.map_tracker import MapTracker
from localization_nodes.mapping.packing import pack_view
from localization_nodes.mapping.place_map import PlaceMap, median_depth
from localization_nodes.mapping.place_recognition.multi_hypothesis import PlaceHypothesis
from localization_nodes.mapping.place_recognition.recent_views import RecentViews, novelty
from localization_nodes.registration.frame_to_model import MIN_SAMPLES
from localization_nodes.registration.surface.view import View
from localization_nodes.settings.mapping import MappingSettings

_ROOM_RANGE, _LEAST_SPACING = 2.0, 0.3  # Nodes lie closer, down to this share, when things do.
_SEARCH_STEP = 0.6  # Novelty between loop searches.
_RELINKED = 4
_RECENT = 12  # An edge to an older node than this closes a small loop.
_WORST_MISFIT = 8.0
_STALE = 0.08  # Metres of deviation from a node, which even a standstill adds up to.


class MapBuilder:
    """`mount` is base_from_optical. A run starts a component, with the base at its origin."""

    def __init__(
        self,
        place_map: PlaceMap,
        settings: MappingSettings,
        mount: Pose | None = None,
        executor: Executor | None = None,
    ) -> None:
        self._map, self._settings, self._mount = place_map, settings, mount
        self._follower, self._drift_model = MapTracker(place_map), DriftModel()
        self._job = Job[Revision](executor)
        self._where: Placement | None = None
        self._trail = RecentViews()
        self._start = mount or Pose.identity()
        self._hypotheses: Sequence[PlaceHypothesis] = ()
        self._since_search = STILL
        self._optimized_at, self._is_strained = len(place_map), False
        self._first_node = len(place_map)

    def process(
        self, stamp: float, view: View, motion: UncertainPose, jumped: bool
    ) -> MapPoseState:
        """`motion` is the optical frame's. `jumped` says that odometry could not match the view."""
        self._advance(motion)
        is_measured = False
        if len(view.samples) >= MIN_SAMPLES:
            if self._where is None or self._trail.is_broken_by(view):
                self._begin(stamp, view)
            is_measured = self._place(stamp, view, jumped)
            if self._job.is_idle and novelty(self._since_search.mean) > _SEARCH_STEP:
                self._start_job(view)
            self._trail = self._trail.with_view(view)
        self._apply(self._job.take())
        if self._where is None:
            return MapPoseState(MapState.SEARCHING)
        rivals = [each.placement.moved(self._since_search) for each in self._hypotheses]
        return MapPoseState(MapState.TRACKING, self._where, is_measured, rivals)

    def finish(self) -> None:
        """A last search for a loop, since runs often end where they began, and a last solution."""
        self._apply(self._job.take(wait=True))
        if (last := self._trail.last) and last[1] is STILL:
            self._start_search(last[0], self._first_node)
            self._apply(self._job.take(wait=True))
        if self._where:
            self._apply(Revision(optimized(self._map.layout, self._map.edges)))

    def _advance(self, motion: UncertainPose) -> None:
        self._since_search = self._since_search @ motion
        self._trail = self._trail.moved(motion)
        if self._where:
            self._where = self._where.moved(motion)
        else:
            self._start = self._start @ motion.mean

    def _begin(self, stamp: float, view: View) -> None:
        pose = self._map.layout.in_map(self._where).mean if self._where else self._start
        node = self._map.add_node(Node(stamp, pack_view(view), self._mount), pose)
        self._where, self._hypotheses, self._trail = Placement(node, STILL), (), RecentViews()
        self._since_search = UncertainPose.exact(Pose.from_euler((1.0, 0.0, 0.0), 0.0, 0.0, 0.0))

    def _place(self, stamp: float, view: View, jumped: bool) -> bool:
        """Follow the nodes that there are, and add one where there is none."""
        assert self._where
        drift, is_measured = self._drift(self._where), False
        if jumped and not drift.is_small.any():
            return False
        nearest = self._covering(view, drift)
        # Odometry has just registered against the newest node's view, but its errors add up.
        is_fresh = nearest == self._where.node == len(self._map) - 1
        if nearest is not None and not (is_fresh and drift.metres[nearest] < _STALE):
            sighting = self._follower.look(view, self._where, drift.is_small)
            if sighting.placement and sighting.evidence.misfit < _WORST_MISFIT:
                self._where, is_measured = sighting.placement, True
        if nearest is None:
            self._add_node(stamp, view, self._where, drift)
        return is_measured

    def _drift(self, where: Placement) -> Drift:
        return self._drift_model.around(where, self._map.edges, self._map.layout)

    def _covering(self, view: View, drift: Drift) -> int | None:
        assert self._where
        layout, settings = self._map.layout, self._settings
        distances, angles = layout.offsets(layout.in_map(self._where).mean)
        closeness = min(max(median_depth(view) / _ROOM_RANGE, _LEAST_SPACING), 1.0)
        shifts = distances / (closeness * settings.node_distance)
        turns = angles / math.radians(settings.node_angle)
        covers = (drift.is_small & (shifts < 1.0) & (turns < 1.0)).nonzero()[0]
        return int(covers[(shifts + turns)[covers].argmin()]) if len(covers) else None

    def _add_node(self, stamp: float, view: View, where: Placement, drift: Drift) -> None:
        place_map = self._map
        pose, component = place_map.layout.in_map(where), place_map.layout.components[where.node]
        node = place_map.add_node(Node(stamp, pack_view(view), self._mount), pose.mean, component)
        edges = [Edge(where.node, node, for_graph(where.pose), EdgeKind.ODOMETRY)]
        edges += overlap_edges(place_map, node, drift)
        place_map.edges += edges
        held = [edge.first for edge in edges]
        poses = optimize(place_map.layout.poses, edges, held)
        place_map.layout = replace(place_map.layout, poses=poses)
        self._is_strained |= min(held) < node - _RECENT
        self._where = Placement(node, STILL)

    def _start_job(self, view: View) -> None:
        if self._is_strained and len(self._map) > self._optimized_at + _RECENT:
            layout, edges, self._since_search = self._map.layout, list(self._map.edges), STILL
            self._job.start(lambda: Revision(optimized(layout, edges)))
        else:
            self._start_search(view, None)

    def _start_search(self, view: View, home: int | None) -> None:
        assert self._where
        motion, self._since_search = self._since_search, STILL
        search = LoopSearch(self._map, view, self._where, self._drift(self._where), home)
        if search.allowed.any():
            self._job.start(partial(search.run, self._hypotheses, motion, self._trail))
        else:
            self._hypotheses = ()

    def _apply(self, revision: Revision | None) -> None:
        if revision is None:
            return
        place_map, self._hypotheses = self._map, revision.hypotheses
        if revision.layout:
            place_map.layout = place_map.layout.revised(revision.layout)
            self._optimized_at, self._is_strained = len(revision.layout), False
        if closure := revision.closure:
            place_map.edges.append(closure)
            for node in range(max(closure.second - _RELINKED, 0), closure.second + 1):
                drift = self._drift(Placement(node, STILL))
                place_map.edges += overlap_edges(place_map, node, drift)
            self._is_strained = True
