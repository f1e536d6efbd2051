"""Scores the places for one view against each other.

Things move, so a contradiction says little. But a surface that fits at one place and at no other
is unlikely to do so by chance.
"""

from collections.abc import Sequence

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.mapping.place_recognition.global_search import Candidate
from localization_nodes.mapping.place_recognition.verification import INLIER, UNSEEN

_MIN_CANDIDATES = 5  # With fewer, much fits only one of them by chance.
# Weights in log odds, rounded from a logistic fit to simulated and real queries.
_UNIQUE_WEIGHT, _DECISIVE_WEIGHT, _DETAIL_WEIGHT = 1.65, 1.35, 2.4
_CONFLICT_WEIGHT, _UNSEEN_WEIGHT, _BIAS = 1.4, 1.3, 3.5
_SMALL_SHARE = 0.01


def relative_scores(candidates: Sequence[Candidate]) -> Array:
    """In log odds, like the candidates' own scores. They must be of distinct places."""
    if len(candidates) < _MIN_CANDIDATES:
        return np.array([each.score for each in candidates])
    verdicts = np.array([each.evidence.verdicts for each in candidates])
    fits = (verdicts == INLIER).astype(np.float32)
    fails = (verdicts != INLIER) & (verdicts != UNSEEN)
    unique = (fits * (fits.sum(axis=0) == 1)).mean(axis=1)
    # What fits here and is contradicted at the rival that is hardest to tell from here.
    decisive = (fits @ fails.T / verdicts.shape[1] + np.eye(len(fits))).min(axis=1)
    alone = [
        _DETAIL_WEIGHT * each.evidence.detail
        - _CONFLICT_WEIGHT * each.evidence.conflict
        - _UNSEEN_WEIGHT * each.evidence.unseen
        + each.colour_score
        for each in candidates
    ]
    by_contrast = _UNIQUE_WEIGHT * np.log1p(unique / _SMALL_SHARE)
    by_contrast += _DECISIVE_WEIGHT * np.log1p(decisive / _SMALL_SHARE)
    return np.asarray(by_contrast + alone - _BIAS)


def log_odds_against_rest(place: int, scores: Array) -> float:
    """The log odds of one place against all the others, and against one outside the map."""
    return float(scores[place] - np.logaddexp.reduce([0.0, *np.delete(scores, place)]))
