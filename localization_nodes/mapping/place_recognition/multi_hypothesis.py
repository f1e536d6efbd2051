"""Multi-hypothesis tracking: places accumulate log odds over several views.

The null hypothesis, a place that is not in the map, always competes, at log odds 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import UncertainPose
from localization_nodes.mapping.graph.elements import MapLocation
from localization_nodes.mapping.place_recognition.global_search import Candidate, PlaceRecognizer
from localization_nodes.mapping.place_recognition.recent_views import ODOMETRY_MARGIN, RecentViews
from localization_nodes.mapping.place_recognition.scoring import (
    MIN_OVERLAP,
    conflict,
)
from localization_nodes.mapping.voxels import voxel_keys

_MAX_HYPOTHESES = 5
_PRUNING_LOG_ODDS = 12.0
_VOXEL = 0.4  # Metres. Surfaces within one are the same structure.


@dataclass(frozen=True, eq=False, slots=True)
class PlaceHypothesis:
    """`log_odds` is against the null hypothesis, from the structure in the `counted` voxels.

    `extremes` are the least and the greatest evidence of any one view so far.
    """

    location: MapLocation
    log_odds: float = 0.0
    counted: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    extremes: tuple[float, float] = (0.0, 0.0)

    def updated(self, location: MapLocation, points: Array, evidence: float) -> PlaceHypothesis:
        """With a view's `evidence`, by the share of its `points` (in the map) that is new.

        A closer look may say more than any view before it did, and that excess counts in full.
        """
        voxels, (least, greatest) = voxel_keys(points, _VOXEL), self.extremes
        new_share = self._new_share(voxels)
        usual = min(max(evidence, least), greatest)
        return PlaceHypothesis(
            location,
            self.log_odds + new_share * usual + evidence - usual,
            np.union1d(self.counted, voxels) if evidence else self.counted,
            (min(least, evidence), max(greatest, evidence)),
        )

    def rescored(self, location: MapLocation, points: Array, score: float) -> PlaceHypothesis:
        """Likewise with the score of a whole view, in which all that fits is counted already.

        So one that is worse than any before also takes back what the same structure had added.
        """
        updated, (least, greatest) = self.updated(location, points, score), self.extremes
        if score >= least:
            return updated
        taken = (1.0 - self._new_share(voxel_keys(points, _VOXEL))) * greatest
        return replace(
            updated, log_odds=updated.log_odds - taken, extremes=(score, greatest - taken)
        )

    def _new_share(self, voxels: Array) -> float:
        return float(np.isin(voxels, self.counted, invert=True).mean())


@dataclass(frozen=True, eq=False, slots=True)
class HypothesisRanking:
    """The hypotheses after a view, the best first.

    `best` is the first one in that view, and `margin` its posterior log odds against all the others
    and the null hypothesis.
    """

    hypotheses: Sequence[PlaceHypothesis] = ()
    best: Candidate | None = None
    margin: float = -math.inf


def update_hypotheses(
    before: Sequence[PlaceHypothesis],
    recognizer: PlaceRecognizer,
    motion: UncertainPose,
    recent: RecentViews,
    seeds: Sequence[MapLocation] = (),
    log_prior: Callable[[MapLocation], float] = lambda _: 0.0,
) -> HypothesisRanking:
    """Predict the hypotheses by `motion`, update them with the view, and add new ones.

    `log_prior` is relative to a global search, and minus infinity for an impossible place.
    """
    candidates: list[Candidate] = []
    hypotheses: list[PlaceHypothesis] = []
    for hypothesis in before:
        candidate = recognizer.verify(hypothesis.location.moved(motion @ ODOMETRY_MARGIN))
        if not any(recognizer.is_same(candidate.location, each.location) for each in candidates):
            candidates.append(candidate)
            hypotheses.append(hypothesis)
    candidates += recognizer.candidates(candidates, seeds)
    hypotheses += [PlaceHypothesis(each.location) for each in candidates[len(hypotheses) :]]
    priors = np.array([log_prior(each.location) for each in candidates])
    if not np.isfinite(priors).any():
        return HypothesisRanking()

    scores = recognizer.scores(candidates)
    # A place that cannot be tracked, or is known to be wrong, shows how well a wrong one can fit.
    untracked = np.sort(scores)[::-1][_MAX_HYPOTHESES:]
    null_score = np.concatenate((untracked, scores[np.isinf(priors)])).max(initial=0.0)
    # Only a conflict counts against a place: a bare corridor and a gap in the map do not.
    hypotheses = [
        hypothesis.rescored(
            each.location,
            recognizer.points_at(each.location),
            max(score - null_score, -conflict(each.evidence), min(score, 0.0)),
        )
        for hypothesis, each, score in zip(hypotheses, candidates, scores, strict=True)
    ]
    posteriors = priors + [each.log_odds for each in hypotheses]
    order = [
        k
        for k in np.lexsort((-scores, -posteriors))
        if hypotheses[k].log_odds > 0.0 and posteriors[k] > posteriors.max() - _PRUNING_LOG_ODDS
    ][:_MAX_HYPOTHESES]
    if not order:
        return HypothesisRanking()
    best, kept = candidates[order[0]], [hypotheses[k] for k in order]
    if best.evidence.overlap < MIN_OVERLAP:
        return HypothesisRanking(kept)
    refined, _ = recognizer.refine(best)
    kept[0] = replace(kept[0], location=refined)
    margin = float(posteriors[order[0]] - np.logaddexp.reduce([0.0, *posteriors[order[1:]]]))
    if margin > 0.0 and not recent.confirms(recognizer, refined):
        return HypothesisRanking(kept[1:])
    return HypothesisRanking(kept, replace(best, location=refined), margin)
