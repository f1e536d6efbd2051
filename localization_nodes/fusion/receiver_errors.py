"""The parts of a GNSS receiver's error, and how they change.

A fix's error is not white. Its parts are jitter; a quick part that wanders roughly and drifts
smoothly, as a receiver's own filter makes it; a slow part that no other sensor can see; and, in one
mode, multipath that jumps.
"""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.fusion.measurements import LocalFix, Triple
from localization_nodes.fusion.noise import NoiseModes
from localization_nodes.fusion.state import State

# Metres along each axis for a receiver that states none. Then 95% of its errors are within
# about 13 m, between the GPS performance standard's global and worst-site bounds.
TYPICAL_SIGMA = 4.5
# Each part's first share of the stated accuracy, and the seconds over which the quick ones last.
JITTER_SHARE, WANDER_SHARE, DRIFT_SHARE, SLOW_SHARE = 0.3, 0.4, 0.5, 0.7
QUICK_SECONDS, DRIFT_SECONDS = 60.0, 10.0
HEIGHT_SHARE = 0.3  # Of the quick part in height: no other sensor knows a hill much better.
# Shares of an error's variance: an estimate whose square is that large is halved.
ERROR_SHRINKAGE, LATENCY_SHRINKAGE = 0.2, 0.3
MOST_HASTE = 5.0
# The states: four errors east, north and up, the latency, the lever arm, and one that stays zero.
QUICK, DRIFT, SLOW, MULTIPATH, LATENCY, LEVER, ZERO = 0, 3, 6, 9, 12, 13, 16
SUMS = np.kron([[1.0, 0.0, 1.0, 1.0]], np.eye(6, 3))
AXES = np.arange(3)


def stated_accuracy(fix: LocalFix) -> tuple[Triple, bool]:
    """East, north and up, and False if a typical one has to stand in."""
    east, north, up = fix.sigma or (0.0, 0.0, 0.0)
    is_stated = 1e-4 < east < 1e4 and 1e-4 < north < 1e4
    if not is_stated:
        east = north = TYPICAL_SIGMA
    up = up if is_stated and 1e-4 < up < 1e4 else east + north
    return (max(east, 0.005), max(north, 0.005), max(up, 0.005)), is_stated


def error_transition(
    modes: NoiseModes,
    name: str,
    sigma: Array,
    seconds: float,
    jump: float,
    slow_variance: float,
    roughness: float,
) -> tuple[Array, Array]:
    """For each mode, the slopes and noise of the four errors, which are Gauss-Markov processes.

    `jump` is the multipath in units of the accuracy, and `roughness` its steps' mean square.
    """
    variances = sigma**2
    wander, drift = modes.factors(f"{name} wander"), modes.factors(f"{name} drift")
    # Livelier fixes are not much worse ones: their errors mostly come and go faster.
    haste = min(max(1.0, wander[0] ** 0.5, drift[0] ** 0.25), MOST_HASTE)
    quick_rate, drift_rate = haste / QUICK_SECONDS, haste / DRIFT_SECONDS
    quick, kept = math.exp(-seconds * quick_rate), math.exp(-seconds * drift_rate)
    # The slow part moves a hundredth as much as the quick one.
    slow = math.exp(-seconds / QUICK_SECONDS * min(wander[0], 1.0) / 100.0)
    # A small jump fades. A large one holds until it ends, and is weighed by its size instead.
    faded = math.exp(-seconds / QUICK_SECONDS / (1.0 + (jump / 2) ** 4))
    parts = np.diag([quick, kept, slow, faded])
    parts[0, 1] = (quick - kept) / (drift_rate - quick_rate)
    # The noise is what keeps the stationary covariance as it is.
    steady = np.array([[1.0, quick_rate], [quick_rate, quick_rate * (quick_rate + drift_rate)]])
    renewed = steady - parts[:2, :2] @ steady @ parts[:2, :2].T
    noise, is_multipath = np.zeros((len(wander), 4, 4)), modes.indicator(f"{name} multipath")
    noise[:, :2, :2] = drift[:, None, None] * (DRIFT_SHARE**2 / haste**3 * renewed)
    noise[:, 0, 0] += wander * (WANDER_SHARE**2 / haste * (1 - quick**2))
    noise[:, 2, 2] = slow_variance / variances[0] * (1 - slow**2)
    noise[:, 3, 3] = is_multipath * roughness / variances[0]
    slopes = np.tile(parts, (len(wander), 1, 1))
    slopes[modes.names.index(f"{name} clear"), 3, 3] = 0.0
    slopes = slopes[:, :, None, :, None] * np.eye(3)[:, None]
    noise = noise[:, :, None, :, None] * np.diag(variances)[:, None]
    noise[:, :2, 2, :2, 2] *= HEIGHT_SHARE**2
    return slopes.reshape(-1, 12, 12), noise.reshape(-1, 12, 12)


def insignificant_errors(state: State, mean: Array, covariance: Array) -> tuple[Array, float]:
    """The metres and the latency that a receiver's states hold, but that are left in its track.

    Receivers are mostly better than a Gaussian prior allows, and now and then far worse. So a small
    estimate is mostly the odometry's own error, and is shrunk (James and Stein). No fix is stamped
    before it is valid, so a latency below zero is the odometry's too.
    """
    (first,) = state.receivers
    error, latency = mean[first + QUICK + AXES], float(mean[first + LATENCY])
    if max(state.wheels_until, state.vision_until, state.imu_until) == -math.inf:
        return error, latency  # Nothing has ever told a smooth error from motion.
    variances = covariance.diagonal()[first:]
    east, north, up = ERROR_SHRINKAGE * variances[QUICK + AXES] + 1e-12
    plan, late = east + north, LATENCY_SHRINKAGE * variances[LATENCY] + 1e-12
    shares = plan / (plan + error[:2] @ error[:2]), up / (up + error[2] ** 2)
    return error * np.repeat(shares, (2, 1)), latency * late / (late + max(latency, 0.0) ** 2)
