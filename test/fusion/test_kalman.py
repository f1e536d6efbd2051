"""The filter's mathematics against integrators, numerical derivatives and filterpy."""

import math

import numpy as np
import pytest
from filterpy.kalman import (
    IMMEstimator,
    KalmanFilter,
    MerweScaledSigmaPoints,
    unscented_transform,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from scipy.stats import multivariate_t

from localization_nodes.fusion import kalman
from localization_nodes.fusion.mixture import CORE, GaussianMixture, Observation, weighted_sum
from localization_nodes.fusion.models import (
    ACT,
    CORE_SIZE,
    CTRA,
    CTRV,
    CV,
    CV3D,
    GRAVITY,
    INERTIAL,
    MODELS,
    MOVING_SIZE,
    PITCH,
    ROLL,
    V0,
    V1,
    YAW,
    X,
    Y,
)
from localization_nodes.fusion.observations import POSE, STEP
from localization_nodes.fusion.smoother import Tape, retrace
from localization_nodes.fusion.state import UNMOUNTED

METHODS = [kalman.EXTENDED, kalman.ADDITIVE, kalman.AUGMENTED]


def moving(turn):
    return np.array([1.0, 2.0, 3.0, 0.0, 0.1, 0.7, 2.0, 0.3, 0.2, turn, 0.5, *[0.0] * 5])


def gaussian(mean, covariance=None, method=kalman.EXTENDED):
    covariance = np.zeros((len(mean),) * 2) if covariance is None else covariance
    return GaussianMixture(method, 1, mean[None].copy(), covariance[None].copy())


def predict(mixture, kind, seconds, densities=0.0, inputs=(0.0,) * 4):
    noise = np.atleast_2d(densities * np.ones(mixture.size)) * seconds
    states, given = np.arange(mixture.size), np.array([[seconds, *inputs]])
    mixture.transform((kind, 1, 1, 0), STEP, states, given, range(MOVING_SIZE), noise)
    return mixture.means[0]


@pytest.mark.parametrize("kind", MODELS.values())
@pytest.mark.parametrize("turn", [0.0, 1e-12, 1e-5, 0.0157, 0.0159, -0.9])
def test_models_solve_their_differential_equations(kind, turn):
    def rates(_, s):
        velocity = complex(s[6], s[7]) * (np.exp(1j * s[5]) if kind >= CTRV else 1)
        change = 1j * s[9] * velocity if kind == ACT else complex(s[10] * (kind == CTRA))
        return [velocity.real, velocity.imag, s[8], 0, 0, s[9], change.real, change.imag, *[0] * 8]

    start = moving(turn) * (np.arange(CORE_SIZE) != PITCH)
    expected = solve_ivp(rates, (0, 2), start, rtol=1e-11, atol=1e-12).y[:, -1]
    np.testing.assert_allclose(predict(gaussian(start), kind, 2.0), expected, atol=1e-8)


def test_the_strapdown_step_follows_a_tumbling_body():
    rates, force = np.array([0.3, -0.9, 0.5]), np.array([1.0, -2.0, 9.0])
    bias, mount = np.array([0.01, 0.02, -0.03, 0.1, 0.2, -0.3]), np.array([0.02, -0.05, 0.04])
    start = Rotation.from_euler("z", 0.7)

    def derivative(time, s):
        turned = start * Rotation.from_rotvec(rates * time)
        return [*s[3:], *(turned.apply(force) - (0, 0, GRAVITY))]

    expected = solve_ivp(derivative, (0, 2), [1, 2, 3, 2.0, 0.3, 0.2], rtol=1e-9).y[:, -1]
    mixture = gaussian(np.r_[moving(0.0) * (np.arange(CORE_SIZE) != PITCH), bias, mount])
    felt = Rotation.from_rotvec(-mount).apply([rates, force]).ravel() + bias
    for _ in range(100):  # It pitches through the vertical, where Euler angles would fail.
        state = predict(mixture, INERTIAL, 0.02, inputs=(1.0, *felt))
    np.testing.assert_allclose(state[[0, 1, 2, 6, 7, 8]], expected, atol=2e-3)
    angles = mixture.values((INERTIAL, 0, 0, 1), POSE, CORE, UNMOUNTED, 6)[0, ROLL : YAW + 1]
    error = Rotation.from_euler("xyz", angles).inv() * start * Rotation.from_rotvec(2 * rates)
    assert error.magnitude() < 2e-4


@pytest.mark.parametrize("method", METHODS)
def test_noise_does_not_depend_on_the_length_of_a_step(method):
    def after(steps):
        mixture = gaussian(np.zeros(CORE_SIZE), 1e-12 * np.eye(CORE_SIZE), method)
        for _ in range(steps):
            predict(mixture, CV3D, 2 / steps, 0.3 * np.isin(CORE, (X, V0, V1, V1 + 1)))
        return mixture.covariances[0]

    np.testing.assert_allclose(after(1), after(16), atol=1e-5)
    assert after(1)[Y, Y] == pytest.approx(0.3 * 2**3 / 3)


def test_the_unscented_prediction_is_filterpys():
    root = 0.12 * np.random.default_rng(0).standard_normal((CORE_SIZE, CORE_SIZE))
    mixture = gaussian(moving(0.4), root @ root.T, kalman.ADDITIVE)
    points = MerweScaledSigmaPoints(CORE_SIZE, kalman.SPREAD / CORE_SIZE**0.5, 2.0, 0.0)
    before = points.sigma_points(moving(0.4), root @ root.T)
    sigmas = [predict(gaussian(point), CTRA, 1.0) for point in before]
    mean, covariance = unscented_transform(np.array(sigmas), points.Wm, points.Wc)
    np.testing.assert_allclose(predict(mixture, CTRA, 1.0), mean, atol=1e-9)
    np.testing.assert_allclose(mixture.covariances[0], covariance, atol=1e-8)


def linear_peer(density, step=0.5, variance=0.8):
    peer = KalmanFilter(4, 2)
    peer.F = np.kron([[1, step], [0, 1]], np.eye(2))
    peer.Q = density * np.kron([[step**3 / 3, step**2 / 2], [step**2 / 2, step]], np.eye(2))
    peer.H, peer.R, peer.P, peer.x = np.eye(2, 4), variance * np.eye(2), 9 * np.eye(4), np.zeros(4)
    return peer


LINEAR_STATES = [X, Y, V0, V1]
FIXES = np.random.default_rng(1).standard_normal((30, 2)).cumsum(axis=0)


def linear_mixture(method=kalman.EXTENDED):
    return gaussian(np.zeros(CORE_SIZE), np.diag(9.0 * np.isin(CORE, LINEAR_STATES)), method)


def fix_at(place):
    return Observation(POSE, CORE, UNMOUNTED, np.r_[place, [math.nan] * 4], 0.8 * np.eye(6))


def assert_moments(moments, mean, covariance, atol=1e-5):
    np.testing.assert_allclose(moments[0][LINEAR_STATES], mean, atol=atol)
    own = moments[1][np.ix_(LINEAR_STATES, LINEAR_STATES)]
    np.testing.assert_allclose(own, covariance, atol=atol)


@pytest.mark.parametrize("method", METHODS)
def test_filters_and_smoother_agree_with_filterpy_on_a_linear_problem(method):
    peer = linear_peer(0.3)
    means, covariances, *_ = peer.batch_filter(FIXES)
    smoothed, smoothed_covariances, *_ = peer.rts_smoother(means, covariances)
    mixture, tape = linear_mixture(method), Tape()
    tape.rewind(mixture)
    mixture.recorder = tape
    for fix in FIXES:
        predict(mixture, CV, 0.5, 0.3 * np.isin(CORE, (V0, V1)))
        mixture.correct((CV, 0, 0, 0), fix_at(fix))
    moments = mixture.moments()
    assert_moments(moments, means[-1], covariances[-1])
    for transition in reversed(tape.transitions[1:]):
        moments = retrace(transition, *moments)
    assert_moments(moments, smoothed[0], smoothed_covariances[0], atol=1e-4)


def test_interacting_modes_are_filterpys_imm():
    densities, priors, stay = np.array([0.1, 1.0, 3.0]), np.array([0.5, 0.3, 0.2]), 0.7
    chances = stay * np.eye(3) + (1 - stay) * priors
    peer = IMMEstimator([linear_peer(each) for each in densities], priors, chances)
    mixture = linear_mixture()
    for prior in priors[1:]:
        mixture.add_mode(prior / priors[0])
    for fix in FIXES[:12]:
        peer.predict()
        peer.update(fix)
        mixture.interact(priors, stay)
        predict(mixture, CV, 0.5, np.outer(densities, np.isin(CORE, (V0, V1))))
        mixture.weigh(mixture.correct((CV, 0, 0, 0), fix_at(fix))[:, kalman.LIKELIHOOD])
    np.testing.assert_allclose(mixture.shares()[0], peer.mu, atol=1e-6)
    assert_moments(mixture.moments(), peer.x, peer.P)


def test_heavy_tails_are_students():
    def likelihood(place):
        fits = linear_mixture().correct((CV, 0, 0, 0), fix_at(place)._replace(freedom=4.0))
        return fits[0, kalman.LIKELIHOOD]

    student = multivariate_t(shape=9.8 * np.eye(2), df=4)
    expected = student.logpdf((30, -7)) - student.logpdf((1, 0))
    assert likelihood((30, -7)) - likelihood((1, 0)) == pytest.approx(expected)


def test_a_held_state_keeps_its_value_and_the_covariance_stays_true():
    root = np.random.default_rng(2).standard_normal((CORE_SIZE, CORE_SIZE))
    prior, slope = root @ root.T, np.isin(CORE, (X, V0)).astype(float)
    mixture = gaussian(np.zeros(CORE_SIZE), prior)
    mixture.correct((CV, 0, 0, 0), weighted_sum({X: 1.0, V0: 1.0}, 2.0, 0.5), np.array([V0]))
    gain = prior @ slope / (slope @ prior @ slope + 0.5) * (CORE != V0)
    kept = np.eye(CORE_SIZE) - np.outer(gain, slope)  # Joseph's form holds for any gain.
    np.testing.assert_allclose(mixture.means[0], 2.0 * gain, atol=1e-12)
    expected = kept @ prior @ kept.T + 0.5 * np.outer(gain, gain)
    np.testing.assert_allclose(mixture.covariances[0], expected, atol=1e-10)


@settings(deadline=None)
@given(st.sampled_from(METHODS), st.integers(0, 1000), st.integers(1, CORE_SIZE))
def test_covariances_stay_positive_under_abuse(method, seed, rank):
    random = np.random.default_rng(seed)
    sizes = 10 ** random.uniform(-5, 2, (CORE_SIZE, 1)) * (CORE < MOVING_SIZE)[:, None]
    root = sizes * random.standard_normal((CORE_SIZE, rank))
    mixture = gaussian(moving(1.0), root @ root.T, method)
    for _ in range(10):
        predict(mixture, CTRA, 10 ** random.uniform(-4, 0), 1e-3 * (CORE < MOVING_SIZE))
        mixture.correct((CTRA, 0, 0, 0), weighted_sum({int(random.integers(10)): 1.0}, 0.0, 1e-8))
        values = np.linalg.eigvalsh(mixture.covariances[0])
        assert values[0] > -1e-9 * max(values[-1], 1.0)
