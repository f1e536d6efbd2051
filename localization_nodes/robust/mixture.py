"""Tells inliers from outliers by which of two populations explains each observation better.

Inliers' residuals follow Student's t, since real noise has long tails; outliers fall anywhere. The
noise, the share of each population and the parameters are found together, by expectation and
maximization.
"""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.robust.least_squares import (
    median,
    normal_equations,
    prediction_variances,
)
from localization_nodes.robust.model import Model, Solution

_TAIL = 4.0  # Degrees of freedom of the inliers' distribution.
_ROUNDS = 8
_NOTABLE_CHANGE = 0.05


@compiled
def _expect(
    squared: Array,
    variances: Array,
    weights: Array,
    odds: Array,
    noise: float,
    dimension: int,
    chance_power: int,
) -> tuple[Array, Array, float]:
    """Each observation's probability of being an inlier, its next weight, and the next noise.

    An observation is judged by a fit made without it, so that it cannot vouch for itself.
    """
    probabilities, next_weights = np.zeros(len(squared)), np.zeros(len(squared))
    scatter, mass = 0.0, 1e-300
    for i in range(len(squared)):
        redundancy = max(1.0 - weights[i] * variances[i], 1e-3)
        variance = noise * (1.0 + variances[i] / redundancy)
        standard = squared[i] / (redundancy * redundancy * variance)
        if not standard < 1e30:
            continue
        log_ratio = 0.5 * (
            (dimension - chance_power) * math.log(max(standard, 1.0))
            - chance_power * math.log(variance)
            - (_TAIL + dimension) * math.log(1.0 + standard / _TAIL)
        )
        probabilities[i] = 1.0 - 1.0 / (1.0 + odds[i] * math.exp(log_ratio))
        next_weights[i] = probabilities[i] * (_TAIL + dimension) / (_TAIL + standard)
        scatter += next_weights[i] * standard
        mass += next_weights[i] * dimension
    return probabilities, next_weights, noise * scatter / mass


def separate(model: Model, parameters: Array, inliers: Array) -> Solution | None:
    """Refine a consensus, and decide on every observation."""
    if inliers.sum() <= model.sample_size:
        return None
    half, power, floor = model.dimension / 2, model.chance_power, model.resolution**2
    densities = (
        2 * math.gamma(_TAIL / 2 + half) / (math.gamma(_TAIL / 2) * math.gamma(half) * _TAIL**half)
    ) * (model.reach**power / power)
    noise = max(median(model.lengths(parameters)[inliers]) ** 2 / model.dimension, floor)
    probabilities = weights = inliers.astype(float)
    for turn in range(_ROUNDS):
        changed = np.count_nonzero((probabilities > 0.5) != inliers)
        if turn == 0 or (turn == 2 and changed > _NOTABLE_CHANGE * inliers.sum()):
            plausibility = model.plausibility(probabilities > 0.5) * np.ones(len(model))
        residuals, jacobian = model.linearize(parameters)
        step, whitener = normal_equations(residuals, jacobian, weights)
        if not math.isfinite(step @ step):
            return None
        parameters, before = model.retract(parameters, step), probabilities
        members = probabilities.sum()
        probabilities, weights, noise = _expect(
            model.squared(parameters[None], model.data)[0],
            prediction_variances(jacobian, whitener),
            weights,
            plausibility * (densities * (members + 1) / (len(model) - members + 1)),
            noise,
            model.dimension,
            power,
        )
        noise = max(noise, floor)
        if turn >= 2 and np.abs(probabilities - before).max() < 0.1:
            break
    return Solution(parameters, probabilities > 0.5)
