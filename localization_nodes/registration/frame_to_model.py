"""Frame-to-model registration: the pose of a view among keyframes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.registration.colour_check import ColourAlignmentCheck
from localization_nodes.registration.global_registration import ICP_BASIN_DEVIATION, search
from localization_nodes.registration.icp.solver import Alignment, refine
from localization_nodes.registration.local_model import Keyframe, LocalModel
from localization_nodes.registration.open_directions import mean_in_free_space
from localization_nodes.registration.surface.view import PlacedView, View

MIN_SAMPLES = 100
_SEARCH_COVARIANCE = UncertainPose.isotropic(Pose.identity(), 0.3, math.radians(15.0)).covariance
_MOVING_OBJECT_CHI2 = 9.0  # A fall in chi-square from the wheel prior that shows a moving object.
_MAX_WHEEL_CHI2 = 100.0  # Beyond this, accept the pose only if static structure confirms it.
_MIN_FREE_SPACE_CONSISTENCY = 0.95
_DISTINCT_POSE_CHI2 = 50.0  # Between two alignments.
# Minima of ICP lie at least twice its basin apart.
_WRONG_MINIMUM_COVARIANCE = (2.0 * ICP_BASIN_DEVIATION) ** 2 * np.eye(6)


@dataclass(frozen=True, eq=False, slots=True)
class RegistrationResult:
    """`prior_chi2` is the squared Mahalanobis distance of the pose from the motion prior."""

    keyframe: Keyframe
    alignment: Alignment
    needs_keyframe: bool
    free_space_consistency: float
    prior_chi2: float
    is_contradicted: bool


@dataclass(frozen=True, eq=False, slots=True)
class RegistrationQuery:
    """A view, its candidate keyframes, its predicted pose and the pose of the frame before."""

    view: View
    model: LocalModel
    candidates: Sequence[Keyframe]
    prior: UncertainPose
    last_pose: Pose
    has_wheel_prior: bool
    colour: bool = False
    static_only: bool = False


class FrameToModel:
    """Uses colour once it has proved registered to depth, and wherever depth is degenerate."""

    def __init__(self, scoring: str) -> None:
        self._scoring = scoring
        self._colour = ColourAlignmentCheck()

    @property
    def colour_is_registered(self) -> bool:
        return self._colour.is_registered

    def locate(self, query: RegistrationQuery) -> RegistrationResult | None:
        if not len(query.view.features):
            return self._register_robustly(query)
        colour = self._colour.is_registered
        result = self._register_robustly(replace(query, colour=colour))
        if result and not result.alignment.open_directions:
            relative = result.keyframe.pose.inverse() @ result.alignment.pose.mean
            self._colour.observe(query.view, result.keyframe.view, relative)
        elif not colour:
            result = self._register_robustly(replace(query, colour=True)) or result
        return result

    def _register_robustly(self, query: RegistrationQuery) -> RegistrationResult | None:
        """Retries on static structure alone: in a corridor a person can outweigh door frames."""
        result = self._register_in_free_space(query)
        if result and (
            result.prior_chi2 < _MOVING_OBJECT_CHI2 and not result.is_contradicted
            if query.has_wheel_prior
            else result.free_space_consistency > _MIN_FREE_SPACE_CONSISTENCY
        ):
            return result
        static_result = self._register(replace(query, static_only=True))
        select = _select_by_wheel_prior if query.has_wheel_prior else _select_by_free_space
        chosen = select(result, static_result)
        if chosen and all(each.is_contradicted for each in (result, static_result) if each):
            # Either ICP has found a wrong minimum, or this is another place that looks alike.
            return None if query.has_wheel_prior else _widened(chosen)
        return chosen

    def _register_in_free_space(self, query: RegistrationQuery) -> RegistrationResult | None:
        """A motion model that fills an open direction may put the view into free space."""
        result = self._register(query)
        if (
            result is None
            or query.has_wheel_prior
            or not result.alignment.open_directions
            or result.free_space_consistency > _MIN_FREE_SPACE_CONSISTENCY
        ):
            return result
        keyframe, found = result.keyframe, result.alignment.pose
        relative = replace(found, mean=keyframe.pose.inverse() @ found.mean)
        mean = keyframe.pose @ mean_in_free_space(
            query.view, keyframe.view, relative, result.alignment.open_directions
        )
        moved = self._register(replace(query, prior=replace(query.prior, mean=mean)))
        is_better = moved and moved.free_space_consistency > result.free_space_consistency
        return moved if is_better else result

    def _register(self, query: RegistrationQuery) -> RegistrationResult | None:
        def used(view: View) -> View:
            return view.static if query.static_only else view

        scene, prior = used(query.view), query.prior
        if len(scene.samples) < MIN_SAMPLES:
            return None
        for keyframe in query.candidates:
            keyframe_from_odom = keyframe.pose.inverse()
            expected = UncertainPose(keyframe_from_odom @ prior.mean, prior.covariance)
            region = UncertainPose(expected.mean, prior.covariance + _SEARCH_COVARIANCE)
            options = self._scoring, query.colour, [keyframe_from_odom @ query.last_pose]
            match = search(scene, used(keyframe.view), expected, region, *options)
            if match.is_plausible:
                coarse = keyframe.pose @ match.pose
                covisible, needs_keyframe = query.model.covisible(query.view, coarse, keyframe)
                models = [PlacedView(used(each.view), each.pose) for each in covisible]
                alignment = refine(scene, models, coarse, prior, query.colour)
                prior_chi2 = prior.mahalanobis_squared(alignment.pose.mean)
                return RegistrationResult(
                    keyframe,
                    alignment,
                    needs_keyframe,
                    match.overlap.free_space_consistency,
                    prior_chi2,
                    match.is_contradicted,
                )
        return None


def _widened(result: RegistrationResult) -> RegistrationResult:
    found = result.alignment
    pose, unaided = (
        replace(each, covariance=each.covariance + _WRONG_MINIMUM_COVARIANCE)
        for each in (found.pose, found.unaided)
    )
    from_sensor = found.sensor_covariance + _WRONG_MINIMUM_COVARIANCE
    alignment = replace(found, pose=pose, sensor_covariance=from_sensor, unaided=unaided)
    return replace(result, alignment=alignment)


def _select_by_free_space(
    result: RegistrationResult | None, static_result: RegistrationResult | None
) -> RegistrationResult | None:
    if result is None or static_result is None:
        return result or static_result
    is_better = (
        static_result.free_space_consistency > _MIN_FREE_SPACE_CONSISTENCY
        and static_result.alignment.open_directions <= result.alignment.open_directions
        and static_result.alignment.pose.mahalanobis_squared(result.alignment.pose.mean)
        > _DISTINCT_POSE_CHI2
    )
    return static_result if is_better else result


def _select_by_wheel_prior(
    result: RegistrationResult | None, static_result: RegistrationResult | None
) -> RegistrationResult | None:
    """`static_result` leaves out movable objects. None leaves the step to the wheels."""
    is_clean = result and result.free_space_consistency > _MIN_FREE_SPACE_CONSISTENCY
    if is_clean and static_result and static_result.is_contradicted:
        return result  # It is the wheels' pose that the building contradicts.
    if static_result and (
        result is None or static_result.prior_chi2 < result.prior_chi2 - _MOVING_OBJECT_CHI2
    ):
        result = static_result
    is_confirmed = (
        static_result is not None
        and static_result.free_space_consistency > _MIN_FREE_SPACE_CONSISTENCY
    )
    return result if result and (result.prior_chi2 < _MAX_WHEEL_CHI2 or is_confirmed) else None
