"""Detects a camera that was carried off, from views that contradict those just before them."""

from collections.abc import Callable
from enum import Enum

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.mapping.graph.elements import NO_MOTION
from localization_nodes.mapping.place_recognition.recent_views import (
    ODOMETRY_MARGIN,
    viewpoint_change,
)
from localization_nodes.mapping.place_recognition.scoring import is_contradicted
from localization_nodes.mapping.place_recognition.verification import Verification
from localization_nodes.registration.global_registration import coarse_align
from localization_nodes.registration.surface.view import PlacedView, View

_MAX_MOTION_DEVIATION = 0.1  # Metres and radians. A less certain motion cannot be tested.
_MIN_VIEWS = 3


class Continuity(Enum):
    CONTINUOUS = "continuous"
    DOUBTFUL = "doubtful"
    BROKEN = "broken"


class KidnapDetector:
    """A change-point test. Glass and passers-by make single views contradict each other.

    After a kidnapping, the new views agree among themselves and go on contradicting the last view
    before it. Where odometry registered the step, they must do so from a new viewpoint too.
    """

    def __init__(self) -> None:
        self._last: View | None = None
        self._since_last = NO_MOTION
        self._before: View | None = None  # The last view before the doubt.
        self._since_before, self._views = NO_MOTION, 0
        self.odometry_was_lost = False
        """At the step in doubt."""

    def advance(self, motion: UncertainPose) -> None:
        self._since_last @= motion
        if self._before:
            self._since_before @= motion

    def replace_views(self, change: Callable[[View], View]) -> None:
        self._last = self._last and change(self._last)
        self._before = self._before and change(self._before)

    def observe(self, view: View, odometry_lost: bool) -> Continuity:
        last, motion = self._last, self._since_last
        self._last, self._since_last = view, NO_MOTION
        is_certain = motion.covariance.diagonal().max() < _MAX_MOTION_DEVIATION**2
        is_change = last is not None and is_certain and _contradicts(view, last, motion)
        if self._before is None:
            if not is_change:
                return Continuity.CONTINUOUS
            self._before, self._since_before = last, motion
            self._views, self.odometry_was_lost = 1, odometry_lost
            return Continuity.DOUBTFUL
        if not _contradicts(view, self._before, self._since_before):
            self._before = None
            return Continuity.CONTINUOUS
        self._views = 1 if is_change else self._views + 1
        has_moved = viewpoint_change(self._since_before.mean) > 1.0
        if self._views < _MIN_VIEWS or not (self.odometry_was_lost or has_moved):
            return Continuity.DOUBTFUL
        self._before = None
        return Continuity.BROKEN


def _contradicts(view: View, earlier: View, motion: UncertainPose) -> bool:
    def is_contradicted_at(pose: Pose) -> bool:
        return is_contradicted(Verification.of(view, [PlacedView(earlier, Pose.identity())], pose))

    return is_contradicted_at(motion.mean) and is_contradicted_at(
        coarse_align(view, earlier, motion.mean, motion @ ODOMETRY_MARGIN).pose
    )
