"""Finds a camera in a finished map, follows it, and notices when it has been carried away."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial

import numpy as np

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.mapping.estimate import MapPoseState, MapState
from localization_nodes.mapping.graph.elements import STILL, Placement
from localization_nodes.mapping.jobs import Job
from localization_nodes.mapping.map_tracker import MapTracker
from localization_nodes.mapping.place_map import PlaceMap
from localization_nodes.mapping.place_recognition.global_search import (
    PlaceRecognizer,
    is_same_place,
)
from localization_nodes.mapping.place_recognition.local_search import (
    is_possible,
    nodes_near,
    search_near,
)
from localization_nodes.mapping.place_recognition.multi_hypothesis import (
    PlaceHypothesis,
    Standing,
    contest,
)
from localization_nodes.mapping.place_recognition.recent_views import RecentViews, novelty
from localization_nodes.registration.frame_to_model import MIN_SAMPLES
from localization_nodes.registration.surface.view import View

# In log odds.
_WINS = 6.0
_HEAD_START = 3.0  # Of the place that odometry leads to.
_DOUBTFUL, _REFUTED = 6.0, 6.0  # The misfit of one view, and the sum of what exceeds it.
_LEAST_NOVELTY = 0.2  # What a view adds to the doubt even at a standstill.
_SEARCH_STEP, _SEARCH_PAUSE = 0.25, 1.0  # Novelty, or else seconds, between searches.
_FIXED, _ADRIFT = 0.1, 1.0  # Deviations of the position, in metres.
_HINT_TRIES = 5
_MAP_DRIFT = UncertainPose.isotropic(Pose.identity(), 0.2, math.radians(3.0))


class MapLocalizer:
    """While it tracks, a doubt sets off a search of the whole map, and a gap in it one nearby."""

    def __init__(self, place_map: PlaceMap, executor: Executor | None = None) -> None:
        self._map, self._follower = place_map, MapTracker(place_map)
        self._search = Job[Standing](executor)
        self._since_search: UncertainPose = STILL
        self.reset()

    def reset(self, hint: Placement | None = None) -> None:
        """Forget the pose. A `hint` is searched around first."""
        self._state, self._hint, self._hint_tries = MapState.SEARCHING, hint, _HINT_TRIES
        self._where: Placement | None = None
        self._trail, self._doubt, self._is_suspect = RecentViews(), 0.0, False
        self._restart_search(())

    def process(
        self, stamp: float, view: View, motion: UncertainPose, jumped: bool
    ) -> MapPoseState:
        """`motion` is the optical frame's. `jumped` says that odometry could not match the view."""
        self._advance(motion)
        if len(view.samples) < MIN_SAMPLES:
            return self._report(False)
        if self._trail.is_broken_by(view):
            self._trail = RecentViews()
            self._lose()
        # After a jump nothing is known of the way, so one bad view is enough.
        weight = math.inf if jumped else min(max(novelty(motion.mean), _LEAST_NOVELTY), 1.0)
        is_measured = self._track(view, weight)
        if is_measured and self._search.is_idle:
            self._restart_search(())
        elif self._search.is_idle and self._is_due(stamp):
            self._start_search(stamp, view)
        if (standing := self._search.take()) and (winner := self._conclude(standing)):
            self._state, self._where, self._doubt = MapState.TRACKING, winner, 0.0
            self._restart_search(())
            is_measured = self._track(view, 1.0)
        self._trail = self._trail.with_view(view)
        return self._report(is_measured)

    def _advance(self, motion: UncertainPose) -> None:
        self._since_search, self._trail = self._since_search @ motion, self._trail.moved(motion)
        self._hint = self._hint and self._hint.moved(motion)
        self._where = self._where and self._where.moved(motion)
        if self._where and _deviation(self._where) > _ADRIFT:
            self._lose()

    def _track(self, view: View, weight: float) -> bool:
        """Whether the map confirmed the pose. One that it doubts coasts on odometry."""
        if self._where is None:
            return False
        sighting = self._follower.look(view, self._where, self._map.layout.beside(self._where.node))
        # Much that has moved is no reason for doubt while much else is in its place.
        excess = min(sighting.evidence.misfit - _DOUBTFUL, -sighting.evidence.score)
        self._doubt = max(self._doubt + weight * excess, 0.0) if excess else self._doubt
        self._is_suspect |= excess > 0.0 or weight > 1.0
        if self._doubt > _REFUTED:
            self._trail = self._trail.shortened(2)
            self._lose()
        elif excess < 0.0 and sighting.placement:
            self._where, self._is_suspect = sighting.placement, False
            return True
        return False

    def _lose(self) -> None:
        kept = [PlaceHypothesis(self._where, _HEAD_START)] if self._where else []
        self._state = MapState.LOST if self._where else self._state
        self._where = None
        self._restart_search(kept)

    def _restart_search(self, hypotheses: Sequence[PlaceHypothesis]) -> None:
        self._search.abandon()
        self._hypotheses, self._since_search = hypotheses, STILL
        self._searched_at: float | None = None

    def _is_due(self, stamp: float) -> bool:
        return (
            self._searched_at is None
            or novelty(self._since_search.mean) > (1.0 if self._where else _SEARCH_STEP)
            or not 0.0 <= stamp - self._searched_at < _SEARCH_PAUSE
        )

    def _start_search(self, stamp: float, view: View) -> None:
        before, motion = self._hypotheses, self._since_search
        if self._where and not before:
            before, motion = [PlaceHypothesis(self._where, _HEAD_START)], STILL
        if self._hint:
            self._search.start(partial(search_near, self._map, view, self._hint))
        elif self._where and not self._is_suspect:
            # The robot has only driven off the map, where any corridor looks like a mapped one.
            finder = PlaceRecognizer(self._map, view, nodes_near(self._map.layout, self._where))
            admits = partial(is_possible, self._map.layout, self._where.moved(_MAP_DRIFT))
            self._search.start(partial(contest, before, finder, motion, self._trail, (), admits))
        else:
            finder = PlaceRecognizer(self._map, view)
            self._search.start(partial(contest, before, finder, motion, self._trail))
        self._searched_at, self._since_search = stamp, STILL

    def _conclude(self, standing: Standing) -> Placement | None:
        """The place to go over to, if any."""
        self._hypotheses = standing.hypotheses
        winner = standing.best.placement.moved(self._since_search) if standing.best else None
        if self._hint:
            self._hint_tries -= 1
            self._hint = self._hint if self._hint_tries and not winner else None
            return winner
        if not winner or _deviation(winner) > _FIXED:
            return None
        if self._where:
            is_same = is_same_place(self._map.layout, winner, self._where)
            return winner if standing.margin > _WINS and not is_same else None
        return winner if max(standing.margin, standing.view_margin) > _WINS else None

    def _report(self, is_measured: bool) -> MapPoseState:
        if self._where:
            return MapPoseState(self._state, self._where, is_measured)
        moved = [each.placement.moved(self._since_search) for each in self._hypotheses]
        return MapPoseState(self._state, hypotheses=moved)


def _deviation(placement: Placement) -> float:
    return math.sqrt(np.trace(placement.pose.covariance[:3, :3]))
