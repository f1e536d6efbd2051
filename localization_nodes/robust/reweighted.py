"""The Huber, Hampel, Mallows, S, MM and R estimators, by iteratively reweighted least squares.

All start from the least trimmed squares fit, because most models have no closed-form start.
"""

from collections.abc import Callable

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.robust.least_squares import median_scale, refit, smallest
from localization_nodes.robust.model import Model, Solution
from localization_nodes.robust.trimmed import best_half

_HUBER_SIGMAS = 2.0
_HAMPEL_SIGMAS = (1.7, 3.4, 8.5)
_BREAKDOWN_BIWEIGHT, _EFFICIENT_BIWEIGHT = 1.547, 4.685
_OUTLIER_SIGMAS = 2.5  # Deviations beyond which an observation is reported as an outlier.
_MAX_ITERATIONS = 100

Weighting = Callable[[Array], Array]


def huber(model: Model, generator: np.random.Generator) -> Solution | None:
    return _m_estimate(model, best_half(model, generator), _huber)


def hampel(model: Model, generator: np.random.Generator) -> Solution | None:
    return _m_estimate(model, best_half(model, generator), _hampel)


def mallows(model: Model, generator: np.random.Generator) -> Solution | None:
    """Huber's weights, lowered for observations that lie far from the others in the design."""
    start = best_half(model, generator)
    if start is None:
        return None
    design = _design_weights(model.linearize(start)[1].reshape(len(model), -1))
    return _m_estimate(model, start, lambda standard: design * _huber(standard))


def s_estimate(model: Model, generator: np.random.Generator) -> Solution | None:
    """The fit whose residuals have the smallest biweight scale."""
    parameters = _smallest_scale(model, generator)
    if parameters is None:
        return None
    lengths = model.lengths(parameters)
    return Solution(parameters, lengths <= _OUTLIER_SIGMAS * _biweight_scale(model, lengths))


def mm_estimate(model: Model, generator: np.random.Generator) -> Solution | None:
    """From the S fit, and holding its scale, a biweight with 95% efficiency."""
    start = _smallest_scale(model, generator)
    if start is None:
        return None
    scale = _biweight_scale(model, model.lengths(start))
    parameters = _iterate(
        model, start, lambda at: _biweight(model.lengths(at) / (scale * _EFFICIENT_BIWEIGHT))
    )
    return Solution(parameters, model.lengths(parameters) <= _OUTLIER_SIGMAS * scale)


def r_estimate(model: Model, generator: np.random.Generator) -> Solution | None:
    """Wilcoxon's signed-rank estimator: each residual pulls by its rank instead of its size."""

    def by_rank(standard: Array) -> Array:
        ranks = np.argsort(np.argsort(standard, kind="stable")) + 1.0
        return np.asarray(ranks / (len(standard) + 1) / np.maximum(standard, 1e-2))

    return _m_estimate(model, best_half(model, generator), by_rank)


def _huber(standard: Array) -> Array:
    return np.asarray(_HUBER_SIGMAS / np.maximum(standard, _HUBER_SIGMAS))


def _hampel(standard: Array) -> Array:
    bend, descent, end = _HAMPEL_SIGMAS
    fading = np.clip((end - standard) / (end - descent), 0.0, 1.0)
    return np.asarray(fading * bend / np.maximum(standard, bend))


def _biweight(fraction: Array) -> Array:
    return np.asarray((1.0 - np.fmin(fraction, 1.0) ** 2) ** 2)


def _biweight_scale(model: Model, lengths: Array) -> float:
    """The scale at which the mean loss is half of its ceiling, less the share that was fitted."""
    scale, target = median_scale(model, lengths), 0.5 * (1 - model.sample_size / len(model))
    for _ in range(_MAX_ITERATIONS):
        loss = np.mean(1.0 - _biweight(lengths / (scale * _BREAKDOWN_BIWEIGHT)) ** 1.5)
        before, scale = scale, max(scale * float(np.sqrt(loss / target)), model.resolution)
        if abs(scale - before) < 1e-5 * scale:
            break
    return scale


def _smallest_scale(model: Model, generator: np.random.Generator) -> Array | None:
    def weights(parameters: Array) -> Array:
        lengths = model.lengths(parameters)
        return _biweight(lengths / (_biweight_scale(model, lengths) * _BREAKDOWN_BIWEIGHT))

    start = best_half(model, generator)
    return None if start is None else _iterate(model, start, weights)


def _m_estimate(model: Model, start: Array | None, weighting: Weighting) -> Solution | None:
    def standardized(parameters: Array) -> Array:
        lengths = model.lengths(parameters)
        return lengths / median_scale(model, lengths)

    if start is None:
        return None
    parameters = _iterate(model, start, lambda at: weighting(standardized(at)))
    return Solution(parameters, standardized(parameters) <= _OUTLIER_SIGMAS)


def _iterate(model: Model, parameters: Array, weights_at: Weighting) -> Array:
    weights = weights_at(parameters)
    for _ in range(_MAX_ITERATIONS):
        parameters = refit(model, parameters, weights)
        before, weights = weights, weights_at(parameters)
        if np.abs(weights - before).max() < 1e-4:
            break
    return parameters


def _design_weights(design: Array) -> Array:
    """Weights that fall with the distance from the tightest three quarters of the rows (MCD)."""
    varying = np.ptp(design, axis=0) > 1e-9 * np.abs(design).max(axis=0)
    if not varying.any():
        return np.ones(len(design))
    design = design[:, varying] / design[:, varying].std(axis=0)
    distances = np.abs(design - np.median(design, axis=0)).sum(axis=1)
    for _ in range(10):
        core = design[smallest(distances, (3 * len(design) + 3) // 4)]
        centred, scatter = design - core.mean(axis=0), np.atleast_2d(np.cov(core.T))
        distances = np.sum(centred @ np.linalg.pinv(scatter, 1e-9) * centred, axis=1)
    usual = max(2.0 * float(np.median(distances)), 1e-300)
    return np.asarray(usual / np.maximum(distances, usual))
