"""A weighted bank of Gaussians, and the operations that every filter is made of.

The bank holds one Gaussian for an EKF or UKF, one per mode for the IMM, and one per particle.
While the heading is unknown it holds that many for each guess. Arrays are replaced, never
changed, so a shallow copy is a snapshot.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from localization_nodes.arrays import Array
from localization_nodes.fusion import kalman
from localization_nodes.fusion.models import MOTION_SIZE, Model
from localization_nodes.fusion.observations import WEIGHTED_SUM

LIKELIHOOD, DISTANCE, WIDENING, RESIDUAL, VARIANCE = range(5)  # The columns of a fit.


class Observation(NamedTuple):
    """A reading, as `observations.observe` and `kalman.correct` describe it."""

    kind: int
    states: Array
    given: Array
    readings: Array
    noise: Array
    angle_row: int = -1
    freedom: float = 0.0


def weighted_sum(
    weights: dict[int, float],
    reading: ArrayLike,
    variance: float,
    is_angle: bool = False,
    freedom: float = 0.0,
) -> Observation:
    """A reading of a sum of states; one for all Gaussians, or one for each."""
    states, given = np.array(list(weights)), np.array(list(weights.values()), float)
    readings, noise = np.array(reading, float).reshape(-1, 1), np.array([[variance]], float)
    return Observation(WEIGHTED_SUM, states, given, readings, noise, is_angle - 1, freedom)


class Gaussians(NamedTuple):
    means: Array
    covariances: Array


class Transition(NamedTuple):
    """For the smoother: `after` is `slopes` times `before`, plus noise. One row per hypothesis."""

    before: Gaussians
    slopes: Array
    after: Gaussians
    is_motion: bool = False


# What a smoother retraces: transitions, and the rows that each selection kept.
Tape = list[Transition | Array]


@dataclass(slots=True)
class Bank:
    """Each hypothesis has `modes` neighbouring rows. `weights` are logarithms."""

    method: int
    modes: int = 1
    means: Array = field(default_factory=lambda: np.zeros((1, MOTION_SIZE)))
    covariances: Array = field(default_factory=lambda: np.zeros((1, MOTION_SIZE, MOTION_SIZE)))
    weights: Array = field(default_factory=lambda: np.zeros(1))
    tape: Tape | None = None

    def copy(self) -> Bank:
        return Bank(self.method, self.modes, self.means, self.covariances, self.weights, self.tape)

    @property
    def hypotheses(self) -> int:
        return len(self.means) // self.modes

    @property
    def best(self) -> int:
        return int(self.weights.argmax())

    def shares(self) -> Array:
        shares = np.exp(self.weights - self.weights.max())
        return shares / shares.sum()

    def predict(self, model: Model, seconds: float, densities: Array, drift: Array) -> None:
        before = self.by_hypothesis() if self.tape is not None else None
        self.means, self.covariances, motion, kept = kalman.predict(
            self.means, self.covariances, model, self.method, seconds, densities, drift
        )
        if before is not None and self.tape is not None:
            slopes = kept[:: self.modes, :, None] * np.eye(kept.shape[1])
            core = slice(MOTION_SIZE)
            slopes[:, core, core] = (kept[:, core, None] * motion)[:: self.modes]
            self.tape.append(Transition(before, slopes, self.by_hypothesis(), is_motion=True))

    def trial(self, model: Model, observation: Observation) -> tuple[Array, Array, Array]:
        """The means, covariances and fits that `correct` would give."""
        return kalman.correct(self.means, self.covariances, model, self.method, *observation)

    def correct(self, model: Model, observation: Observation, weigh: bool = True) -> Array:
        """Returns the likeliest Gaussian's fit."""
        self.means, self.covariances, fits = self.trial(model, observation)
        if len(fits) == 1:
            return fits[0]
        if weigh:
            self.weigh(fits[:, LIKELIHOOD])
        return fits[self.best]

    def weigh(self, log_likelihoods: Array) -> None:
        weights = self.weights + log_likelihoods
        self.weights = np.maximum(weights - weights.max(), -500.0)

    def transform(self, slope: Array, offset: ArrayLike, noise: Array) -> None:
        """Apply a linear map, which may add states."""
        before = self.by_hypothesis() if self.tape is not None else None
        self.means = self.means @ slope.T + np.asarray(offset)
        self.covariances = slope @ self.covariances @ slope.T + noise
        if before is not None and self.tape is not None:
            slopes = np.broadcast_to(slope, (self.hypotheses, *slope.shape))
            self.tape.append(Transition(before, slopes, self.by_hypothesis()))

    def append(self, variances: Sequence[float]) -> int:
        """Add states of mean 0, and return the index of the first."""
        size = self.means.shape[1]
        noise = np.diag([0.0] * size + list(variances))
        self.transform(np.eye(len(noise), size), 0.0, noise)
        return size

    def reset(self, states: Sequence[int], means: ArrayLike, variances: ArrayLike) -> None:
        """Forget these states and start them anew."""
        kept = np.ones(self.means.shape[1])
        offset, noise = np.zeros(self.means.shape), np.zeros_like(kept)
        kept[list(states)], offset[:, states], noise[list(states)] = 0.0, means, variances
        self.transform(np.diag(kept), offset, np.diag(noise))

    def widen(self, direction: dict[int, float], variance: ArrayLike) -> None:
        """Add variance along a direction; one for all Gaussians, or one for each."""
        vector = np.zeros(self.means.shape[1])
        vector[list(direction)] = list(direction.values())
        noise = np.reshape(variance, (-1, 1, 1)) * np.outer(vector, vector)
        self.transform(np.eye(len(vector)), 0.0, noise)

    def select(self, hypotheses: ArrayLike) -> None:
        """Keep these hypotheses, which may repeat."""
        chosen = np.asarray(hypotheses)
        rows = (chosen[:, None] * self.modes + np.arange(self.modes)).ravel()
        self.means, self.covariances = self.means[rows], self.covariances[rows]
        self.weights = self.weights[rows]
        if self.tape is not None:
            self.tape.append(chosen)

    def by_hypothesis(self) -> Gaussians:
        """With the modes of each hypothesis merged."""
        if self.modes == 1:
            return Gaussians(self.means, self.covariances)
        merged = self.mixed(np.ones((1, self.modes)))[0]
        return Gaussians(merged.means[:, 0], merged.covariances[:, 0])

    def mixed(self, chances: Array) -> tuple[Gaussians, Array]:
        """Blends of each hypothesis's modes, a row of `chances` for each, and their weights."""
        size = self.means.shape[1]
        means = self.means.reshape(-1, self.modes, size)
        shares = chances * np.exp(self.weights).reshape(-1, 1, self.modes)
        totals = shares.sum(axis=2, keepdims=True)
        shares /= totals
        blended = shares @ means
        apart = means[:, None] - blended[:, :, None]
        within = shares @ self.covariances.reshape(-1, self.modes, size * size)
        between = (apart * shares[..., None]).swapaxes(2, 3) @ apart
        return Gaussians(blended, within.reshape(between.shape) + between), np.log(totals)


def wrapped(angle: Array) -> Array:
    return (angle + math.pi) % math.tau - math.pi


def merged(means: Array, covariances: Array, shares: Array, angle: int) -> Gaussians:
    """One Gaussian with a mixture's moments, in which one state is an angle."""
    apart = means - means[shares.argmax()]
    apart[:, angle] = wrapped(apart[:, angle])
    shift = shares @ apart
    apart -= shift
    covariance = np.tensordot(shares, covariances, 1) + (apart.T * shares) @ apart
    return Gaussians(means[shares.argmax()] + shift, covariance)
