"""Places a view among keyframes, with the evidence that can be trusted for it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.registration.colour_check import ColourCheck
from localization_nodes.registration.global_registration import search
from localization_nodes.registration.icp.solver import Alignment, refine
from localization_nodes.registration.local_model import Keyframe, LocalModel
from localization_nodes.registration.surface.view import PlacedView, View

FEWEST_SAMPLES = 100
_POSSIBLE_MOTION = UncertainPose.isotropic(Pose.identity(), 0.3, math.radians(15.0)).covariance
_DRAGGED = 9.0  # The fall in chi-square from the wheels that shows that something moved.
_DEFIANT = 100.0  # Chi-square from the wheels that only the building's own word can justify.
_PURE = 0.95
_DIFFERENT = 50.0  # Chi-square between two alignments.


@dataclass(frozen=True, eq=False, slots=True)
class RegistrationResult:
    """`is_new` says that no keyframe covers the view; `surprise` is chi-square from the prior."""

    keyframe: Keyframe
    alignment: Alignment
    is_new: bool
    purity: float
    surprise: float


@dataclass(frozen=True, eq=False, slots=True)
class RegistrationQuery:
    """A view, the keyframes to look for it in, and where it is expected and was last."""

    view: View
    model: LocalModel
    candidates: Sequence[Keyframe]
    prior: UncertainPose
    last_pose: Pose
    by_wheels: bool
    colour: bool = False
    anchored: bool = False


class FrameToModel:
    """Colour counts once it has proved registered to depth, and wherever depth is not enough."""

    def __init__(self, scoring: str) -> None:
        self._scoring = scoring
        self._colour = ColourCheck()

    @property
    def colour_is_registered(self) -> bool:
        return self._colour.is_registered

    def locate(self, query: RegistrationQuery) -> RegistrationResult | None:
        if not len(query.view.features):
            return self._ignoring_movers(query)
        colour = self._colour.is_registered
        fix = self._ignoring_movers(replace(query, colour=colour))
        if fix and not fix.alignment.open_directions:
            relative = fix.keyframe.pose.inverse() @ fix.alignment.pose.mean
            self._colour.observe(query.view, fix.keyframe.view, relative)
        elif not colour:
            fix = self._ignoring_movers(replace(query, colour=True)) or fix
        return fix

    def _ignoring_movers(self, query: RegistrationQuery) -> RegistrationResult | None:
        """In a corridor a passer-by can outvote the door frames, so a doubt gets a second look."""
        fix = self._attempt(query)
        if fix and (fix.surprise < _DRAGGED if query.by_wheels else fix.purity > _PURE):
            return fix
        steady = self._attempt(replace(query, anchored=True))
        if query.by_wheels:
            return _judged_by_wheels(fix, steady)
        if fix is None or steady is None:
            return fix or steady
        is_better = (
            steady.purity > _PURE
            and steady.alignment.open_directions <= fix.alignment.open_directions
            and steady.alignment.pose.mahalanobis_squared(fix.alignment.pose.mean) > _DIFFERENT
        )
        return steady if is_better else fix

    def _attempt(self, query: RegistrationQuery) -> RegistrationResult | None:
        def used(view: View) -> View:
            return view.anchored if query.anchored else view

        scene, prior = used(query.view), query.prior
        if len(scene.samples) < FEWEST_SAMPLES:
            return None
        for keyframe in query.candidates:
            back = keyframe.pose.inverse()
            expected = UncertainPose(back @ prior.mean, prior.covariance)
            region = UncertainPose(expected.mean, prior.covariance + _POSSIBLE_MOTION)
            how = self._scoring, query.colour, [back @ query.last_pose]
            match = search(scene, used(keyframe.view), expected, region, *how)
            if match.is_plausible:
                coarse = keyframe.pose @ match.pose
                partners, is_new = query.model.partners(query.view, coarse, keyframe)
                models = [PlacedView(used(each.view), each.pose) for each in partners]
                alignment = refine(scene, models, coarse, prior, query.colour)
                surprise = prior.mahalanobis_squared(alignment.pose.mean)
                return RegistrationResult(
                    keyframe, alignment, is_new, match.agreement.purity, surprise
                )
        return None


def _judged_by_wheels(
    fix: RegistrationResult | None, steady: RegistrationResult | None
) -> RegistrationResult | None:
    """`steady` is the fix without loose things. None leaves the step to the wheels."""
    if steady and (fix is None or steady.surprise < fix.surprise - _DRAGGED):
        fix = steady
    is_confirmed = steady is not None and steady.purity > _PURE
    return fix if fix and (fix.surprise < _DEFIANT or is_confirmed) else None
