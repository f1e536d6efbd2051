"""The last few views, as odometry ties them to the current one."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.mapping.graph.elements import NO_MOTION, MapLocation
from localization_nodes.mapping.place_recognition.global_search import PlaceRecognizer
from localization_nodes.mapping.place_recognition.scoring import evidence_of
from localization_nodes.registration.surface.view import View

ODOMETRY_MARGIN = UncertainPose.isotropic(Pose.identity(), 0.02, math.radians(0.5))

_NEW_VIEW = 0.4, math.radians(20.0)
_MAX_VIEWS, _SPACING = 6, 1.2
_MAX_MEAN_CONTRADICTION = 1.0  # Log odds a view.


def viewpoint_change(motion: Pose) -> float:
    """1 and more for a motion that gives a new view."""
    return math.hypot(motion.distance / _NEW_VIEW[0], motion.angle / _NEW_VIEW[1])


@dataclass(frozen=True, eq=False, slots=True)
class RecentViews:
    """Views some way apart, the oldest first, each with the motion since."""

    views: tuple[tuple[View, UncertainPose], ...] = ()

    def moved(self, motion: UncertainPose) -> RecentViews:
        return RecentViews(tuple((view, since @ motion) for view, since in self.views))

    def with_view(self, view: View) -> RecentViews:
        if self.views and viewpoint_change(self.views[-1][1].mean) < _SPACING:
            return self
        return RecentViews((*self.views[1 - _MAX_VIEWS :], (view, NO_MOTION)))

    def replaced(self, change: Callable[[View], View]) -> RecentViews:
        return RecentViews(tuple((change(view), since) for view, since in self.views))

    def shortened(self, length: int) -> RecentViews:
        return RecentViews(self.views[-length:])

    def confirms(self, recognizer: PlaceRecognizer, location: MapLocation) -> bool:
        """Sequence check: any door fits one view of a door, but the path to it only one."""
        total = 0.0
        for view, since in self.views:
            then = recognizer.of(view).verify(location.moved(since.inverse() @ ODOMETRY_MARGIN))
            total += min(evidence_of(then.evidence), 0.0)
        return total >= -_MAX_MEAN_CONTRADICTION * len(self.views)
