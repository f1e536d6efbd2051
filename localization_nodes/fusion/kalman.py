"""The Kalman equations, compiled, in place, for means (k, n) and covariances (k, n, n).

The EKF and both UKFs differ only in how they linearize. The unscented transform is written as a
slope plus a sum of squares, with no negative weight, so it cannot make a covariance indefinite.
It samples only the states that a function reads; the rest follow by regression, exactly.
Arrays with a row for each mode serve Gaussian k with row k modulo their length.
"""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.fusion.models import CTRV, INERTIAL, NOISE_SIZE, V0, V1, YAW, Model, Z
from localization_nodes.fusion.observations import LINEAR, POSE, STEP, WHEEL_VELOCITY, evaluate

EXTENDED, ADDITIVE, AUGMENTED = range(3)
LIKELIHOOD, CHI2, INFLATION, RESIDUAL, VARIANCE = range(5)  # The columns of a fit.
SPREAD = math.sqrt(3.0)  # Of the sigma points, in standard deviations; matches a normal's kurtosis.
_DIFFERENCE = 1e-6
_TINY = 1e-12


@compiled
def _cholesky(matrix: Array, size: int) -> None:
    """The lower factor of the leading block, in place. Pivots eaten by rounding are floored."""
    for j in range(size):
        pivot = matrix[j, j]
        floor = _TINY + 1e-14 * abs(pivot)
        for k in range(j):
            pivot -= matrix[j, k] ** 2
        matrix[j, j] = math.sqrt(max(pivot, floor))
        for i in range(j + 1, size):
            value = matrix[i, j]
            for k in range(j):
                value -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = value / matrix[j, j] if pivot > floor else 0.0


@compiled
def linearize(
    kind: int,
    model: Model,
    method: int,
    mean: Array,
    covariance: Array,
    states: Array,
    given: Array,
    rows: int,
) -> tuple[Array, Array, Array]:
    """Value, slope, and the covariance that the slope leaves unexplained."""
    size = len(states)
    value, slope, rest = np.zeros(rows), np.zeros((rows, size)), np.zeros((rows, rows))
    if kind == LINEAR:
        return value, slope, rest
    most = 1 + size * (1 if method == EXTENDED else 2)
    points, out = np.empty((most, size)), np.empty((most, rows))
    for j in range(size):
        for point in range(most):
            points[point, j] = mean[states[j]]
    if method == EXTENDED:
        first, count = Z + 1 if kind == STEP else 0, 1  # No step depends on the position.
        for j in range(first, size):
            if covariance[states[j], states[j]] > 0:
                points[count, j] += _DIFFERENCE
                count += 1
        evaluate(kind, model, points, count, given, out)
        count = 1
        for j in range(first, size):
            if covariance[states[j], states[j]] > 0:
                step = points[count, j] - points[0, j]
                for r in range(rows):
                    slope[r, j] = (out[count, r] - out[0, r]) / step
                count += 1
        for r in range(rows):
            value[r] = out[0, r]
        return value, slope, rest
    lower = np.empty((size, size))
    for i in range(size):
        for j in range(size):
            lower[i, j] = covariance[states[i], states[j]]
    _cholesky(lower, size)
    for j in range(size):
        for i in range(j, size):
            points[1 + 2 * j, i] += SPREAD * lower[i, j]
            points[2 + 2 * j, i] -= SPREAD * lower[i, j]
    evaluate(kind, model, points, most, given, out)
    for j in range(size - 1, -1, -1):
        for r in range(rows):
            ahead, behind = out[1 + 2 * j, r], out[2 + 2 * j, r]
            along = (ahead - behind) / (2 * SPREAD)
            for i in range(j + 1, size):
                along -= slope[r, i] * lower[i, j]
            slope[r, j] = along / lower[j, j]
            bend = out[1 + 2 * j, r] = ((ahead + behind) / 2 - out[0, r]) / SPREAD
            value[r] += bend / SPREAD
            for c in range(r + 1):
                rest[r, c] += bend * out[1 + 2 * j, c]
    centre = max(2.0 - SPREAD**2 / size, 0.0)  # beta - alpha squared
    for r in range(rows):
        for c in range(r + 1):
            rest[c, r] = rest[r, c] = rest[r, c] + centre * value[r] * value[c]
    for r in range(rows):
        value[r] += out[0, r]
    return value, slope, rest


