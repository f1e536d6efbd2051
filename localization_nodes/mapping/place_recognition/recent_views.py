"""The last few views, as odometry ties them to the current one."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.mapping.graph.elements import NO_MOTION, MapLocation
from localization_nodes.mapping.place_recognition.global_search import PlaceRecognizer
from localization_nodes.mapping.place_recognition.verification import Verification
from localization_nodes.registration.global_registration import coarse_align
from localization_nodes.registration.surface.view import PlacedView, View

ODOMETRY_MARGIN = UncertainPose.isotropic(Pose.identity(), 0.02, math.radians(0.5))

_NEW_VIEW = 0.4, math.radians(20.0)
_MAX_VIEWS, _SPACING = 6, 1.2
_MAX_CONFLICT = 4.5  # The mean over the views.
_DISCONTINUITY_CONFLICT = 7.0  # Consecutive views fit below 3, and those of two places from 7 up.
_MAX_MOTION_DEVIATION = 0.1  # Metres and radians. A less certain motion cannot be tested.


def viewpoint_change(motion: Pose) -> float:
    """1 and more for a motion that gives a new view."""
    return math.hypot(motion.distance / _NEW_VIEW[0], motion.angle / _NEW_VIEW[1])


@dataclass(frozen=True, eq=False, slots=True)
class RecentViews:
    """Views some way apart, the oldest first, and the very last; each with the motion since."""

    views: tuple[tuple[View, UncertainPose], ...] = ()
    last: tuple[View, UncertainPose] | None = None

    def __len__(self) -> int:
        return len(self.views)

    def moved(self, motion: UncertainPose) -> RecentViews:
        last = self.last and (self.last[0], self.last[1] @ motion)
        return RecentViews(tuple((view, since @ motion) for view, since in self.views), last)

    def with_view(self, view: View) -> RecentViews:
        if self.views and viewpoint_change(self.views[-1][1].mean) < _SPACING:
            return replace(self, last=(view, NO_MOTION))
        return RecentViews((*self.views[1 - _MAX_VIEWS :], (view, NO_MOTION)), (view, NO_MOTION))

    def shortened(self, length: int) -> RecentViews:
        return replace(self, views=self.views[-length:])

    def is_discontinuous(self, view: View) -> bool:
        """Whether the last view contradicts this one: a kidnapping that odometry missed."""
        if self.last is None or self.last[1].covariance.diagonal().max() > _MAX_MOTION_DEVIATION**2:
            return False
        (before, motion), origin = self.last, Pose.identity()

        def conflict(pose: Pose) -> float:
            return Verification.of(view, [PlacedView(before, origin)], pose).conflict

        return (
            conflict(motion.mean) > _DISCONTINUITY_CONFLICT
            and conflict(coarse_align(view, before, motion.mean, motion @ ODOMETRY_MARGIN).pose)
            > _DISCONTINUITY_CONFLICT
        )

    def confirms(self, recognizer: PlaceRecognizer, location: MapLocation) -> bool:
        """Sequence check: any door fits one view of a door, but the path to it only one."""
        conflicts = [
            recognizer.of(view)
            .verify(location.moved(since.inverse() @ ODOMETRY_MARGIN))
            .evidence.conflict
            for view, since in self.views
        ]
        return not conflicts or bool(np.mean(conflicts) < _MAX_CONFLICT)
