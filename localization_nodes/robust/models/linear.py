"""Linear regression."""

from typing import Any

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.robust.model import Fit, Model


class Linear(Model):
    """`design @ parameters = observed`. An intercept is a column of ones in the design."""

    name = "linear"
    max_samples = 5000

    def __init__(self, design: Array, observed: Array) -> None:
        self.data = np.column_stack((design, observed)).astype(float)
        self.sample_size = self.freedom = self.data.shape[1] - 1
        self.positions = self.data[:, [-2, max(self.freedom - 2, 0)]]
        size = float(np.median(np.abs(observed))) if len(observed) else 0.0
        spread = float(np.ptp(observed)) if len(observed) else 0.0
        self.outlier_range = spread / 2 or size or 1.0
        self.resolution = 1e-9 * (min(size, self.outlier_range) or self.outlier_range)

    def solve(self, samples: Array) -> Array:
        systems = self.data[samples]
        design = systems[..., :-1]
        volume = np.prod(np.linalg.norm(design, axis=1), axis=1)
        systems = systems[np.abs(np.linalg.det(design)) > 1e-14 * volume]
        return np.linalg.solve(systems[..., :-1], systems[..., -1:])[..., 0]

    def squared(self, candidates: Array, data: Array) -> Array:
        return np.asarray((candidates @ data[:, :-1].T - data[:, -1]) ** 2)

    def linearize(self, parameters: Array) -> tuple[Array, Array]:
        design = self.data[:, None, :-1].copy()
        return design @ parameters - self.data[:, -1:], design

    def retract(self, parameters: Array, step: Array) -> Array:
        return np.asarray(parameters + step)

    def describe(self, fit: Fit) -> dict[str, Any]:
        return {"coefficients": fit.parameters.tolist(), "covariance": fit.covariance.tolist()}
