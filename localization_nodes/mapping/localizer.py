"""Localization in a finished map: global localization, tracking and kidnapping detection."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial

import numpy as np

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.mapping.estimate import MapPoseState, MapState
from localization_nodes.mapping.graph.elements import NO_MOTION, MapLocation, NodePoses
from localization_nodes.mapping.jobs import BackgroundJob
from localization_nodes.mapping.kidnapping import Continuity, KidnapDetector
from localization_nodes.mapping.map_tracker import MapTracker
from localization_nodes.mapping.place_map import PlaceMap
from localization_nodes.mapping.place_recognition.global_search import (
    PlaceRecognizer,
)
from localization_nodes.mapping.place_recognition.local_search import (
    nodes_near,
    passes_gate,
    search_near,
)
from localization_nodes.mapping.place_recognition.multi_hypothesis import (
    HypothesisRanking,
    PlaceHypothesis,
    update_hypotheses,
)
from localization_nodes.mapping.place_recognition.recent_views import RecentViews, viewpoint_change
from localization_nodes.mapping.place_recognition.scoring import excess_conflict, is_contradicted
from localization_nodes.registration.frame_to_model import MIN_SAMPLES
from localization_nodes.registration.surface.view import View

_MIN_MARGIN = math.log(100.0)  # Log odds at which a hypothesis is accepted.
_PREDICTION_LOG_ODDS = 3.0  # Of a place that odometry leads to.
_CUSUM_THRESHOLD = 6.0  # Log odds against the pose.
_MIN_VIEW_WEIGHT = 0.2  # What a view adds to the CUSUM even at a standstill.
_SEARCH_STEP, _SEARCH_PERIOD = 0.25, 1.0  # Viewpoint change, or else seconds.
_MAX_INITIAL_DEVIATION, _MAX_DEAD_RECKONING_DEVIATION = 0.1, 0.4  # Of the position, in metres.
_MAX_PREDICTION_DEVIATION = 1.0
_INITIAL_POSE_ATTEMPTS = 5
_MAP_DRIFT = UncertainPose.isotropic(Pose.identity(), 0.2, math.radians(3.0))


class MapLocalizer:
    """While tracking, a conflict starts a global search, and a gap in the map a local one."""

    def __init__(self, place_map: PlaceMap, executor: Executor | None = None) -> None:
        self._map, self._tracker = place_map, MapTracker(place_map)
        self._search = BackgroundJob[HypothesisRanking](executor)
        self._since_search: UncertainPose = NO_MOTION
        self.reset()

    def reset(self, initial_pose: MapLocation | None = None) -> None:
        """Forget the pose. An `initial_pose` is searched around first."""
        self._state = MapState.SEARCHING
        self._initial_pose, self._attempts_left = initial_pose, _INITIAL_POSE_ATTEMPTS
        self._current: MapLocation | None = None
        self._jump: MapLocation | None = None
        self._recent, self._kidnapping = RecentViews(), KidnapDetector()
        self._cusum, self._is_suspect, self._is_withheld = 0.0, False, False
        self._restart_search(())

    def resume(self, location: MapLocation) -> None:
        self._state, self._current = MapState.TRACKING, location

    def replace_views(self, change: Callable[[View], View]) -> None:
        """For a new calibration, with which the next view would contradict the last ones."""
        self._kidnapping.replace_views(change)
        self._recent = self._recent.replaced(change)

    def process(
        self, stamp: float, view: View, motion: UncertainPose, odometry_lost: bool
    ) -> MapPoseState:
        """`motion` is the optical frame's. With `odometry_lost`, it is only a guess."""
        self._advance(motion)
        if len(view.samples) < MIN_SAMPLES:
            return self._report(False)
        continuity = self._kidnapping.observe(view, odometry_lost)
        # Without odometry the motion is unknown, so one conflicting view is enough.
        weight = min(max(viewpoint_change(motion.mean), _MIN_VIEW_WEIGHT), 1.0)
        is_measured = self._track(view, math.inf if odometry_lost else weight)
        if continuity is not Continuity.CONTINUOUS and not is_measured:
            self._recent, self._is_suspect = RecentViews(), True
            if continuity is Continuity.BROKEN:
                self._lose()
        if is_measured and self._search.is_idle:
            self._restart_search(())
        elif self._search.is_idle and self._is_due(stamp):
            self._start_search(stamp, view)
        if (ranking := self._search.take()) and (best := self._accepted_location(ranking)):
            self._state, self._current, self._cusum = MapState.TRACKING, best, 0.0
            self._kidnapping, continuity = KidnapDetector(), Continuity.CONTINUOUS
            self._restart_search(())
            is_measured = self._track(view, 1.0)
        self._recent = self._recent.with_view(view)
        self._is_withheld |= continuity is Continuity.DOUBTFUL and not is_measured
        return self._report(is_measured)

    def _advance(self, motion: UncertainPose) -> None:
        self._since_search, self._recent = self._since_search @ motion, self._recent.moved(motion)
        self._kidnapping.advance(motion)
        self._initial_pose = self._initial_pose and self._initial_pose.moved(motion)
        self._current, self._jump = self._current and self._current.moved(motion), None
        if self._current and _deviation(self._current) > _MAX_PREDICTION_DEVIATION:
            self._lose()

    def _track(self, view: View, weight: float) -> bool:
        """Whether the map confirmed the pose. Otherwise it is dead-reckoned."""
        if self._current is None:
            return False
        among = self._map.node_poses.in_component_of(self._current.node)
        match = self._tracker.track(view, self._current, among)
        excess, self._jump = excess_conflict(match.evidence), match.jump
        self._is_withheld = is_contradicted(match.evidence)
        self._cusum = max(self._cusum + weight * excess, 0.0) if excess else self._cusum
        self._is_suspect |= excess > 0.0 or weight > 1.0
        if self._cusum > _CUSUM_THRESHOLD:
            self._recent = self._recent.shortened(2)
            self._lose()
        elif excess < 0.0 and match.location:
            self._current, self._is_suspect = match.location, False
            return True
        return False

    def _lose(self) -> None:
        if self._current:
            self._restart_search([PlaceHypothesis(self._current, _PREDICTION_LOG_ODDS)])
            self._state, self._current = MapState.LOST, None

    def _restart_search(self, hypotheses: Sequence[PlaceHypothesis]) -> None:
        self._search.abandon()
        self._hypotheses, self._since_search = hypotheses, NO_MOTION
        self._searched_at: float | None = None

    def _is_due(self, stamp: float) -> bool:
        return (
            self._searched_at is None
            or viewpoint_change(self._since_search.mean) > (1.0 if self._current else _SEARCH_STEP)
            or not 0.0 <= stamp - self._searched_at < _SEARCH_PERIOD
        )

    def _start_search(self, stamp: float, view: View) -> None:
        before, motion, current = self._hypotheses, self._since_search, self._current
        self._searched_at, self._since_search = stamp, NO_MOTION
        if self._initial_pose:
            self._search.start(partial(search_near, self._map, view, self._initial_pose))
            return
        # Off the map, corridors look like mapped ones, so only a conflict widens the search.
        near = nodes_near(self._map.node_poses, current) if current else None
        recognizer = PlaceRecognizer(self._map, view, None if self._is_suspect else near)
        seeds = [each for each in (self._jump, current) if each]
        log_prior = partial(_log_prior, self._map.node_poses, current, self._is_suspect)
        self._search.start(
            partial(update_hypotheses, before, recognizer, motion, self._recent, seeds, log_prior)
        )

    def _accepted_location(self, ranking: HypothesisRanking) -> MapLocation | None:
        """The hypothesis that replaces the current pose, if any."""
        self._hypotheses = ranking.hypotheses
        best = ranking.best.location.moved(self._since_search) if ranking.best else None
        if self._initial_pose:
            self._attempts_left -= 1
            self._initial_pose = self._initial_pose if self._attempts_left and not best else None
            return best
        if not best or _deviation(best) > _MAX_INITIAL_DEVIATION:
            return None
        return best if ranking.margin > _MIN_MARGIN else None

    def _report(self, is_measured: bool) -> MapPoseState:
        """A pose in doubt is withheld, but kept as the prediction that the map may yet confirm."""
        current = self._current
        is_certain = current and _deviation(current) < _MAX_DEAD_RECKONING_DEVIATION
        if is_certain and not self._is_withheld:
            return MapPoseState(self._state, current, is_measured)
        moved = [each.location.moved(self._since_search) for each in self._hypotheses]
        return MapPoseState(MapState.LOST if current else self._state, hypotheses=moved)


def _log_prior(
    node_poses: NodePoses, predicted: MapLocation | None, is_suspect: bool, found: MapLocation
) -> float:
    """A place that odometry does not lead to must outweigh the prediction as well as the null."""
    if predicted is None:
        return 0.0
    is_connected = node_poses.components[found.node] == node_poses.components[predicted.node]
    if is_connected and passes_gate(node_poses, predicted, found):
        return _PREDICTION_LOG_ODDS
    if is_connected and passes_gate(node_poses, predicted.moved(_MAP_DRIFT), found):
        return 0.0
    return -_PREDICTION_LOG_ODDS if is_suspect else -math.inf


def _deviation(location: MapLocation) -> float:
    return math.sqrt(np.trace(location.pose.covariance[:3, :3]))
