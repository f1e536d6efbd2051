"""The SLAM back end: keyframe selection, edges, and scheduling of loop closure."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.mapping.edge_registration import overlap_edges, with_covariance_floor
from localization_nodes.mapping.estimate import MapPoseState, MapState
from localization_nodes.mapping.graph.drift import DriftBound, DriftModel
from localization_nodes.mapping.graph.elements import NO_MOTION, Edge, EdgeKind, MapLocation, Node
from localization_nodes.mapping.graph.optimization import optimize
from localization_nodes.mapping.jobs import BackgroundJob
from localization_nodes.mapping.loop_closure import GraphUpdate, LoopClosureSearch, optimized
from localization_nodes.mapping.map_tracker import MapTracker
from localization_nodes.mapping.packing import pack_view
from localization_nodes.mapping.place_map import PlaceMap, median_depth
from localization_nodes.mapping.place_recognition.multi_hypothesis import PlaceHypothesis
from localization_nodes.mapping.place_recognition.recent_views import RecentViews, viewpoint_change
from localization_nodes.registration.frame_to_model import MIN_SAMPLES
from localization_nodes.registration.surface.view import View
from localization_nodes.settings.mapping import MappingSettings

_FULL_SPACING_DEPTH, _MIN_SPACING_SHARE = 2.0, 0.3  # Nearer scenes get denser nodes.
_SEARCH_STEP = 0.6  # Viewpoint change between loop searches.
_NODES_REREGISTERED = 4
_RECENT_NODES = 12  # An edge to an older node than this closes a small loop.
_MAX_CONFLICT = 8.0
_MAX_ODOMETRY_DEVIATION = 0.08  # Metres from a node; even a standstill adds up to it.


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
        self._tracker, self._drift_model = MapTracker(place_map), DriftModel()
        self._job = BackgroundJob[GraphUpdate](executor)
        self._current: MapLocation | None = None
        self._recent = RecentViews()
        self._start = mount or Pose.identity()
        self._hypotheses: Sequence[PlaceHypothesis] = ()
        self._since_search = NO_MOTION
        self._optimized_at, self._needs_optimization = len(place_map), False
        self._first_node = len(place_map)

    def process(
        self, stamp: float, view: View, motion: UncertainPose, odometry_lost: bool
    ) -> MapPoseState:
        """`motion` is the optical frame's. With `odometry_lost`, it is only a guess."""
        self._advance(motion)
        is_measured = False
        if len(view.samples) >= MIN_SAMPLES:
            if self._current is None or self._recent.is_discontinuous(view):
                self._begin(stamp, view)
            is_measured = self._place(stamp, view, odometry_lost)
            if self._job.is_idle and viewpoint_change(self._since_search.mean) > _SEARCH_STEP:
                self._start_job(view)
            self._recent = self._recent.with_view(view)
        self._apply(self._job.take())
        if self._current is None:
            return MapPoseState(MapState.SEARCHING)
        hypotheses = [each.location.moved(self._since_search) for each in self._hypotheses]
        return MapPoseState(MapState.TRACKING, self._current, is_measured, hypotheses)

    def finish(self) -> None:
        """A last search for a loop, since runs often end where they began, and a last solution."""
        self._apply(self._job.take(wait=True))
        if (last := self._recent.last) and last[1] is NO_MOTION:
            self._start_search(last[0], self._first_node)
            self._apply(self._job.take(wait=True))
        if self._current:
            self._apply(GraphUpdate(optimized(self._map.node_poses, self._map.edges)))

    def _advance(self, motion: UncertainPose) -> None:
        self._since_search = self._since_search @ motion
        self._recent = self._recent.moved(motion)
        if self._current:
            self._current = self._current.moved(motion)
        else:
            self._start = self._start @ motion.mean

    def _begin(self, stamp: float, view: View) -> None:
        pose = self._map.node_poses.in_map(self._current).mean if self._current else self._start
        node = self._map.add_node(Node(stamp, pack_view(view), self._mount), pose)
        self._current, self._hypotheses, self._recent = (
            MapLocation(node, NO_MOTION),
            (),
            RecentViews(),
        )
        self._since_search = UncertainPose.exact(Pose.from_euler((1.0, 0.0, 0.0), 0.0, 0.0, 0.0))

    def _place(self, stamp: float, view: View, odometry_lost: bool) -> bool:
        """Track against the existing nodes, and add one where none covers the view."""
        assert self._current
        drift, is_measured = self._drift(self._current), False
        if odometry_lost and not drift.is_small.any():
            return False
        nearest = self._covering(view, drift)
        # Odometry has just registered against the newest node's view, but its errors add up.
        is_fresh = nearest == self._current.node == len(self._map) - 1
        if nearest is not None and not (
            is_fresh and drift.metres[nearest] < _MAX_ODOMETRY_DEVIATION
        ):
            match = self._tracker.track(view, self._current, drift.is_small)
            if match.location and match.evidence.conflict < _MAX_CONFLICT:
                self._current, is_measured = match.location, True
        if nearest is None:
            self._add_node(stamp, view, self._current, drift)
        return is_measured

    def _drift(self, current: MapLocation) -> DriftBound:
        return self._drift_model.around(current, self._map.edges, self._map.node_poses)

    def _covering(self, view: View, drift: DriftBound) -> int | None:
        assert self._current
        node_poses, settings = self._map.node_poses, self._settings
        distances, angles = node_poses.offsets(node_poses.in_map(self._current).mean)
        closeness = min(max(median_depth(view) / _FULL_SPACING_DEPTH, _MIN_SPACING_SHARE), 1.0)
        shifts = distances / (closeness * settings.node_distance)
        turns = angles / math.radians(settings.node_angle)
        covers = (drift.is_small & (shifts < 1.0) & (turns < 1.0)).nonzero()[0]
        return int(covers[(shifts + turns)[covers].argmin()]) if len(covers) else None

    def _add_node(self, stamp: float, view: View, current: MapLocation, drift: DriftBound) -> None:
        place_map = self._map
        pose, component = (
            place_map.node_poses.in_map(current),
            place_map.node_poses.components[current.node],
        )
        node = place_map.add_node(Node(stamp, pack_view(view), self._mount), pose.mean, component)
        edges = [Edge(current.node, node, with_covariance_floor(current.pose), EdgeKind.ODOMETRY)]
        edges += overlap_edges(place_map, node, drift)
        place_map.edges += edges
        fixed = [edge.first for edge in edges]
        poses = optimize(place_map.node_poses.poses, edges, fixed)
        place_map.node_poses = replace(place_map.node_poses, poses=poses)
        self._needs_optimization |= min(fixed) < node - _RECENT_NODES
        self._current = MapLocation(node, NO_MOTION)

    def _start_job(self, view: View) -> None:
        if self._needs_optimization and len(self._map) > self._optimized_at + _RECENT_NODES:
            node_poses, edges, self._since_search = (
                self._map.node_poses,
                list(self._map.edges),
                NO_MOTION,
            )
            self._job.start(lambda: GraphUpdate(optimized(node_poses, edges)))
        else:
            self._start_search(view, None)

    def _start_search(self, view: View, home: int | None) -> None:
        assert self._current
        motion, self._since_search = self._since_search, NO_MOTION
        search = LoopClosureSearch(self._map, view, self._current, self._drift(self._current), home)
        if search.allowed.any():
            self._job.start(partial(search.run, self._hypotheses, motion, self._recent))
        else:
            self._hypotheses = ()

    def _apply(self, update: GraphUpdate | None) -> None:
        if update is None:
            return
        place_map, self._hypotheses = self._map, update.hypotheses
        if update.node_poses:
            place_map.node_poses = place_map.node_poses.revised(update.node_poses)
            self._optimized_at, self._needs_optimization = len(update.node_poses), False
        if closure := update.closure:
            place_map.edges.append(closure)
            for node in range(max(closure.second - _NODES_REREGISTERED, 0), closure.second + 1):
                drift = self._drift(MapLocation(node, NO_MOTION))
                place_map.edges += overlap_edges(place_map, node, drift)
            self._needs_optimization = True
