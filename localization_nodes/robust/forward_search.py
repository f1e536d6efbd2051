"""Forward Search (Atkinson and Riani): grow a clean subset up to the first outlier."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from localization_nodes.robust.least_squares import (
    normal_equations,
    prediction_variances,
    refit,
    smallest,
)
from localization_nodes.robust.model import Fit, Model, Solution
from localization_nodes.robust.trimmed import lms

_CONFIDENCE = 0.999
# Larger sets grow by several observations at a time, and the largest in fewer steps.
_MAX_STEPS, _MIN_STEPS, _MAX_RESIDUAL_EVALUATIONS = 400, 50, 1_000_000


@dataclass(frozen=True, eq=False, slots=True)
class ForwardSearchStep:
    """A subset, its fit, and the deletion residual of the nearest observation outside it."""

    solution: Solution
    nearest: float
    limit: float

    @property
    def size(self) -> int:
        return int(self.solution.inliers.sum())


def forward_search(model: Model, generator: np.random.Generator) -> Solution | None:
    seed = lms(model, generator)
    if seed is None or seed.inliers.sum() <= model.sample_size + 1:
        return seed
    for step in _grow(model, seed):
        if step.nearest > step.limit:
            return step.solution
    everything = np.ones(len(model), bool)
    return Solution(refit(model, seed.parameters, everything, steps=3), everything)


def forward_curve(model: Model, fit: Fit) -> list[ForwardSearchStep]:
    """The whole search, from the better half of any fit's inliers on through the outliers."""
    size = min(max(int(fit.inliers.sum()) // 2, 2 * model.sample_size), len(model))
    start = smallest(np.where(fit.inliers, fit.residuals, np.inf), size)
    return list(_grow(model, Solution(fit.parameters, start)))


def _grow(model: Model, seed: Solution) -> Iterator[ForwardSearchStep]:
    parameters, subset = seed.parameters, seed.inliers
    steps = min(max(_MAX_RESIDUAL_EVALUATIONS // len(model), _MIN_STEPS), _MAX_STEPS)
    stride, dimension = math.ceil(len(model) / steps), model.dimension
    while not subset.all():
        parameters = refit(model, parameters, subset)
        residuals, jacobian = model.linearize(parameters)
        _, whitener = normal_equations(residuals, jacobian, subset.astype(float))
        squared = model.lengths(parameters) ** 2
        redundancy = max(dimension * int(subset.sum()) - model.freedom - 1, 1)
        noise = max(squared[subset].sum() / redundancy, model.resolution**2)
        deletion = np.sqrt(squared / (noise * (1 + prediction_variances(jacobian, whitener))))
        outside = np.flatnonzero(~subset)
        outside = outside[np.argsort(deletion[outside], kind="stable")[:stride]]
        limit = math.sqrt(dimension * special.fdtri(dimension, redundancy, _CONFIDENCE))
        nearest = float(deletion[outside[0]])
        yield ForwardSearchStep(Solution(parameters, subset), nearest, limit)
        subset = subset.copy()
        subset[outside[deletion[outside] <= limit] if nearest <= limit else outside] = True
