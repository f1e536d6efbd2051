"""The SLAM back end: keyframe selection, edges, and scheduling of loop closure."""

import logging
import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.mapping.closure_monitor import ClosureMonitor, ProvisionalClosure
from localization_nodes.mapping.edge_registration import overlap_edges, with_covariance_floor
from localization_nodes.mapping.editing import withdraw_closures
from localization_nodes.mapping.estimate import MapPoseState, MapState, Retraction
from localization_nodes.mapping.graph.drift import DriftBound, DriftModel, with_calibration_drift
from localization_nodes.mapping.graph.elements import (
    NO_MOTION,
    Edge,
    EdgeKind,
    MapLocation,
    MappingRun,
)
from localization_nodes.mapping.graph.optimization import optimize
from localization_nodes.mapping.jobs import BackgroundJob
from localization_nodes.mapping.kidnapping import Continuity, KidnapDetector
from localization_nodes.mapping.loop_closure import GraphUpdate, LoopClosureSearch, optimized
from localization_nodes.mapping.map_tracker import MapTracker
from localization_nodes.mapping.node_selection import covering_node, has_changed, retire_duplicates
from localization_nodes.mapping.place_map import PlaceMap, median_depth, pack_node
from localization_nodes.mapping.place_recognition.multi_hypothesis import PlaceHypothesis
from localization_nodes.mapping.place_recognition.recent_views import RecentViews, viewpoint_change
from localization_nodes.mapping.place_recognition.scoring import is_contradicted
from localization_nodes.registration.frame_to_model import MIN_SAMPLES
from localization_nodes.registration.surface.view import View
from localization_nodes.settings.mapping import MappingSettings

# Viewpoint change, or else seconds, between views that are checked against the map.
_CHECK_STEP, _CHECK_PERIOD = 0.3, 0.25
_SEARCH_STEP = 0.6  # Viewpoint change between loop searches.
_MIN_REREGISTERED, _MAX_REREGISTERED = 5, 30  # Nodes before a closure.
_RECENT_NODES = 12  # An edge to an older node than this closes a small loop.
_MAX_ODOMETRY_DEVIATION = 0.08  # Metres from a node; even a standstill adds up to it.
_MIN_REVISIT_SECONDS = 60.0  # A younger node is of the same visit, and is not replaced.
_SEARCH_IS_DUE = UncertainPose.exact(Pose.from_euler((1.0, 0.0, 0.0), 0.0, 0.0, 0.0))

_log = logging.getLogger(__name__)


