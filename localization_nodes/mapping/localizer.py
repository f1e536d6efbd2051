"""Localization in a finished map: global localization, tracking and kidnapping detection."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial

import numpy as np

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.mapping.estimate import MapPoseState, MapState
from localization_nodes.mapping.graph.elements import NO_MOTION, MapLocation
from localization_nodes.mapping.jobs import BackgroundJob
from localization_nodes.mapping.map_tracker import MapTracker
from localization_nodes.mapping.place_map import PlaceMap
from localization_nodes.mapping.place_recognition.global_search import (
    PlaceRecognizer,
    is_same_place,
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
from localization_nodes.registration.frame_to_model import MIN_SAMPLES
from localization_nodes.registration.surface.view import View

# In log odds.
_MIN_LOG_ODDS = 6.0
_PREDICTION_LOG_ODDS = 3.0  # Of the place that odometry leads to.
_CUSUM_REFERENCE, _CUSUM_THRESHOLD = 6.0, 6.0  # A CUSUM test on the views' conflict.
_MIN_VIEW_WEIGHT = 0.2  # What a view adds to the CUSUM even at a standstill.
_SEARCH_STEP, _SEARCH_PERIOD = 0.25, 1.0  # Viewpoint change, or else seconds.
_MAX_INITIAL_DEVIATION, _MAX_DEAD_RECKONING_DEVIATION = 0.1, 1.0  # Of the position, in metres.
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
        self._state, self._initial_pose, self._attempts_left = (
            MapState.SEARCHING,
            initial_pose,
            _INITIAL_POSE_ATTEMPTS,
        )
        self._current: MapLocation | None = None
        self._recent, self._cusum, self._is_suspect = RecentViews(), 0.0, False
        self._restart_search(())

    def process(
        self, stamp: float, view: View, motion: UncertainPose, odometry_lost: bool
    ) -> MapPoseState:
        """`motion` is the optical frame's. With `odometry_lost`, it is only a guess."""
        self._advance(motion)
        if len(view.samples) < MIN_SAMPLES:
            return self._report(False)
        if self._recent.is_discontinuous(view):
            self._recent = RecentViews()
            self._lose()
        # Without odometry the motion is unknown, so one conflicting view is enough.
        weight = (
            math.inf
            if odometry_lost
            else min(max(viewpoint_change(motion.mean), _MIN_VIEW_WEIGHT), 1.0)
        )
        is_measured = self._track(view, weight)
        if is_measured and self._search.is_idle:
            self._restart_search(())
        elif self._search.is_idle and self._is_due(stamp):
            self._start_search(stamp, view)
        if (ranking := self._search.take()) and (best := self._accepted_location(ranking)):
            self._state, self._current, self._cusum = MapState.TRACKING, best, 0.0
            self._restart_search(())
            is_measured = self._track(view, 1.0)
        self._recent = self._recent.with_view(view)
        return self._report(is_measured)

    def _advance(self, motion: UncertainPose) -> None:
        self._since_search, self._recent = self._since_search @ motion, self._recent.moved(motion)
        self._initial_pose = self._initial_pose and self._initial_pose.moved(motion)
        self._current = self._current and self._current.moved(motion)
        if self._current and _deviation(self._current) > _MAX_DEAD_RECKONING_DEVIATION:
            self._lose()

    def _track(self, view: View, weight: float) -> bool:
        """Whether the map confirmed the pose. Otherwise it is dead-reckoned."""
        if self._current is None:
            return False
        match = self._tracker.track(
            view, self._current, self._map.node_poses.in_component_of(self._current.node)
        )
        # Moved objects do not count against the pose while the score stays positive.
        excess = min(match.evidence.conflict - _CUSUM_REFERENCE, -match.evidence.score)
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
        kept = [PlaceHypothesis(self._current, _PREDICTION_LOG_ODDS)] if self._current else []
        self._state = MapState.LOST if self._current else self._state
        self._current = None
        self._restart_search(kept)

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
        before, motion = self._hypotheses, self._since_search
        if self._current and not before:
            before, motion = [PlaceHypothesis(self._current, _PREDICTION_LOG_ODDS)], NO_MOTION
        if self._initial_pose:
            self._search.start(partial(search_near, self._map, view, self._initial_pose))
        elif self._current and not self._is_suspect:
            # The robot has only driven off the map, where any corridor looks like a mapped one.
            recognizer = PlaceRecognizer(
                self._map, view, nodes_near(self._map.node_poses, self._current)
            )
            gate = partial(passes_gate, self._map.node_poses, self._current.moved(_MAP_DRIFT))
            self._search.start(
                partial(update_hypotheses, before, recognizer, motion, self._recent, (), gate)
            )
        else:
            recognizer = PlaceRecognizer(self._map, view)
            self._search.start(partial(update_hypotheses, before, recognizer, motion, self._recent))
        self._searched_at, self._since_search = stamp, NO_MOTION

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
        if self._current:
            is_same = is_same_place(self._map.node_poses, best, self._current)
            return best if ranking.margin > _MIN_LOG_ODDS and not is_same else None
        return best if max(ranking.margin, ranking.view_margin) > _MIN_LOG_ODDS else None

    def _report(self, is_measured: bool) -> MapPoseState:
        if self._current:
            return MapPoseState(self._state, self._current, is_measured)
        moved = [each.location.moved(self._since_search) for each in self._hypotheses]
        return MapPoseState(self._state, hypotheses=moved)


def _deviation(location: MapLocation) -> float:
    return math.sqrt(np.trace(location.pose.covariance[:3, :3]))
