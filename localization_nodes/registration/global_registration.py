"""Finds one view in another: hypotheses from planes and tie points, checked against the depth."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.registration.icp.overlap import Overlap, agreement
from localization_nodes.registration.icp.solver import COARSE, gauss_newton
from localization_nodes.registration.icp.tie_points import NO_TIES, count_agreeing, tie_table
from localization_nodes.registration.plane_matching.hypothesis_tree import generate_hypotheses
from localization_nodes.registration.plane_matching.scoring import SCORERS
from localization_nodes.registration.plane_matching.translation_search import slides
from localization_nodes.registration.surface.view import PlacedView, View
from localization_nodes.tiepoints.matching import match as match_features
from localization_nodes.tiepoints.rigid_fit import RigidFit, fit_rigid

_REFINED_HYPOTHESES = 4
_SAME_START = 0.03  # Metres and radians within which two starts end at the same pose.
_WITHIN_REACH = 0.05  # A prediction this sure, in metres and radians, is tried before any search.
_BLIND_TURN = math.radians(10.0)
_SURPRISE_COST = 0.03
_TIE_WORTH = 0.5
_MANY_TIES = 20
_EXPECTED = 22.5  # Chi-square, 6 degrees of freedom, 99.9%.


@dataclass(frozen=True, eq=False, slots=True)
class Match:
    """A coarse pose model_from_scene, and its squared Mahalanobis distance from the prior.

    `ties` counts the matched features, and `agreeing_ties` those that fit the pose.
    """

    pose: Pose
    agreement: Overlap
    surprise: float
    ties: int = 0
    agreeing_ties: int = 0

    @property
    def merit(self) -> float:
        by_colour = _TIE_WORTH * self.agreeing_ties / (self.ties + _MANY_TIES)
        return self.agreement.score + by_colour - _SURPRISE_COST * math.log1p(self.surprise)

    @property
    def is_plausible(self) -> bool:
        """The less the prior expected a pose, the better the views must agree on it."""
        shared, purity = (0.08, 0.6) if self.surprise < _EXPECTED else (0.2, 0.85)
        return self.agreement.shared > shared and self.agreement.purity > purity

    @property
    def is_convincing(self) -> bool:
        ties_object = self.ties >= _MANY_TIES and 3 * self.agreeing_ties < self.ties
        return self.agreement.shared > 0.4 and self.agreement.purity > 0.97 and not ties_object


def ranked_hypotheses(
    scene: View, model: View, region: UncertainPose, scoring: str = "features"
) -> list[UncertainPose]:
    """Poses model_from_scene within `region`, from planes alone, the best first."""
    hypotheses = generate_hypotheses(scene.ranked, model.ranked, region)
    if len(hypotheses) < 2:
        return hypotheses
    scores = SCORERS[scoring](scene, model, hypotheses)
    return [hypotheses[k] for k in np.argsort(np.negative(scores), kind="stable")]


def settle(
    scene: View, model: View, start: Pose, prior: UncertainPose, ties: Array = NO_TIES
) -> Match:
    """Descend coarsely from `start` and see how well the views agree there."""
    models = [PlacedView(model, Pose.identity())]
    pose = gauss_newton(scene, models, start, prior, COARSE, [ties] if len(ties) else [])
    agreeing = count_agreeing(ties, pose) if len(ties) else 0
    surprise = prior.mahalanobis_squared(pose)
    return Match(pose, agreement(scene, model, pose), surprise, len(ties), agreeing)


def search(
    scene: View,
    model: View,
    prior: UncertainPose,
    region: UncertainPose,
    scoring: str,
    colour: bool = False,
    hints: Sequence[Pose] = (),
) -> Match:
    """The best pose model_from_scene.

    `prior` is what is expected, `region` what is possible, and `hints` are late resorts.
    """
    pairs = match_features(model.features, scene.features) if colour else None
    ties = NO_TIES if pairs is None else tie_table(scene.features, model.features, pairs)
    matches: list[Match] = []
    visited: list[Pose] = []
    for start in _starts(scene, model, prior, region, scoring, pairs, hints):
        if any(np.linalg.norm(start.local(pose)) < _SAME_START for pose in visited):
            continue
        match = settle(scene, model, start, prior, ties)
        if match.is_convincing and match.surprise < _EXPECTED:
            return match
        if any(np.linalg.norm(match.pose.local(m.pose)) < _SAME_START for m in matches):
            best = max(matches, key=lambda each: each.merit)
            if best.is_plausible and best.agreement.purity > 0.9:
                break
        matches.append(match)
        visited += [start, match.pose]
    return max(matches, key=lambda each: each.merit)


def _starts(
    scene: View,
    model: View,
    prior: UncertainPose,
    region: UncertainPose,
    scoring: str,
    pairs: Array | None,
    hints: Sequence[Pose],
) -> Iterator[Pose]:
    if prior.covariance.diagonal().max() < _WITHIN_REACH**2:
        yield prior.mean
    fit = None if pairs is None else fit_rigid(model.features, scene.features, pairs)
    if isinstance(fit, RigidFit):
        yield fit.a_from_b.mean
    hypotheses = ranked_hypotheses(scene, model, region, scoring)[:_REFINED_HYPOTHESES]
    yield from (hypothesis.mean for hypothesis in hypotheses[:1])
    yield prior.mean
    for hypothesis in hypotheses:
        yield from slides(scene, model, hypothesis)
        yield hypothesis.mean
    yield from hints
    # Clutter without planes gives no hypothesis, and turns are what carry it out of reach.
    axes = [axis for axis in (4, 3, 5) if region.covariance[axis, axis] > _BLIND_TURN**2]
    for pose, axis, sign in itertools.product((prior.mean, *hints), axes, (1.0, -1.0)):
        yield pose.retract(sign * _BLIND_TURN * np.eye(6)[axis])