@compiled
def transform(
    means: Array,
    covariances: Array,
    model: Model,
    method: int,
    kind: int,
    states: Array,
    given: Array,
    first: int,
    rows: int,
    noise: Array,
) -> Array:
    """Write a function's value to the states from `first` on, or add it if it is the STEP.

    `noise` is the variance that white noise adds to each state, evenly over the step. Returns the
    slopes of the new states.
    """
    count, size = means.shape
    used = len(states)
    slopes, moved = np.empty((count, rows, used)), np.empty((rows, size))
    for k in range(count):
        mean, covariance, added = means[k], covariances[k], noise[k % len(noise)].copy()
        if method == AUGMENTED and kind == STEP:  # The sigma points carry half of the noise.
            for j in range(V0, V0 + NOISE_SIZE):
                covariance[j, j] += added[j] / 2
        value, slope, rest = linearize(
            kind, model, method, mean, covariance, states, given[k % len(given)], rows
        )
        if kind == STEP:
            for j in range(rows):
                early = 0.5 if method == AUGMENTED and j >= V0 else 0.0
                for r in range(rows):
                    effect = slope[r, j] * added[j]
                    if effect != 0.0:
                        rest[r, j] += effect * (0.5 - early)
                        rest[j, r] += effect * (0.5 - early)
                        for c in range(rows):
                            rest[r, c] += effect * slope[c, j] * (1 / 3 - early)
                added[j] *= 1.0 - early
            for r in range(rows):
                value[r] += mean[r]
                slope[r, r] += 1.0
        for r in range(rows):
            mean[first + r] = value[r]
            for c in range(size):
                moved[r, c] = 0.0
            for j in range(used):
                weight = slopes[k, r, j] = slope[r, j]
                if weight != 0.0:
                    source = states[j]
                    for c in range(size):
                        moved[r, c] += weight * covariance[source, c]
        for r in range(rows):
            for c in range(size):
                covariance[first + r, c] = covariance[c, first + r] = moved[r, c]
        for r in range(rows):
            for c in range(r + 1):
                total = rest[r, c]
                for j in range(used):
                    total += moved[r, states[j]] * slope[c, j]
                covariance[first + r, first + c] = covariance[first + c, first + r] = total
        for j in range(size):
            covariance[j, j] += added[j]
    return slopes


