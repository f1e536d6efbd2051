"""What an estimator needs to know about a model, and what it gives back."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from localization_nodes.arrays import Array


class Model(ABC):
    """Observations, one to a row of `data`, and the family of relations that they may obey.

    Parameters are a flat array. They change through `retract`, by a step of `freedom` numbers.
    """

    name: str
    sample_size: int  # Observations that fix the parameters.
    freedom: int
    dimension: int = 1  # Components of one residual.
    max_samples: int = 20_000
    is_correspondences: bool = False  # Each observation claims that two things are the same.

    data: Array
    positions: Array  # (n, 2): where each observation lies, for spreading samples.
    resolution: float  # The floor of the noise estimate.
    # An unrelated observation has a residual under r with the chance (r / reach) ** chance_power.
    outlier_range: float
    outlier_dimension: int = 1

    def __len__(self) -> int:
        return len(self.data)

    @abstractmethod
    def solve(self, samples: Array) -> Array:
        """All parameters (m, k) that pass through minimal samples, given as rows of indices."""

    @abstractmethod
    def squared(self, candidates: Array, data: Array) -> Array:
        """Squared residuals (m, n) of rows of data, under each of the candidates (m, k)."""

    @abstractmethod
    def linearize(self, parameters: Array) -> tuple[Array, Array]:
        """Residuals (n, dimension), and their derivatives (n, dimension, freedom) by a step."""

    @abstractmethod
    def retract(self, parameters: Array, step: Array) -> Array:
        """The parameters after a step."""

    @abstractmethod
    def describe(self, fit: Fit) -> dict[str, Any]:
        """The parameters and their covariance in the user's terms, as plain lists."""

    # The rest is optional knowledge that makes a search quicker or its result safer.

    @cached_property
    def evidence_weights(self) -> Array:
        """How much each observation counts as evidence, from 0 to 1."""
        return np.ones(len(self))

    def ranking(self) -> Array:
        """Indices of the observations, those most likely to be inliers first."""
        return np.random.default_rng(0).permutation(len(self))

    def degenerate_case_candidates(self, inliers: Array, scale: float) -> Array | None:
        """Candidates that a degenerate configuration hides from random samples (DEGENSAC)."""
        return None

    def prior_odds(self, inliers: Array) -> Array | float:
        """Odds that each observation belongs with the inliers, for reasons besides its residual."""
        return 1.0

    def null_hypothesis_data(self) -> Array | None:
        """Rows like `data` that obey no relation, to measure what chance alone achieves."""
        return None

    def degeneracy(self, fit: Fit) -> NoModel | None:
        """Why these inliers cannot fix the parameters, if they cannot."""
        return None

    def lengths(self, parameters: Array) -> Array:
        """The length of each residual."""
        return np.sqrt(self.squared(parameters[None], self.data)[0])


@dataclass(frozen=True, eq=False, slots=True)
class Fit:
    """A model that the data supports.

    `covariance` is that of a step of `Model.retract`. `residuals` (n,) are lengths, `inliers` (n,)
    is a mask, and `scale` is the deviation of one component of an inlier's residual.
    """

    parameters: Array
    covariance: Array
    residuals: Array
    inliers: Array
    scale: float


@dataclass(frozen=True, slots=True)
class NoModel:
    """The data supports no model."""

    reason: str


@dataclass(frozen=True, eq=False, slots=True)
class Solution:
    """What an estimator proposes, before it is checked."""

    parameters: Array
    inliers: Array
