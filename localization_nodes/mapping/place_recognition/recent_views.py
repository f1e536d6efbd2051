"""The last few views, as odometry ties them to the current one."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.mapping.graph.elements import STILL, Placement
from localization_nodes.mapping.place_recognition.global_search import PlaceRecognizer
from localization_nodes.mapping.place_recognition.verification import Verification
from localization_nodes.registration.global_registration import coarse_align
from localization_nodes.registration.surface.view import PlacedView, View

PLAY = UncertainPose.isotropic(Pose.identity(), 0.02, math.radians(0.5))

_NEW_VIEW = 0.4, math.radians(20.0)
_LENGTH, _SPACING = 6, 1.2
_WORST_MISFIT = 4.5  # The mean over the trail.
_BROKEN = 7.0  # Consecutive views fit below 3, and those of two places from 7 up.
_TRUSTED = 0.1  # Metres and radians. A motion less sure than this promises nothing.


def novelty(motion: Pose) -> float:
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
        if self.views and novelty(self.views[-1][1].mean) < _SPACING:
            return replace(self, last=(view, STILL))
        return RecentViews((*self.views[1 - _LENGTH :], (view, STILL)), (view, STILL))

    def shortened(self, length: int) -> RecentViews:
        return replace(self, views=self.views[-length:])

    def is_broken_by(self, view: View) -> bool:
        """Whether the last view contradicts this one: the camera was carried off unnoticed."""
        if self.last is None or self.last[1].covariance.diagonal().max() > _TRUSTED**2:
            return False
        (before, motion), origin = self.last, Pose.identity()

        def misfit(pose: Pose) -> float:
            return Verification.of(view, [PlacedView(before, origin)], pose).misfit

        return (
            misfit(motion.mean) > _BROKEN
            and misfit(coarse_align(view, before, motion.mean, motion @ PLAY).pose) > _BROKEN
        )

    def bears_out(self, finder: PlaceRecognizer, placement: Placement) -> bool:
        """Any door fits the view of a door, but the way to it fits only the right one."""
        misfits = [
            finder.of(view).verify(placement.moved(since.inverse() @ PLAY)).evidence.misfit
            for view, since in self.views
        ]
        return not misfits or bool(np.mean(misfits) < _WORST_MISFIT)
