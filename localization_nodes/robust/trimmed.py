"""Least median of squares and least trimmed squares (Rousseeuw). Both bear up to half outliers."""

import math
from statistics import NormalDist

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.robust.least_squares import refit, smallest
from localization_nodes.robust.model import Model, Solution
from localization_nodes.robust.sampling import draw_spread

_SAMPLES = 1500  # Enough for a clean sample of seven among half outliers.
_MAX_SCORED_ROWS = 1000
_CONCENTRATED_CANDIDATES = 30
_NORMAL = NormalDist()
_LTS_CUTOFF = _NORMAL.inv_cdf(0.9875)
_LMS_CUTOFF = 2.5


def lms(model: Model, generator: np.random.Generator) -> Solution | None:
    """The sample with the least median residual, then least squares on what lies near it."""
    candidates, ordered = _candidates(model, generator)
    if not len(candidates):
        return None
    medians = ordered[:, _coverage(model, ordered.shape[1]) - 1]
    parameters, free = candidates[medians.argmin()], model.sample_size
    scale = 1.4826 * (1 + 5 / (len(model) - free)) * math.sqrt(medians.min())
    lengths = model.lengths(parameters)
    inliers = lengths <= _LMS_CUTOFF * max(scale, model.resolution)
    for _ in range(20):
        scale = math.sqrt(np.sum(lengths[inliers] ** 2) / max(inliers.sum() - free, 1))
        before, inliers = inliers, lengths <= _LMS_CUTOFF * max(scale, model.resolution)
        if np.array_equal(before, inliers):
            break
    return Solution(refit(model, parameters, inliers, steps=3), inliers)


def lts(model: Model, generator: np.random.Generator) -> Solution | None:
    """The fit to the best half, then least squares on what lies near it."""
    parameters = best_half(model, generator)
    if parameters is None:
        return None
    lengths = model.lengths(parameters)
    scale = _trimmed_scale(lengths, _coverage(model, len(model))) * _small_sample_factor(model)
    inliers = lengths <= _LTS_CUTOFF * max(scale, model.resolution)
    return Solution(refit(model, parameters, inliers, steps=3), inliers)


def best_half(model: Model, generator: np.random.Generator) -> Array | None:
    """The parameters with the least trimmed sum of squares, by concentration steps (FAST-LTS)."""
    candidates, ordered = _candidates(model, generator)
    sums = ordered[:, : _coverage(model, ordered.shape[1])].sum(axis=1)
    concentrated = [
        _concentrate(model, each)
        for each in candidates[np.argsort(sums)[:_CONCENTRATED_CANDIDATES]]
    ]
    return min(concentrated, key=lambda each: each[0])[1] if concentrated else None


def _coverage(model: Model, count: int) -> int:
    """The size of the half that gives the highest breakdown point."""
    return (count + model.sample_size + 1) // 2


def _candidates(model: Model, generator: np.random.Generator) -> tuple[Array, Array]:
    """Fits to spread samples, and the sorted squared residuals of each."""
    candidates = model.solve(draw_spread(generator, model.positions, _SAMPLES, model.sample_size))
    scored = model.data[generator.permutation(len(model))[:_MAX_SCORED_ROWS]]
    return candidates, np.sort(np.fmin(model.squared(candidates, scored), 1e200), axis=1)


def _concentrate(model: Model, parameters: Array) -> tuple[float, Array]:
    best = (math.inf, parameters)
    for _ in range(30):
        lengths = model.lengths(parameters)
        half = smallest(lengths, _coverage(model, len(model)))
        total = float(np.sum(lengths[half] ** 2))
        if not total < best[0] * (1 - 1e-6):
            break
        best, parameters = (total, parameters), refit(model, parameters, half)
    return best


def truncated_variance(share: float) -> float:
    """The variance of the central `share` of a standard normal distribution."""
    if share >= 1:
        return 1.0
    edge = _NORMAL.inv_cdf((1 + share) / 2)
    return 1 - 2 * edge * _NORMAL.pdf(edge) / share


def _trimmed_scale(lengths: Array, kept: int) -> float:
    variance = np.mean(np.sort(lengths)[:kept] ** 2)
    return math.sqrt(variance / truncated_variance(kept / len(lengths)))


def _small_sample_factor(model: Model) -> float:
    """The best half of few observations fits too well. Pison, Van Aelst and Willems (2002)
    simulated by how much, and fitted these curves."""
    count, slopes = len(model), model.sample_size - 1
    if slopes < 2:
        shortfall = math.exp(0.6309) / count**0.6508
    else:
        at_three, at_five = 0.7469 / slopes**0.5626, 0.5355 / slopes**0.5433
        decay = math.log(at_three / at_five) / math.log(5 / 3)
        shortfall = at_three * (3 * slopes**2 / count) ** decay
    return 1 / max(1 - shortfall, 0.1)
