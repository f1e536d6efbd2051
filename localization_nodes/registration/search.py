"""Finds one view in another: plane hypotheses first, each checked against the whole depth."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.registration.agreement import Agreement, agreement
from localization_nodes.registration.hypotheses import generate_hypotheses
from localization_nodes.registration.refinement import COARSE, PlacedView, descend
from localization_nodes.registration.scoring import SCORERS
from localization_nodes.registration.view import View

_REFINED_HYPOTHESES = 4
_SAME_START = 0.03  # Metres and radians within which two starts end at the same pose.
_BLIND_TURN = math.radians(10.0)
_SURPRISE_COST = 0.03
_EXPECTED = 22.5  # Chi-square, 6 degrees of freedom, 99.9%.


@dataclass(frozen=True, eq=False, slots=True)
class Match:
    """A coarse pose model_from_scene, and its squared Mahalanobis distance from the prior."""

    pose: Pose
    agreement: Agreement
    surprise: float

    @property
    def merit(self) -> float:
        return self.agreement.score - _SURPRISE_COST * math.log1p(self.surprise)

    @property
    def is_plausible(self) -> bool:
        """The less the prior expected a pose, the better the views must agree on it."""
        shared, purity = (0.08, 0.6) if self.surprise < _EXPECTED else (0.2, 0.85)
        return self.agreement.shared > shared and self.agreement.purity > purity

    @property
    def is_convincing(self) -> bool:
        return self.agreement.shared > 0.4 and self.agreement.purity > 0.97


def ranked_hypotheses(
    scene: View, model: View, region: UncertainPose, scoring: str = "features"
) -> list[UncertainPose]:
    """Poses model_from_scene within `region`, from planes alone, the best first."""
    hypotheses = generate_hypotheses(scene.ranked, model.ranked, region)
    if len(hypotheses) < 2:
        return hypotheses
    scores = SCORERS[scoring](scene, model, hypotheses)
    return [hypotheses[k] for k in np.argsort(np.negative(scores), kind="stable")]


def settle(scene: View, model: View, start: Pose, prior: UncertainPose) -> Match:
    """Descend coarsely from `start` and see how well the views agree there."""
    pose = descend(scene, [PlacedView(model, Pose.identity())], start, prior, COARSE)
    return Match(pose, agreement(scene, model, pose), prior.mahalanobis_squared(pose))


def search(
    scene: View, model: View, prior: UncertainPose, region: UncertainPose, scoring: str
) -> Match:
    """The best pose model_from_scene. `prior` is what is expected; `region` what is possible."""
    matches: list[Match] = []
    visited: list[Pose] = []
    for start in _starts(scene, model, prior, region, scoring):
        if any(np.linalg.norm(start.local(pose)) < _SAME_START for pose in visited):
            continue
        match = settle(scene, model, start, prior)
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
    scene: View, model: View, prior: UncertainPose, region: UncertainPose, scoring: str
) -> Iterator[Pose]:
    hypotheses = ranked_hypotheses(scene, model, region, scoring)[:_REFINED_HYPOTHESES]
    yield from (hypothesis.mean for hypothesis in hypotheses[:1])
    yield prior.mean
    yield from (hypothesis.mean for hypothesis in hypotheses[1:])
    # Clutter without planes gives no hypothesis, and turns are what carry it out of reach.
    for axis in (4, 3):
        if region.covariance[axis, axis] > _BLIND_TURN**2:
            for turn in (_BLIND_TURN, -_BLIND_TURN):
                yield prior.mean.retract(turn * np.eye(6)[axis])
