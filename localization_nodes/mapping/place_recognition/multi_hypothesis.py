"""Multi-hypothesis tracking: places accumulate log odds over several views."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import UncertainPose
from localization_nodes.mapping.graph.elements import MapLocation
from localization_nodes.mapping.place_recognition.global_search import Candidate, PlaceRecognizer
from localization_nodes.mapping.place_recognition.recent_views import (
    ODOMETRY_MARGIN,
    RecentViews,
    viewpoint_change,
)
from localization_nodes.mapping.place_recognition.relative_score import (
    log_odds_against_rest,
    relative_scores,
)
from localization_nodes.mapping.place_recognition.relocalization import MIN_OVERLAP

_MAX_HYPOTHESES = 5
# Moved furniture can tip view after view the same way, so a small difference counts for nothing.
_DEAD_BAND = 1.0
_MAX_LOG_ODDS_PER_VIEW = 6.0
_FEATURELESS_SCORE = -3.0  # The score of a view that fits well but shows no detail.
_PRUNING_LOG_ODDS = 12.0


@dataclass(frozen=True, eq=False, slots=True)
class PlaceHypothesis:
    """`log_odds` is against every place that is not a hypothesis."""

    location: MapLocation
    log_odds: float


@dataclass(frozen=True, eq=False, slots=True)
class HypothesisRanking:
    """The hypotheses after a view, the best first, and the first one's lead in log odds.

    `margin` is over all views so far, and `view_margin` over the last alone.
    """

    hypotheses: Sequence[PlaceHypothesis] = ()
    best: Candidate | None = None
    margin: float = -math.inf
    view_margin: float = -math.inf


def update_hypotheses(
    before: Sequence[PlaceHypothesis],
    recognizer: PlaceRecognizer,
    motion: UncertainPose,
    recent: RecentViews,
    seeds: Sequence[MapLocation] = (),
    gate: Callable[[MapLocation], bool] = lambda _: True,
) -> HypothesisRanking:
    """Predict the hypotheses by `motion`, update them with the view, and add new ones."""
    candidates: list[Candidate] = []
    log_odds: list[float] = []
    for hypothesis in before:
        candidate = recognizer.verify(hypothesis.location.moved(motion @ ODOMETRY_MARGIN))
        if not any(recognizer.is_same(candidate.location, each.location) for each in candidates):
            candidates.append(candidate)
            log_odds.append(hypothesis.log_odds)
    candidates += recognizer.candidates(candidates, seeds)
    log_odds += [0.0] * (len(candidates) - len(log_odds))
    gated = [k for k, each in enumerate(candidates) if gate(each.location)]
    if not gated:
        return HypothesisRanking()

    candidates = [candidates[k] for k in gated]
    scores = np.array([each.score for each in candidates])
    weight = min(viewpoint_change(motion.mean), 1.0) if before else 1.0
    # An index that has missed the best place may well have missed others that fit as well.
    is_thorough = recognizer.was_proposed(candidates[scores.argmax()].location)
    gains = _gains(scores, _MAX_LOG_ODDS_PER_VIEW if is_thorough else _DEAD_BAND)
    totals = np.take(log_odds, gated) + weight * gains
    first, *others = np.lexsort((-scores, -totals))
    best = candidates[first]
    refined, _ = recognizer.refine(best)
    candidates[first] = replace(best, location=refined)
    kept = [
        k
        for k in (first, *others)[:_MAX_HYPOTHESES]
        if totals[k] >= max(totals[first] - _PRUNING_LOG_ODDS, 0)
    ]
    hypotheses = [PlaceHypothesis(candidates[k].location, float(totals[k])) for k in kept]
    if not kept or best.evidence.shared < MIN_OVERLAP:
        return HypothesisRanking(hypotheses)
    margin = float(totals[first] - totals[others].max(initial=0.0))
    view_margin = log_odds_against_rest(first, relative_scores(candidates)) if is_thorough else 0.0
    if margin > 0.0 and not recent.confirms(recognizer, refined):
        return HypothesisRanking(hypotheses[1:])
    return HypothesisRanking(hypotheses, candidates[first], margin, view_margin)


def _gains(scores: Array, most: float) -> Array:
    """Against the places that are not tracked, which did no better than the last one that is."""
    top, last = (
        scores.max(),
        np.sort(scores)[::-1][_MAX_HYPOTHESES - 1 : _MAX_HYPOTHESES].max(initial=-np.inf),
    )
    outside = max(np.clip(top, _FEATURELESS_SCORE, 0.0), min(last + _DEAD_BAND, top), top - most)
    return np.asarray(
        np.maximum(np.minimum(scores + _DEAD_BAND, top) - outside, -_MAX_LOG_ODDS_PER_VIEW)
    )
