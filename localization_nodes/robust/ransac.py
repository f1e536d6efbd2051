"""The default estimator: LO-RANSAC with PROSAC sampling and a contrario scoring."""

import math
from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.robust.a_contrario import NfaScorer
from localization_nodes.robust.least_squares import NORMAL_MEDIAN, median, refit
from localization_nodes.robust.mixture import fit_mixture
from localization_nodes.robust.model import Model, Solution
from localization_nodes.robust.sampling import draw, draw_evenly

_MAX_SCORED_ROWS = 600
_MAX_BATCH = 1024
_MAX_FIRST_POOL = 400  # Of a large set only a part is ranked.
# One clean sample is not enough, since noise spoils most of them.
_CLEAN_SAMPLES = 12
_LOCAL_OPTIMIZATION_ROUNDS = 6


@dataclass(frozen=True, eq=False, slots=True)
class _Consensus:
    parameters: Array
    score: float
    threshold: float

    def inliers(self, model: Model) -> Array:
        return model.lengths(self.parameters) <= self.threshold


def ransac(model: Model, generator: np.random.Generator) -> Solution | None:
    """Sample in order of quality, optimize each new best locally, and finish with EM."""
    scorer = NfaScorer(model, generator.permutation(len(model))[:_MAX_SCORED_ROWS])
    ranking, size = model.ranking(), model.sample_size
    best: _Consensus | None = None
    drawn, needed, batch, best_sample_score = (
        0,
        float(model.max_samples),
        2 ** min(size + 1, 8),
        0.0,
    )
    while drawn < needed:
        pools = _pools(len(model), size, batch)
        found = _best_of(model.solve(draw(generator, ranking, pools, size)), scorer)
        if found and found.score > 0.9 * best_sample_score:
            best_sample_score = max(best_sample_score, found.score)
            found = _optimize_locally(model, found, scorer, generator)
            if best is None or found.score > best.score:
                best = found
                shares = np.cumsum(best.inliers(model)[ranking])[pools - 1] / pools
                clean = float(np.mean(shares**size))
                needed = min(_CLEAN_SAMPLES / max(clean, 1e-12), model.max_samples)
        drawn, batch = drawn + batch, min(2 * batch, _MAX_BATCH)
    if best is None:
        return None
    best = _try_degenerate_cases(model, best, scorer, generator)
    return fit_mixture(model, best.parameters, best.inliers(model))


def _pools(count: int, size: int, batch: int) -> Array:
    """How far down the ranking each sample may reach: from a few samples' worth to the end."""
    first = min(max(3 * size, count // 25), count, _MAX_FIRST_POOL)
    return np.rint(first * (count / first) ** (np.arange(1, batch + 1) / batch)).astype(np.int64)


def _best_of(candidates: Array | None, scorer: NfaScorer) -> _Consensus | None:
    if candidates is None or not len(candidates):
        return None
    scores, thresholds = scorer(candidates)
    index = int(scores.argmax())
    if scores[index] <= 0:
        return None
    return _Consensus(candidates[index], float(scores[index]), float(thresholds[index]))


def _refit_biweight(model: Model, start: _Consensus, scorer: NfaScorer) -> _Consensus:
    """Refit with a biweight that narrows, so that near misses can join."""
    steps = [start.parameters]
    for widening in (3.0, 2.0, 1.5):
        closeness = 1.0 - (model.lengths(steps[-1]) / (widening * start.threshold)) ** 2
        steps.append(refit(model, steps[-1], model.evidence_weights * np.fmax(closeness, 0.0) ** 2))
    return _best_of(np.array(steps), scorer) or start


def _optimize_locally(
    model: Model, best: _Consensus, scorer: NfaScorer, generator: np.random.Generator
) -> _Consensus:
    """Refit, and resample among the inliers to escape outliers that bias the fit."""
    best = _refit_biweight(model, best, scorer)
    for _ in range(_LOCAL_OPTIMIZATION_ROUNDS):
        members = np.flatnonzero(best.inliers(model))
        if len(members) <= model.sample_size:
            break
        samples = draw_evenly(generator, members, 2 ** min(model.sample_size, 6), model.sample_size)
        before = best.score
        alternative = _best_of(model.solve(samples), scorer) or best
        best = max(best, _refit_biweight(model, alternative, scorer), key=lambda each: each.score)
        if best.score < 1.02 * before:
            break
    return best


def _try_degenerate_cases(
    model: Model, best: _Consensus, scorer: NfaScorer, generator: np.random.Generator
) -> _Consensus:
    lengths = model.lengths(best.parameters)
    inliers = lengths <= best.threshold
    if not inliers.any():
        return best
    alternative = _best_of(
        model.degenerate_case_candidates(
            inliers, max(median(lengths[inliers]) / NORMAL_MEDIAN, model.resolution)
        ),
        scorer,
    )
    if alternative is None:
        return best
    alternative = _refit_biweight(model, alternative, scorer)
    if alternative.score <= best.score or not math.isfinite(alternative.score):
        return best
    return _optimize_locally(model, alternative, scorer, generator)
