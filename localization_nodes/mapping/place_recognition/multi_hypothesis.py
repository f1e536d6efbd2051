"""Places compete over several views, until one clearly wins."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import UncertainPose
from localization_nodes.mapping.graph.elements import Placement
from localization_nodes.mapping.place_recognition.global_search import Candidate, PlaceRecognizer
from localization_nodes.mapping.place_recognition.recent_views import PLAY, RecentViews, novelty
from localization_nodes.mapping.place_recognition.relative_score import contrasted_scores, lead_of
from localization_nodes.mapping.place_recognition.relocalization import LEAST_SHARED

_KEPT = 5
# Moved furniture can tip view after view the same way, so a small difference counts for nothing.
_TIE = 1.0
_MOST_PER_VIEW = 6.0
_FEATURELESS = -3.0  # The score of a view that fits well but shows no detail.
_HOPELESS = 12.0


@dataclass(frozen=True, eq=False, slots=True)
class PlaceHypothesis:
    """`lead` is in log odds, over every place that is not in the contest."""

    placement: Placement
    lead: float


@dataclass(frozen=True, eq=False, slots=True)
class Standing:
    """The hypotheses after a view, the best first, and by how much the first one wins.

    `margin` is over all views so far, and `view_margin` over the last alone.
    """

    hypotheses: Sequence[PlaceHypothesis] = ()
    best: Candidate | None = None
    margin: float = -math.inf
    view_margin: float = -math.inf


def contest(
    before: Sequence[PlaceHypothesis],
    finder: PlaceRecognizer,
    motion: UncertainPose,
    trail: RecentViews,
    hints: Sequence[Placement] = (),
    admits: Callable[[Placement], bool] = lambda _: True,
) -> Standing:
    """Carry the hypotheses over `motion` to the finder's view, and let new ones join them."""
    candidates: list[Candidate] = []
    leads: list[float] = []
    for hypothesis in before:
        candidate = finder.verify(hypothesis.placement.moved(motion @ PLAY))
        if not any(finder.is_same(candidate.placement, each.placement) for each in candidates):
            candidates.append(candidate)
            leads.append(hypothesis.lead)
    candidates += finder.candidates(candidates, hints)
    leads += [0.0] * (len(candidates) - len(leads))
    admitted = [k for k, each in enumerate(candidates) if admits(each.placement)]
    if not admitted:
        return Standing()

    candidates = [candidates[k] for k in admitted]
    scores = np.array([each.score for each in candidates])
    weight = min(novelty(motion.mean), 1.0) if before else 1.0
    # An index that has missed the best place may well have missed others that fit as well.
    is_thorough = finder.has_proposed(candidates[scores.argmax()].placement)
    gains = _gains(scores, _MOST_PER_VIEW if is_thorough else _TIE)
    totals = np.take(leads, admitted) + weight * gains
    first, *others = np.lexsort((-scores, -totals))
    best = candidates[first]
    refined, _ = finder.polish(best)
    candidates[first] = replace(best, placement=refined)
    kept = [k for k in (first, *others)[:_KEPT] if totals[k] >= max(totals[first] - _HOPELESS, 0)]
    hypotheses = [PlaceHypothesis(candidates[k].placement, float(totals[k])) for k in kept]
    if not kept or best.evidence.shared < LEAST_SHARED:
        return Standing(hypotheses)
    margin = float(totals[first] - totals[others].max(initial=0.0))
    view_margin = lead_of(first, contrasted_scores(candidates)) if is_thorough else 0.0
    if margin > 0.0 and not trail.bears_out(finder, refined):
        return Standing(hypotheses[1:])
    return Standing(hypotheses, candidates[first], margin, view_margin)


def _gains(scores: Array, most: float) -> Array:
    """Over the places outside the contest, which did no better than the last one in it."""
    top, last = scores.max(), np.sort(scores)[::-1][_KEPT - 1 : _KEPT].max(initial=-np.inf)
    outside = max(np.clip(top, _FEATURELESS, 0.0), min(last + _TIE, top), top - most)
    return np.asarray(np.maximum(np.minimum(scores + _TIE, top) - outside, -_MOST_PER_VIEW))