class MapBuilder:
    """`mount` is base_from_optical. A run starts a component, with the base at its origin.

    Odometry edges chain a run's nodes by themselves, so that any closure can be withdrawn.
    `retractions` says which of the locations given so far turned out to be wrong.
    """

    def __init__(
        self,
        place_map: PlaceMap,
        settings: MappingSettings,
        mount: Pose | None = None,
        executor: Executor | None = None,
    ) -> None:
        self._map, self._settings, self.mount = place_map, settings, mount
        self._tracker, self._drift_model = MapTracker(place_map), DriftModel()
        self._kidnapping, self._monitor = KidnapDetector(), ClosureMonitor(place_map)
        self._job = BackgroundJob[GraphUpdate](executor)
        self._run = MappingRun(len(place_map), place_map.node_poses.poses, place_map.calibration)
        self._before_first_node = Pose.identity()  # The camera's motion.
        self._current: MapLocation | None = None
        self._last: tuple[float, View] | None = None  # Unless the camera has moved since.
        self._recent, self._doubted_since = RecentViews(), -1.0
        self._hypotheses: Sequence[PlaceHypothesis] = ()
        self._since_search, self._since_node, self._path_since_node = NO_MOTION, NO_MOTION, 0.0
        self._since_check, self._checked_at = NO_MOTION.mean, -math.inf
        self._unchecked_since: float | None = None
        self._optimized_at, self._needs_optimization = len(place_map), False
        self._needs_node = self._is_in_doubt = False
        self.retractions: list[Retraction] = []

    def resume(self, location: MapLocation) -> None:
        self._current = location

    def replace_views(self, change: Callable[[View], View]) -> None:
        """For a new calibration, with which the next view would contradict the last ones."""
        self._kidnapping.replace_views(change)
        self._recent = self._recent.replaced(change)

    def process(
        self, stamp: float, view: View, motion: UncertainPose, odometry_lost: bool
    ) -> MapPoseState:
        """`motion` is the optical frame's. With `odometry_lost`, it is only a guess."""
        self._advance(motion)
        is_measured = False
        if not (odometry_lost or self._is_due(stamp, view)):
            self._unchecked_since = self._unchecked_since or stamp
        elif len(view.samples) >= MIN_SAMPLES and self._is_continuous(stamp, view, odometry_lost):
            self._last = stamp, view
            is_measured = self._place(stamp, view, odometry_lost)
            if self._job.is_idle and viewpoint_change(self._since_search.mean) > _SEARCH_STEP:
                self._test_closures(stamp, view)
                self._start_job(view)
            self._recent = self._recent.with_view(view)
        self._apply(stamp, self._job.take())
        if self._current is None:
            return MapPoseState(MapState.SEARCHING)
        if self._is_in_doubt and self._kidnapping.odometry_was_lost:
            return MapPoseState(MapState.LOST)
        hypotheses = [each.location.moved(self._since_search) for each in self._hypotheses]
        return MapPoseState(MapState.TRACKING, self._current, is_measured, hypotheses)

    def finish(self) -> None:
        """A search with the last view, which may not have been due yet, and a last solution."""
        stamp = self._last[0] if self._last else 0.0
        self._apply(stamp, self._job.take(wait=True))
        for _ in range(2):  # Again if the closure needed a node.
            if self._last:
                if self._needs_node:
                    self._add_node(*self._last)
                self._start_search(self._last[1])
                self._apply(stamp, self._job.take(wait=True))
            if not self._needs_node:
                break
        if len(self._map) > self._run.first_node:
            self._apply(stamp, GraphUpdate(optimized(self._map.node_poses, self._map.edges)))

    def _advance(self, motion: UncertainPose) -> None:
        self._since_search, self._since_node = (
            self._since_search @ motion,
            self._since_node @ motion,
        )
        self._path_since_node += motion.mean.distance
        self._since_check @= motion.mean
        self._recent, self._last = self._recent.moved(motion), None
        self._kidnapping.advance(motion)
        if self._current:
            self._current = self._current.moved(motion)
        else:
            self._before_first_node @= motion.mean

    def _is_due(self, stamp: float, view: View) -> bool:
        """Odometry alone places a view that is close to the last one checked, and needs no node."""
        return (
            self._current is None
            or self._is_in_doubt
            or self._needs_node
            or not 0.0 < stamp - self._checked_at < _CHECK_PERIOD
            or viewpoint_change(self._since_check) > _CHECK_STEP
            or self._covering_node(view, self._drift()) is None
        )

    def _covering_node(self, view: View, drift: DriftBound) -> int | None:
        assert self._current
        node_poses = self._map.node_poses
        pose = node_poses.in_map(self._current).mean
        return covering_node(node_poses, pose, median_depth(view), drift.is_small, self._settings)

    def _is_continuous(self, stamp: float, view: View, odometry_lost: bool) -> bool:
        """Begins a component after a kidnapping. While one is suspected, the map is left alone."""
        continuity = self._kidnapping.observe(view, odometry_lost)
        if not self._is_in_doubt:
            self._doubted_since = stamp if odometry_lost else self._unchecked_since or stamp
        self._since_check, self._checked_at, self._unchecked_since = Pose.identity(), stamp, None
        self._is_in_doubt = continuity is Continuity.DOUBTFUL
        if continuity is Continuity.BROKEN:
            self.retractions.append(Retraction(self._doubted_since, stamp, len(self._map)))
        if continuity is Continuity.BROKEN or self._current is None:
            start = (self.mount or Pose.identity()) @ self._before_first_node
            pose = self._map.node_poses.in_map(self._current).mean if self._current else start
            self._job.abandon()
            self._append_node(stamp, view, pose, None)
            self._hypotheses, self._recent, self._since_search = (), RecentViews(), _SEARCH_IS_DUE
            self._monitor = ClosureMonitor(self._map)
        return not self._is_in_doubt

    def _place(self, stamp: float, view: View, odometry_lost: bool) -> bool:
        """Track against the existing nodes, and add one where none covers the view as it is now."""
        assert self._current
        drift, node_poses, is_measured = self._drift(), self._map.node_poses, False
        if odometry_lost and not drift.is_small.any():
            return False
        nearest = self._covering_node(view, drift)
        # Odometry has just registered against the newest node's view, but its errors add up.
        is_fresh = nearest == self._current.node == len(self._map) - 1
        if nearest is not None and not (
            is_fresh and drift.metres[nearest] < _MAX_ODOMETRY_DEVIATION
        ):
            match = self._tracker.track(view, self._current, drift.is_small)
            if match.location and not is_contradicted(match.evidence):
                self._current, is_measured = match.location, True
        if nearest is None or self._needs_node:
            self._add_node(stamp, view)
        elif is_measured and self._is_outdated(nearest, stamp, view):
            self._current = node_poses.relative_to(nearest, node_poses.in_map(self._current))
            self._add_node(stamp, view)
            self._replace_covered(nearest, stamp, view)
        return is_measured

    def _replace_covered(self, node: int | None, stamp: float, view: View) -> None:
        """The newest node succeeds `node`, and the others of earlier visits that cover its view.

        Else each replacement, made a little aside, would leave the nodes denser.
        """
        newest = len(self._map) - 1
        pose, depth = self._map.node_poses.pose(newest), median_depth(view)
        is_earlier = [self._is_of_earlier_visit(each, stamp) for each in range(len(self._map))]
        among = self._drift().is_small & is_earlier
        while node is not None:
            self._map.node_poses = self._map.node_poses.with_successor(node, newest)
            node = covering_node(self._map.node_poses, pose, depth, among, self._settings)

    def _is_of_earlier_visit(self, node: int, stamp: float) -> bool:
        age = stamp - self._map.nodes[node].stamp
        return node < self._run.first_node or age >= _MIN_REVISIT_SECONDS

    def _is_outdated(self, node: int, stamp: float, view: View) -> bool:
        """Whether the scene has changed since an earlier visit, and now stands still."""
        assert self._current
        if not (self._is_of_earlier_visit(node, stamp) and self._recent.views):
            return False
        node_poses, (before, since) = self._map.node_poses, self._recent.views[-1]
        relative = node_poses.pose(node).inverse() @ node_poses.in_map(self._current).mean
        is_changed = has_changed(view, self._map.view(node), relative)
        return is_changed and not has_changed(view, before, since.mean)

    def _drift(self, location: MapLocation | None = None) -> DriftBound:
        location = location or self._current
        assert location
        return self._drift_model.around(location, self._map.edges, self._map.node_poses)

    def _append_node(self, stamp: float, view: View, pose: Pose, component: int | None) -> int:
        if len(self._map) == self._run.first_node:
            self._map.runs = [*self._map.runs, self._run]
        node = self._map.add_node(pack_node(stamp, view, self.mount), pose, component)
        self._current, self._needs_node = MapLocation(node, NO_MOTION), False
        self._since_node, self._path_since_node = NO_MOTION, 0.0
        return node

    def _add_node(self, stamp: float, view: View) -> None:
        assert self._current
        place_map, current, drift, node = self._map, self._current, self._drift(), len(self._map)
        links = [current]
        if self._monitor.closures and current.node != node - 1:
            links.append(self._from_newest_node())
        pose, component = place_map.node_poses.in_map(current).mean, place_map.node_poses.components
        self._append_node(stamp, view, pose, component[current.node])
        edges = [
            Edge(k.node, node, with_covariance_floor(k.pose), EdgeKind.ODOMETRY) for k in links
        ]
        edges += overlap_edges(place_map, node, drift)
        place_map.edges += edges
        fixed = [edge.first for edge in edges]
        poses = optimize(place_map.node_poses.poses, edges, fixed)
        place_map.node_poses = replace(place_map.node_poses, poses=poses)
        self._needs_optimization |= min(fixed) < node - _RECENT_NODES

    def _from_newest_node(self) -> MapLocation:
        """The current pose, with the uncertainty that it has by odometry alone."""
        assert self._current
        node_poses, newest = self._map.node_poses, len(self._map) - 1
        mean = node_poses.pose(newest).inverse() @ node_poses.in_map(self._current).mean
        motion = UncertainPose(mean, self._since_node.covariance)
        return MapLocation(newest, with_calibration_drift(motion, self._path_since_node))

    def _test_closures(self, stamp: float, view: View) -> None:
        assert self._current
        if refuted := self._monitor.observe(view, self._current, self._drift()):
            self._withdraw(stamp, refuted, "later views contradict it")

    def _withdraw(self, stamp: float, closure: ProvisionalClosure, reason: str) -> None:
        _log.warning("withdrew the loop closure %d-%d: %s", *closure.edge.ends, reason)
        self._current = self._from_newest_node()
        self._monitor.closures.remove(closure)
        withdraw_closures(self._map, [e for e in self._map.closures if e.ends == closure.edge.ends])
        self.retractions.append(Retraction(closure.stamp, stamp, closure.edge.second))

    def _start_job(self, view: View) -> None:
        if self._needs_optimization and len(self._map) > self._optimized_at + _RECENT_NODES:
            node_poses, edges = self._map.node_poses, list(self._map.edges)
            self._job.start(lambda: GraphUpdate(optimized(node_poses, edges)))
            self._since_search = NO_MOTION
        else:
            self._start_search(view)

    def _start_search(self, view: View) -> None:
        assert self._current
        motion, self._since_search = self._since_search, NO_MOTION
        drift, doubted = self._drift(), self._monitor.unconfirmed
        wider = self._monitor.drift_without(doubted) if doubted else drift
        search = LoopClosureSearch(self._map, view, self._current, drift, wider)
        if search.allowed.any():
            self._job.start(partial(search.run, self._hypotheses, motion, self._recent))
        else:
            self._hypotheses = ()

    def _apply(self, stamp: float, update: GraphUpdate | None) -> None:
        if update is None:
            return
        self._hypotheses, self._needs_node = update.hypotheses, update.needs_node
        doubted = self._monitor.unconfirmed
        if doubted and update.rival_log_odds > doubted.belief.log_odds:
            self._withdraw(stamp, doubted, "a likelier closure contradicts it")
        if closure := update.closure:
            drift = self._drift(MapLocation(closure.second, NO_MOTION))
            self._monitor.add(closure, stamp, drift, update.hypotheses[0])
        if update.node_poses:
            self._map.node_poses = self._map.node_poses.revised(update.node_poses)
            self._optimized_at, self._needs_optimization = len(update.node_poses), False
        if closure:
            self._close(self._monitor.closures[-1])

    def _close(self, closure: ProvisionalClosure) -> None:
        """Adds the closure, and registers the nodes before it for as long as they overlap."""
        place_map, last = self._map, closure.edge.second
        place_map.edges.append(closure.edge)
        for node in range(last, max(last - _MAX_REREGISTERED, self._run.first_node - 1), -1):
            drift = self._drift(MapLocation(node, NO_MOTION))
            edges = overlap_edges(place_map, node, drift)
            place_map.edges += edges
            is_overlapping = any(closure.distant[edge.first] for edge in edges)
            if not is_overlapping and last - node + 1 >= _MIN_REREGISTERED:
                break
        before = range(self._run.first_node, last + 1)
        retire_duplicates(place_map, before, closure.distant, self._settings)
        self._hypotheses, self._needs_optimization = (), True
