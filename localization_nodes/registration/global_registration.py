"""Global registration: hypotheses from planes and tie points, verified by ICP and overlap."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.registration.icp.overlap import Overlap, mutual_overlap
from localization_nodes.registration.icp.solver import COARSE_LEVELS, gauss_newton
from localization_nodes.registration.icp.tie_points import (
    NO_TIE_POINTS,
    count_inliers,
    tie_point_table,
)
from localization_nodes.registration.plane_matching.hypothesis_tree import generate_hypotheses
from localization_nodes.registration.plane_matching.in_plane_search import search_in_plane
from localization_nodes.registration.plane_matching.scoring import SCORERS
from localization_nodes.registration.plane_matching.translation_search import search_translation
from localization_nodes.registration.surface.view import PlacedView, View
from localization_nodes.tiepoints.matching import match as match_features
from localization_nodes.tiepoints.rigid_fit import RigidFit, fit_rigid

_MAX_REFINED_HYPOTHESES = 4
_SAME_BASIN_DISTANCE = 0.03  # Metres and radians within which two guesses converge alike.
ICP_BASIN_DEVIATION = 0.05  # Metres and radians. A tighter prior is tried before any search.
_RESTART_ROTATION = math.radians(10.0)
_PRIOR_CHI2_WEIGHT = 0.03
_INLIER_RATIO_WEIGHT = 0.5
_MIN_TIE_POINTS = 20
_CONTRADICTED_CONSISTENCY = 0.85
_PRIOR_GATE_CHI2 = 22.5  # 6 degrees of freedom, 99.9%.


@dataclass(frozen=True, eq=False, slots=True)
class CoarseAlignment:
    """A coarse pose model_from_scene, and its squared Mahalanobis distance from the prior.

    `tie_points` counts the matched features, and `inlier_tie_points` those that fit the pose.
    """

    pose: Pose
    overlap: Overlap
    prior_chi2: float
    tie_points: int = 0
    inlier_tie_points: int = 0

    @property
    def score(self) -> float:
        by_colour = (
            _INLIER_RATIO_WEIGHT * self.inlier_tie_points / (self.tie_points + _MIN_TIE_POINTS)
        )
        return self.overlap.score + by_colour - _PRIOR_CHI2_WEIGHT * math.log1p(self.prior_chi2)

    @property
    def is_plausible(self) -> bool:
        """The less the prior expected a pose, the better the views must agree on it."""
        is_expected = self.prior_chi2 < _PRIOR_GATE_CHI2
        shared, consistency = (0.08, 0.6) if is_expected else (0.2, _CONTRADICTED_CONSISTENCY)
        if is_expected and self._is_consistent:
            shared /= 2
        return self.overlap.shared > shared and self.overlap.free_space_consistency > consistency

    @property
    def is_contradicted(self) -> bool:
        """By free space, unless most tie points bear the pose out."""
        colour_agrees = self.inlier_tie_points >= max(_MIN_TIE_POINTS, self.tie_points / 2)
        return self.overlap.free_space_consistency < _CONTRADICTED_CONSISTENCY and not colour_agrees

    @property
    def _is_consistent(self) -> bool:
        return self.overlap.free_space_consistency > 0.97

    @property
    def is_doubtful(self) -> bool:
        return self.overlap.shared < 0.25 or not self._is_consistent

    @property
    def is_convincing(self) -> bool:
        colour_disagrees = (
            self.tie_points >= _MIN_TIE_POINTS and 3 * self.inlier_tie_points < self.tie_points
        )
        return self.overlap.shared > 0.4 and self._is_consistent and not colour_disagrees


def ranked_hypotheses(
    scene: View, model: View, region: UncertainPose, scoring: str = "features"
) -> list[UncertainPose]:
    """Poses model_from_scene within `region`, from planes alone, the best first."""
    hypotheses = generate_hypotheses(scene.ranked, model.ranked, region)
    if len(hypotheses) < 2:
        return hypotheses
    scores = SCORERS[scoring](scene, model, hypotheses)
    return [hypotheses[k] for k in np.argsort(np.negative(scores), kind="stable")]


def coarse_align(
    scene: View, model: View, start: Pose, prior: UncertainPose, tie_points: Array = NO_TIE_POINTS
) -> CoarseAlignment:
    """Coarse ICP from `start`, and the overlap of the views at its result."""
    models = [PlacedView(model, Pose.identity())]
    pose = gauss_newton(
        scene, models, start, prior, COARSE_LEVELS, [tie_points] if len(tie_points) else []
    )
    inliers = count_inliers(tie_points, pose) if len(tie_points) else 0
    prior_chi2 = prior.mahalanobis_squared(pose)
    return CoarseAlignment(
        pose, mutual_overlap(scene, model, pose), prior_chi2, len(tie_points), inliers
    )


def search(
    scene: View,
    model: View,
    prior: UncertainPose,
    region: UncertainPose,
    scoring: str,
    colour: bool = False,
    fallbacks: Sequence[Pose] = (),
) -> CoarseAlignment:
    """The best pose model_from_scene.

    `prior` is the motion prior, `region` the search space, and `fallbacks` are tried last.
    """
    pairs = match_features(model.features, scene.features) if colour else None
    tie_points = (
        NO_TIE_POINTS if pairs is None else tie_point_table(scene.features, model.features, pairs)
    )
    matches: list[CoarseAlignment] = []
    visited: list[Pose] = []
    for start in _initial_guesses(scene, model, prior, region, scoring, pairs, fallbacks):
        if any(np.linalg.norm(start.local(pose)) < _SAME_BASIN_DISTANCE for pose in visited):
            continue
        match = coarse_align(scene, model, start, prior, tie_points)
        if match.is_convincing and match.prior_chi2 < _PRIOR_GATE_CHI2:
            return match
        if any(np.linalg.norm(match.pose.local(m.pose)) < _SAME_BASIN_DISTANCE for m in matches):
            best = max(matches, key=lambda each: each.score)
            if best.is_plausible and best.overlap.free_space_consistency > 0.9:
                break
        matches.append(match)
        visited += [start, match.pose]
    best = max(matches, key=lambda each: each.score)
    if best.is_doubtful and prior.covariance.diagonal().max() > ICP_BASIN_DEVIATION**2:
        starts = search_in_plane(scene, model, prior)
        matches += [coarse_align(scene, model, start, prior, tie_points) for start in starts]
    best = max(matches, key=lambda each: each.score)
    if best.is_plausible and best.is_contradicted:  # ICP may have run out of iterations.
        matches.append(coarse_align(scene, model, best.pose, prior, tie_points))
    return max(matches, key=lambda each: each.score)


def _initial_guesses(
    scene: View,
    model: View,
    prior: UncertainPose,
    region: UncertainPose,
    scoring: str,
    pairs: Array | None,
    fallbacks: Sequence[Pose],
) -> Iterator[Pose]:
    if prior.covariance.diagonal().max() < ICP_BASIN_DEVIATION**2:
        yield prior.mean
    fit = None if pairs is None else fit_rigid(model.features, scene.features, pairs)
    if isinstance(fit, RigidFit):
        yield fit.a_from_b.mean
    hypotheses = ranked_hypotheses(scene, model, region, scoring)[:_MAX_REFINED_HYPOTHESES]
    yield from (hypothesis.mean for hypothesis in hypotheses[:1])
    yield prior.mean
    for hypothesis in hypotheses:
        yield from search_translation(scene, model, hypothesis)
        yield hypothesis.mean
    yield from fallbacks
    # Clutter without planes gives no hypothesis, and rotation is what leaves ICP's basin.
    axes = [axis for axis in (4, 3, 5) if region.covariance[axis, axis] > _RESTART_ROTATION**2]
    for pose, axis, sign in itertools.product((prior.mean, *fallbacks), axes, (1.0, -1.0)):
        yield pose.retract(sign * _RESTART_ROTATION * np.eye(6)[axis])
