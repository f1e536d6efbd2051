"""The Kalman equations, compiled, for a bank of Gaussians: means (k, n), covariances (k, n, n).

The EKF and both UKFs differ only in how they linearize. The unscented transform is written as a
slope plus a sum of squares, with no negative weight, so it cannot make a covariance indefinite.
It samples only the states that a function reads; the rest follow by regression, exactly.
"""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.fusion.models import (
    CLIMB,
    CTRV,
    MOTION_SIZE,
    NOISE_SIZE,
    TURN,
    V0,
    V1,
    YAW,
    Model,
    X,
    Y,
    Z,
)
from localization_nodes.fusion.observations import STEP, WEIGHTED_SUM, observe

EXTENDED, ADDITIVE, AUGMENTED = range(3)
SPREAD = math.sqrt(3.0)  # Of the sigma points, in standard deviations; matches a normal's kurtosis.
_DIFFERENCE = 1e-4
_TINY = 1e-12


@compiled
def cholesky(matrix: Array, size: int) -> Array:
    """The lower factor of the leading block. Pivots that rounding has eaten are floored."""
    lower = np.zeros((size, size))
    for j in range(size):
        pivot = matrix[j, j]
        for k in range(j):
            pivot -= lower[j, k] ** 2
        floor = _TINY + 1e-14 * abs(matrix[j, j])
        lower[j, j] = math.sqrt(max(pivot, floor))
        if pivot > floor:
            for i in range(j + 1, size):
                value = matrix[i, j]
                for k in range(j):
                    value -= lower[i, k] * lower[j, k]
                lower[i, j] = value / lower[j, j]
    return lower


@compiled
def _linearize(
    kind: int, model: Model, mean: Array, covariance: Array, sampled: int, given: Array, rows: int
) -> tuple[Array, Array, Array]:
    """Value, slope and the covariance that the slope leaves unexplained.

    The first `sampled` states get sigma points; the others, central differences.
    """
    size = len(mean)
    value, slope, rest = np.zeros(rows), np.zeros((rows, size)), np.zeros((rows, rows))
    if kind == WEIGHTED_SUM:
        for j in range(size):
            slope[0, j] = given[j]
            value[0] += given[j] * mean[j]
        return value, slope, rest
    lower, point = cholesky(covariance, sampled), mean.copy()
    ahead, behind, shift = np.zeros(rows), np.zeros(rows), np.zeros(rows)
    observe(kind, model, point, given, value)
    for j in range(size - 1, -1, -1):
        end = sampled if j < sampled else j + 1
        for side in range(2):
            for i in range(j, end):
                step = SPREAD * lower[i, j] if j < sampled else _DIFFERENCE
                point[i] = mean[i] + (1 - 2 * side) * step
            observe(kind, model, point, given, behind if side else ahead)
        for i in range(j, end):
            point[i] = mean[i]
        for r in range(rows):
            if j >= sampled:
                slope[r, j] = (ahead[r] - behind[r]) / (2 * _DIFFERENCE)
                continue
            along = (ahead[r] - behind[r]) / (2 * SPREAD)
            for i in range(j + 1, sampled):
                along -= slope[r, i] * lower[i, j]
            slope[r, j] = along / lower[j, j]
            ahead[r] = ((ahead[r] + behind[r]) / 2 - value[r]) / SPREAD
            shift[r] += ahead[r] / SPREAD
            for c in range(r + 1):
                rest[r, c] += ahead[r] * ahead[c]
    centre = max(2.0 - SPREAD**2 / max(sampled, 1), 0.0)  # beta - alpha squared
    for r in range(rows):
        value[r] += shift[r]
        for c in range(r + 1):
            rest[c, r] = rest[r, c] = rest[r, c] + centre * shift[r] * shift[c]
    return value, slope, rest


@compiled
def predict(
    means: Array,
    covariances: Array,
    model: Model,
    method: int,
    seconds: float,
    densities: Array,
    drift: Array,
) -> tuple[Array, Array, Array, Array]:
    """New means and covariances, the motion's slopes, and the share of each state that is kept.

    A row of `densities` serves each mode: the five noises per second, then the variance per metre
    along, across and up. A row of `drift` makes a state a Gauss-Markov process: its decay per
    second and per metre, and its variance.
    """
    count, size = means.shape
    core, wide = MOTION_SIZE, MOTION_SIZE + NOISE_SIZE
    new_means, new_covariances = means.copy(), covariances.copy()
    slopes, kept = np.zeros((count, core, core)), np.ones((count, size))
    mean, joint, given = np.zeros(wide), np.zeros((wide, wide)), np.full(1, seconds)
    sampled = 0 if method == EXTENDED else core if method == ADDITIVE else wide
    for k in range(count):
        old, new, density = covariances[k], new_covariances[k], densities[k % len(densities)]
        for i in range(core):
            mean[i] = means[k, i]
            for j in range(core):
                joint[i, j] = old[i, j]
        for i in range(NOISE_SIZE):
            joint[core + i, core + i] = density[i] * seconds
        value, slope, rest = _linearize(STEP, model, mean, joint, sampled, given, core)
        moved = np.zeros((core, size))
        for i in range(core):
            new_means[k, i] = value[i]
            for j in range(core):
                slopes[k, i, j] = slope[i, j]
                if slope[i, j] != 0.0:
                    for c in range(size):
                        moved[i, c] += slope[i, j] * old[j, c]
        for i in range(core):
            for j in range(i + 1):
                total = rest[i, j]
                for c in range(core):
                    total += moved[i, c] * slope[j, c]
                for c in range(core, wide):
                    total += slope[i, c] * joint[c, c] * slope[j, c]
                new[i, j] = new[j, i] = total
            for j in range(core, size):
                new[i, j] = new[j, i] = moved[i, j]
        metres = math.hypot(mean[V0], mean[V1]) * seconds
        _add_noise_within_step(model, new_means[k], new, density, seconds, metres)
        for i in range(size):
            if drift[i, 0] or drift[i, 1]:
                share = kept[k, i] = math.exp(-drift[i, 0] * seconds - drift[i, 1] * metres)
                new_means[k, i] *= share
                for j in range(size):
                    new[i, j] *= share
                    new[j, i] *= share
                new[i, i] += drift[i, 2] * (1.0 - share * share)
    return new_means, new_covariances, slopes, kept


