import numpy as np
import pytest
from filterpy.kalman import KalmanFilter, MerweScaledSigmaPoints, unscented_transform
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from localization_nodes.fusion import kalman
from localization_nodes.fusion.bank import Bank, weighted_sum
from localization_nodes.fusion.filters import FILTERS
from localization_nodes.fusion.models import (
    ACT,
    CTRA,
    CTRV,
    CV,
    CV3D,
    MODELS,
    MOTION_SIZE,
    TURN,
    V0,
    V1,
    X,
    Y,
    advance,
)
from localization_nodes.fusion.smoother import retrace

NO_DRIFT = np.zeros((MOTION_SIZE, 3))
QUIET = np.zeros((1, 8))
METHODS = [kalman.EXTENDED, kalman.ADDITIVE, kalman.AUGMENTED]


def moving(turn):
    return np.array([1.0, 2.0, 3.0, 0.7, 2.0, 0.3, 0.2, turn, 0.5, 0.0, 0.0, 0.0])


def stepped(kind, state, seconds):
    state = state.copy()
    advance((kind, True, True), state, seconds)
    return state


@pytest.mark.parametrize("kind", MODELS.values())
@pytest.mark.parametrize("turn", [0.0, 1e-12, 1e-5, 0.0157, 0.0159, -0.9])
def test_models_solve_their_differential_equations(kind, turn):
    def rates(_, s):
        velocity = complex(s[4], s[5]) * (np.exp(1j * s[3]) if kind >= CTRV else 1)
        change = 1j * s[7] * velocity if kind == ACT else complex(s[8] * (kind == CTRA))
        moves = velocity.real, velocity.imag, s[6] * (kind == CV3D), s[7]
        return [*moves, change.real, change.imag, 0, 0, 0, 0, 0, 0]

    expected = solve_ivp(rates, (0, 2), moving(turn), rtol=1e-11, atol=1e-12).y[:, -1]
    np.testing.assert_allclose(stepped(kind, moving(turn), 2.0), expected, atol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_noise_does_not_depend_on_the_length_of_a_step(method):
    def after(steps):
        bank = Bank(method)
        for _ in range(steps):
            bank.predict((CV3D, False, False), 2 / steps, np.full((1, 8), 0.3), NO_DRIFT)
        return bank.covariances[0]

    np.testing.assert_allclose(after(1), after(16), atol=1e-6)


def test_the_unscented_prediction_is_filterpys():
    root = 0.15 * np.random.default_rng(0).standard_normal((MOTION_SIZE, MOTION_SIZE))
    bank = Bank(kalman.ADDITIVE, 1, moving(0.4)[None], (root @ root.T)[None])
    points = MerweScaledSigmaPoints(MOTION_SIZE, kalman.SPREAD / MOTION_SIZE**0.5, 2.0, 0.0)
    sigmas = [stepped(CTRA, p, 1.0) for p in points.sigma_points(moving(0.4), root @ root.T)]
    mean, covariance = unscented_transform(np.array(sigmas), points.Wm, points.Wc)
    bank.predict((CTRA, True, True), 1.0, QUIET, NO_DRIFT)
    np.testing.assert_allclose(bank.means[0], mean, atol=1e-9)
    np.testing.assert_allclose(bank.covariances[0], covariance, atol=1e-8)


@pytest.mark.parametrize("name", FILTERS)
def test_filters_and_smoother_agree_with_filterpy_on_a_linear_problem(name):
    step, density, variance, states = 0.5, 0.3, 0.8, [X, Y, V0, V1]
    peer = KalmanFilter(4, 2)
    peer.F = np.kron([[1, step], [0, 1]], np.eye(2))
    peer.Q = density * np.kron([[step**3 / 3, step**2 / 2], [step**2 / 2, step]], np.eye(2))
    peer.H, peer.R, peer.P, peer.x = np.eye(2, 4), variance * np.eye(2), 9 * np.eye(4), np.zeros(4)
    fixes = np.random.default_rng(1).standard_normal((30, 2)).cumsum(axis=0)
    means, covariances, *_ = peer.batch_filter(fixes)
    smoothed, smoothed_covariances, *_ = peer.rts_smoother(means, covariances)

    model, strategy = (CV, False, False), FILTERS[name]
    bank = strategy.new_bank()
    bank.reset(states, 0.0, 9.0)
    strategy.after_position(bank, model, TURN, 0)
    bank.tape = []
    for fix in fixes:
        strategy.before_step(bank, step)
        bank.predict(model, step, np.array([[density, density, *[0.0] * 6]]), NO_DRIFT)
        for axis in (X, Y):
            bank.correct(model, weighted_sum({axis: 1.0}, fix[axis], variance))
    mean, covariance = (part[0] for part in bank.by_hypothesis())
    np.testing.assert_allclose(mean[states], means[-1], atol=1e-6)
    np.testing.assert_allclose(covariance[np.ix_(states, states)], covariances[-1], atol=1e-6)
    for transition in reversed(bank.tape[1:]):
        mean, covariance = retrace(transition, 0, mean, covariance)
    np.testing.assert_allclose(mean[states], smoothed[0], atol=1e-5)
    np.testing.assert_allclose(
        covariance[np.ix_(states, states)], smoothed_covariances[0], atol=1e-5
    )


@given(st.sampled_from(METHODS), st.integers(0, 1000), st.integers(1, MOTION_SIZE))
def test_covariances_stay_positive_under_abuse(method, seed, rank):
    random = np.random.default_rng(seed)
    sizes = 10 ** random.uniform(-5, 2, (MOTION_SIZE, 1))
    root = sizes * random.standard_normal((MOTION_SIZE, rank))
    bank = Bank(method, 1, moving(1.0)[None], (root @ root.T)[None])
    for _ in range(10):
        bank.predict((CTRA, False, False), 10 ** random.uniform(-4, 0), QUIET + 1e-3, NO_DRIFT)
        bank.correct((CTRA, False, False), weighted_sum({int(random.integers(8)): 1.0}, 0.0, 1e-8))
        values = np.linalg.eigvalsh(bank.covariances[0])
        assert values[0] > -1e-9 * max(values[-1], 1.0)