@compiled
def correct(
    means: Array,
    covariances: Array,
    model: Model,
    method: int,
    kind: int,
    states: Array,
    given: Array,
    summed: Array,
    weights: Array,
    reading: Array,
    noise: Array,
    factors: Array,
    angle_row: int,
    freedom: float,
    gate: float,
    held: Array,
    modes: int,
) -> Array:
    """The update by a reading of a function of `states`, plus `weights` times the `summed` states.

    Rows of the reading that are NaN are left out. Each mode has its factor on the noise, and takes
    no notice if that is infinite. With `freedom` above 0, errors follow Student's t. A chi-square
    above `gate` changes nothing, and `held` states are only considered (Schmidt). A fit is the
    log-likelihood, the chi-square, the factor by which that inflated the innovation's covariance,
    and per row the squared residual and its variance.
    """
    count, size = means.shape
    present, rows = np.empty(len(reading), np.int64), 0
    for r in range(len(reading)):
        if not math.isnan(reading[r]):
            present[rows], rows = r, rows + 1
    fits, free = np.zeros((count, 5)), np.ones(size)
    for j in held:
        free[j] = 0.0
    gain, total, residual = np.empty((rows, size)), np.empty((rows, rows)), np.empty(rows)
    turns, hypothesis = 0.0, -1
    for k in range(count):
        mean, covariance, factor = means[k], covariances[k], factors[k % len(factors)]
        if math.isinf(factor) or not rows:
            continue
        value, slope, rest = linearize(
            kind, model, method, mean, covariance, states, given, len(reading)
        )
        for r in range(rows):
            row = present[r]
            residual[r] = reading[row] - value[row]
            for c in range(size):
                gain[r, c] = 0.0
            for j in range(len(states) + len(summed)):
                if j < len(states):
                    source, weight = states[j], slope[row, j]
                else:
                    source, weight = summed[j - len(states)], weights[row, j - len(states)]
                    residual[r] -= weight * mean[source]
                if weight != 0.0:
                    for c in range(size):
                        gain[r, c] += weight * covariance[source, c]
            if row == angle_row:
                # Modes are merged, so they must not take an angle for different numbers of turns.
                if k // modes != hypothesis:
                    turns, hypothesis = np.rint(residual[r] / math.tau), k // modes
                residual[r] -= turns * math.tau
            for c in range(r + 1):
                entry = rest[row, present[c]] + factor * noise[row, present[c]]
                for j in range(len(states)):
                    entry += gain[r, states[j]] * slope[present[c], j]
                for j in range(len(summed)):
                    entry += gain[r, summed[j]] * weights[present[c], j]
                total[r, c] = entry
            fits[k, RESIDUAL] += residual[r] ** 2 / rows
            fits[k, VARIANCE] += total[r, r] / rows
        _cholesky(total, rows)
        chi2 = 0.0
        for r in range(rows):
            for j in range(r):
                residual[r] -= total[r, j] * residual[j]
                for c in range(size):
                    gain[r, c] -= total[r, j] * gain[j, c]
            residual[r] /= total[r, r]
            for c in range(size):
                gain[r, c] /= total[r, r]
            chi2 += residual[r] ** 2
            fits[k, LIKELIHOOD] -= math.log(total[r, r])
        inflation, penalty = 1.0, chi2
        if freedom > 0:
            inflation = max(1.0, (freedom + chi2) / (freedom + rows))
            penalty = (freedom + rows) * math.log1p(chi2 / freedom)
        fits[k, LIKELIHOOD] -= penalty / 2
        fits[k, CHI2], fits[k, INFLATION] = chi2, inflation
        if not chi2 < gate:
            continue
        east, north, yaw = mean[V0], mean[V1], mean[YAW]
        for r in range(rows):
            for i in range(size):
                share = gain[r, i] / inflation
                if share == 0.0:
                    continue
                mean[i] += free[i] * share * residual[r]
                if free[i]:
                    for j in range(size):
                        covariance[i, j] -= share * gain[r, j]
                else:
                    for j in range(size):
                        covariance[i, j] -= share * gain[r, j] * free[j]
                covariance[i, i] = max(covariance[i, i], 0.0)
        turn = mean[YAW] - yaw
        is_tied = model[0] == INERTIAL and model[1] and kind == POSE and abs(turn) < 1.0
        if is_tied:  # The wheels fix the speed, so a correction of the heading must not stretch it.
            mean[V0] += east * (math.cos(turn) - 1) - north * (math.sin(turn) - turn)
            mean[V1] += north * (math.cos(turn) - 1) + east * (math.sin(turn) - turn)
        if is_tied or (kind == WHEEL_VELOCITY and model[0] < CTRV):
            _turn_with_heading(covariance, mean[V0] - east, mean[V1] - north)
    return fits


@compiled
def _turn_with_heading(covariance: Array, east: float, north: float) -> None:
    """A change of velocity that was measured along the body is as uncertain as the heading.

    This is the invariant EKF's reset. Without it, the next reading would seem to show the heading.
    """
    for c in range(len(covariance)):
        covariance[V0, c] -= north * covariance[YAW, c]
        covariance[V1, c] += east * covariance[YAW, c]
    for r in range(len(covariance)):
        covariance[r, V0] -= north * covariance[r, YAW]
        covariance[r, V1] += east * covariance[r, YAW]


@compiled
def merge(means: Array, covariances: Array, shares: Array) -> tuple[Array, Array]:
    """The moments of a mixture."""
    count, size = means.shape
    mean, covariance, apart = np.zeros(size), np.zeros((size, size)), np.empty(size)
    for k in range(count):
        for i in range(size):
            mean[i] += shares[k] * (means[k, i] - means[0, i])
    for i in range(size):
        mean[i] += means[0, i]
    for k in range(count):
        share = shares[k]
        if share > 0:
            for i in range(size):
                apart[i] = means[k, i] - mean[i]
            for i in range(size):
                for j in range(size):
                    covariance[i, j] += share * (covariances[k, i, j] + apart[i] * apart[j])
    return mean, covariance


@compiled
def interact(means: Array, covariances: Array, shares: Array, kept: Array) -> None:
    """The IMM's mixing: each mode keeps a share of itself, and takes the rest from the mixture."""
    count, size = means.shape
    mean, covariance = merge(means, covariances, shares)
    apart = np.empty(size)
    for k in range(count):
        own, taken = kept[k], 1.0 - kept[k]
        for i in range(size):
            apart[i] = mean[i] - means[k, i]
            means[k, i] += taken * apart[i]
        for i in range(size):
            for j in range(size):
                shared = (covariance[i, j] + covariance[j, i]) / 2 + own * apart[i] * apart[j]
                covariances[k, i, j] = own * covariances[k, i, j] + taken * shared