@compiled
def _add_noise_within_step(
    model: Model, mean: Array, covariance: Array, density: Array, seconds: float, metres: float
) -> None:
    """Slip, and what one blow in mid-step lacks of continuous white noise."""
    cube = seconds**3 / 12
    along, across = density[NOISE_SIZE] * metres, density[NOISE_SIZE + 1] * metres
    if model[0] < CTRV:
        covariance[X, X] += density[0] * cube
        covariance[Y, Y] += density[1] * cube
    else:
        along, across = along + density[0] * cube, across + density[1] * cube
    cos, sin = math.cos(mean[YAW]), math.sin(mean[YAW])
    covariance[X, X] += along * cos * cos + across * sin * sin
    covariance[Y, Y] += along * sin * sin + across * cos * cos
    covariance[X, Y] = covariance[Y, X] = covariance[X, Y] + (along - across) * cos * sin
    covariance[Z, Z] += density[NOISE_SIZE + 2] * metres + density[CLIMB - V0] * cube
    covariance[YAW, YAW] += density[TURN - V0] * cube


@compiled
def correct(
    means: Array,
    covariances: Array,
    model: Model,
    method: int,
    kind: int,
    states: Array,
    given: Array,
    readings: Array,
    noise: Array,
    angle_row: int,
    freedom: float,
) -> tuple[Array, Array, Array]:
    """New means and covariances, and how each Gaussian fitted.

    `readings` has one row for all, or one for each. With `freedom` above 0, errors follow
    Student's t. A fit is: log-likelihood, squared Mahalanobis distance, the factor by which that
    widened the innovation's covariance, and per row, the squared residual and its variance.
    """
    count, size = means.shape
    rows, used = len(noise), len(states)
    new_means, new_covariances, fits = means.copy(), covariances.copy(), np.zeros((count, 5))
    mean, joint = np.zeros(used), np.zeros((used, used))
    for k in range(count):
        old, new = covariances[k], new_covariances[k]
        for i in range(used):
            mean[i] = means[k, states[i]]
            for j in range(used):
                joint[i, j] = old[states[i], states[j]]
        sampled = 0 if method == EXTENDED else used
        residual, slope, total = _linearize(kind, model, mean, joint, sampled, given, rows)
        gain = np.zeros((rows, size))
        for r in range(rows):
            residual[r] = readings[k % len(readings), r] - residual[r]
            if r == angle_row:
                residual[r] = (residual[r] + math.pi) % math.tau - math.pi
            for j in range(used):
                if slope[r, j] != 0.0:
                    for c in range(size):
                        gain[r, c] += slope[r, j] * old[states[j], c]
            for c in range(rows):
                total[r, c] += noise[r, c]
                for j in range(used):
                    total[r, c] += gain[r, states[j]] * slope[c, j]
            fits[k, 3] += residual[r] ** 2 / rows
            fits[k, 4] += total[r, r] / rows
        lower, distance = cholesky(total, rows), 0.0
        for r in range(rows):
            for j in range(r):
                residual[r] -= lower[r, j] * residual[j]
                for c in range(size):
                    gain[r, c] -= lower[r, j] * gain[j, c]
            residual[r] /= lower[r, r]
            for c in range(size):
                gain[r, c] /= lower[r, r]
            distance += residual[r] ** 2
            fits[k, 0] -= math.log(lower[r, r])
        widening, penalty = 1.0, distance
        if freedom > 0:
            widening = max(1.0, (freedom + distance) / (freedom + rows))
            penalty = (freedom + rows) * math.log1p(distance / freedom)
        fits[k, 0] -= penalty / 2
        fits[k, 1], fits[k, 2] = distance, widening
        for r in range(rows):
            for i in range(size):
                new_means[k, i] += gain[r, i] * residual[r] / widening
                for j in range(size):
                    new[i, j] -= gain[r, i] * gain[r, j] / widening
        for i in range(size):
            new[i, i] = max(new[i, i], 0.0)
            for j in range(i):
                new[j, i] = new[i, j]
    return new_means, new_covariances, fits
