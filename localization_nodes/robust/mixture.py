"""A mixture of inliers and outliers, fitted by expectation-maximization (EM).

Inliers' residuals follow Student's t, since real noise has long tails; outliers fall anywhere. The
noise, the share of each population and the parameters are found together.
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

_STUDENT_DOF = 4.0  # Degrees of freedom of the inliers' distribution.
_MAX_EM_ITERATIONS = 8
_RELABELLED_SHARE = 0.05


@compiled
def _expectation_step(
    squared: Array,
    variances: Array,
    weights: Array,
    odds: Array,
    noise: float,
    dimension: int,
    outlier_dimension: int,
) -> tuple[Array, Array, float]:
    """Each observation's probability of being an inlier, its next weight, and the next noise.

    Residuals are leave-one-out, so that a point of high leverage cannot hide its error.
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
            (dimension - outlier_dimension) * math.log(max(standard, 1.0))
            - outlier_dimension * math.log(variance)
            - (_STUDENT_DOF + dimension) * math.log(1.0 + standard / _STUDENT_DOF)
        )
        probabilities[i] = 1.0 - 1.0 / (1.0 + odds[i] * math.exp(log_ratio))
        next_weights[i] = probabilities[i] * (_STUDENT_DOF + dimension) / (_STUDENT_DOF + standard)
        scatter += next_weights[i] * standard
        mass += next_weights[i] * dimension
    return probabilities, next_weights, noise * scatter / mass


def fit_mixture(model: Model, parameters: Array, inliers: Array) -> Solution | None:
    """Refine a consensus, and decide on every observation."""
    if inliers.sum() <= model.sample_size:
        return None
    half, power, floor = model.dimension / 2, model.outlier_dimension, model.resolution**2
    densities = (
        2
        * math.gamma(_STUDENT_DOF / 2 + half)
        / (math.gamma(_STUDENT_DOF / 2) * math.gamma(half) * _STUDENT_DOF**half)
    ) * (model.outlier_range**power / power)
    noise = max(median(model.lengths(parameters)[inliers]) ** 2 / model.dimension, floor)
    probabilities = weights = inliers.astype(float)
    for iteration in range(_MAX_EM_ITERATIONS):
        changed = np.count_nonzero((probabilities > 0.5) != inliers)
        if iteration == 0 or (iteration == 2 and changed > _RELABELLED_SHARE * inliers.sum()):
            prior_odds = model.prior_odds(probabilities > 0.5) * np.ones(len(model))
        residuals, jacobian = model.linearize(parameters)
        step, whitener = normal_equations(residuals, jacobian, weights)
        if not math.isfinite(step @ step):
            return None
        parameters, before = model.retract(parameters, step), probabilities
        members = probabilities.sum()
        probabilities, weights, noise = _expectation_step(
            model.squared(parameters[None], model.data)[0],
            prediction_variances(jacobian, whitener),
            weights,
            prior_odds * (densities * (members + 1) / (len(model) - members + 1)),
            noise,
            model.dimension,
            power,
        )
        noise = max(noise, floor)
        if iteration >= 2 and np.abs(probabilities - before).max() < 0.1:
            break
    return Solution(parameters, probabilities > 0.5)
