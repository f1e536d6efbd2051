"""A Gaussian mixture, and the operations that every filter is made of.

Hypotheses (about the heading, about a jump, or particles) stay apart until they lose. Each has one
Gaussian for each mode of the sensors' noise, and those interact as in the IMM.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from localization_nodes.arrays import Array
from localization_nodes.fusion import kalman
from localization_nodes.fusion.models import CORE_SIZE, Model
from localization_nodes.fusion.observations import LINEAR, evaluate

CORE = np.arange(CORE_SIZE)
NO_STATES = np.zeros(0, np.int64)
_NO_WEIGHTS, _ONE, _NOTHING = np.zeros((0, 0)), np.ones(1), np.zeros(0)
_LEAST_LOG_WEIGHT = -300.0
_LEAST_SHARE = 0.02  # A rare mode's wide Gaussian would swamp the moments of the usual ones.


class Observation(NamedTuple):
    """As `kalman.correct` describes it."""

    kind: int
    states: Array
    given: Array
    reading: Array
    noise: Array
    summed: Array = NO_STATES
    weights: Array = _NO_WEIGHTS
    factors: Array = _ONE
    angle_row: int = -1
    freedom: float = 0.0
    gate: float = math.inf


def weighted_sum(
    weights: dict[int, float], reading: float, variance: float, factors: Array = _ONE
) -> Observation:
    """A reading of a sum of states."""
    terms = np.array(list(weights)), np.array([list(weights.values())], float)
    value, noise = np.array([reading], float), np.array([[variance]], float)
    return Observation(LINEAR, NO_STATES, _NOTHING, value, noise, *terms, factors)


class Recorder(Protocol):
    """What a smoother needs to hear of."""

    def descent(self, parents: Array) -> None:
        """Each new Gaussian is the old ones in the shares of its row."""

    def before_change(self, mixture: GaussianMixture) -> None: ...

    def after_change(
        self, mixture: GaussianMixture, first: int, states: Array, slopes: Array, is_gauge: bool
    ) -> None:
        """The states from `first` on have become `slopes` times `states`, plus noise."""


@dataclass(slots=True)
class GaussianMixture:
    """Each hypothesis has `modes` neighbouring rows. `weights` are logarithms."""

    method: int
    modes: int = 1
    means: Array = field(default_factory=lambda: np.zeros((1, CORE_SIZE)))
    covariances: Array = field(default_factory=lambda: np.zeros((1, CORE_SIZE, CORE_SIZE)))
    weights: Array = field(default_factory=lambda: np.zeros(1))
    best: int = 0
    generation: int = 0  # How often the rows have been rearranged or mixed.
    recorder: Recorder | None = None

    def copy(self) -> GaussianMixture:
        return replace(self, means=self.means.copy(), covariances=self.covariances.copy())

    @property
    def size(self) -> int:
        return self.means.shape[1]

    @property
    def hypotheses(self) -> int:
        return len(self.means) // self.modes

    @property
    def leading(self) -> slice:
        """The rows of the likeliest hypothesis."""
        first = self.best - self.best % self.modes
        return slice(first, first + self.modes)

    def shares(self) -> Array:
        """A row for each hypothesis, and a column for each mode."""
        shares = np.exp(self.weights)
        return (shares / shares.sum()).reshape(-1, self.modes)

    def moments(self) -> tuple[Array, Array]:
        """Of the likeliest hypothesis."""
        if self.modes == 1:
            return self.means[self.best], self.covariances[self.best]
        rows = self.leading
        shares = np.exp(self.weights[rows] - self.weights[self.best])
        shares[shares < _LEAST_SHARE] = 0.0
        return kalman.merge(self.means[rows], self.covariances[rows], shares / shares.sum())

    def values(self, model: Model, kind: int, states: Array, given: Array, rows: int) -> Array:
        """A function's value at each mean."""
        points, out = np.ascontiguousarray(self.means[:, states]), np.zeros((len(self.means), rows))
        evaluate(kind, model, points, len(points), given, out)
        return out

    def transform(
        self, model: Model, kind: int, states: Array, given: Array, targets: range, noise: Array
    ) -> None:
        if self.recorder:
            self.recorder.before_change(self)
        slopes = kalman.transform(
            *(self.means, self.covariances, model, self.method, kind),
            *(states, given, targets.start, len(targets), noise),
        )
        if self.recorder:
            self.recorder.after_change(self, targets.start, states, slopes, False)

    def correct(self, model: Model, seen: Observation, held: Array = NO_STATES) -> Array:
        """Returns each Gaussian's fit."""
        return kalman.correct(
            *(self.means, self.covariances, model, self.method, seen.kind, seen.states, seen.given),
            *(seen.summed, seen.weights, seen.reading, seen.noise, seen.factors, seen.angle_row),
            *(seen.freedom, seen.gate, held, self.modes),
        )

    def evolve(
        self,
        first: int,
        slopes: Array,
        noise: Array,
        offsets: ArrayLike = 0.0,
        is_gauge: bool = False,
    ) -> None:
        """A linear map of neighbouring states: for all Gaussians, for each mode, or for each.

        A change of gauge moves the past along with the present.
        """
        if self.recorder:
            self.recorder.before_change(self)
        slopes, noise = self._for_each(slopes), self._for_each(noise)
        part = slice(first, first + slopes.shape[-1])
        self.means[:, part] = (slopes @ self.means[:, part, None])[..., 0] + offsets
        self.covariances[:, part] = slopes @ self.covariances[:, part]
        self.covariances[:, :, part] = self.covariances[:, :, part] @ slopes.swapaxes(1, 2)
        self.covariances[:, part, part] += noise
        if self.recorder:
            self.recorder.after_change(self, first, np.arange(first, part.stop), slopes, is_gauge)

    def reset(self, first: int, means: ArrayLike, variances: Sequence[float] | Array) -> None:
        """Forget neighbouring states and start them anew."""
        self.evolve(first, np.zeros((len(variances),) * 2), np.diag(variances), means)

    def widen(
        self, direction: dict[int, float], variance: ArrayLike, is_gauge: bool = False
    ) -> None:
        first = min(direction)
        vector = np.zeros(max(direction) + 1 - first)
        vector[np.array(list(direction)) - first] = list(direction.values())
        self.evolve(
            first,
            np.eye(len(vector)),
            np.multiply.outer(variance, np.outer(vector, vector)),
            0.0,
            is_gauge,
        )

    def append(self, variances: Sequence[float]) -> int:
        """Add independent states of mean 0, and return the index of the first."""
        first, more = self.size, len(variances)
        self.means = np.pad(self.means, ((0, 0), (0, more)))
        self.covariances = np.pad(self.covariances, ((0, 0), (0, more), (0, more)))
        self.covariances[:, first:, first:] = np.diag(variances)
        return first

    def weigh(self, log_likelihoods: Array) -> None:
        weights = self.weights + log_likelihoods
        self.weights = np.maximum(weights - weights.max(), _LEAST_LOG_WEIGHT)
        leader = int(self.shares().sum(axis=1).argmax()) * self.modes if self.hypotheses > 1 else 0
        self.best = leader + int(self.weights[leader : leader + self.modes].argmax())

    def select(self, hypotheses: ArrayLike, log_factors: ArrayLike = 0.0) -> None:
        """Keep these hypotheses, which may repeat, with their weights changed by the factors."""
        chosen = np.asarray(hypotheses)
        self._take((chosen[:, None] * self.modes + np.arange(self.modes)).ravel())
        self.weigh(np.repeat(np.broadcast_to(log_factors, chosen.shape), self.modes))

    def add_mode(self, prior: float) -> None:
        """As a copy of the first mode, `prior` times as likely."""
        rows = np.arange(len(self.means)).reshape(-1, self.modes)
        self._take(np.column_stack((rows, rows[:, 0])).ravel())
        self.modes += 1
        self.weigh(np.tile([0.0] * (self.modes - 1) + [math.log(prior)], self.hypotheses))

    def interact(self, priors: Array, stay: float) -> None:
        """With the chance `stay` a mode lasts; else the next one is drawn from the priors."""
        weights = np.exp(self.weights).reshape(-1, self.modes)
        totals = weights.sum(axis=1, keepdims=True)
        mixed = stay * weights + (1 - stay) * totals * priors
        shares = np.where(weights < _LEAST_SHARE * weights.max(axis=1, keepdims=True), 0, weights)
        shares, kept = shares / shares.sum(axis=1, keepdims=True), stay * weights / mixed
        for index in range(len(weights)):
            rows = slice(index * self.modes, (index + 1) * self.modes)
            kalman.interact(self.means[rows], self.covariances[rows], shares[index], kept[index])
        self.weights, self.generation = np.log(mixed.ravel()), self.generation + 1
        if self.recorder:
            same = np.kron(np.eye(len(weights)), np.ones((self.modes, self.modes)))
            self.recorder.descent(np.diag(kept.ravel()) + same * np.outer(1 - kept, shares))

    def _take(self, rows: Array) -> None:
        if self.recorder:
            self.recorder.descent(np.eye(len(self.means))[rows])
        self.means, self.covariances = self.means[rows], self.covariances[rows]
        self.weights, self.generation = self.weights[rows], self.generation + 1

    def _for_each(self, matrices: Array) -> Array:
        if matrices.ndim == 2:
            return matrices[None]
        repeats = len(self.means) // len(matrices)
        return matrices if repeats == 1 else np.tile(matrices, (repeats, 1, 1))


def wrapped(angle: Array) -> Array:
    return (angle + math.pi) % math.tau - math.pi
