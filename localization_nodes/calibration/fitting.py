"""Robust least squares on a series, with a covariance that allows for correlated errors."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from localization_nodes.arrays import Array
from localization_nodes.robust.least_squares import NORMAL_MEDIAN

_SANDWICH_BLOCKS = 12
_CAUCHY_SIGMAS = 3.0  # Deviations at which a residual has half its weight.
_MIN_SCALE = 1e-7


@dataclass(frozen=True, eq=False)
class SeriesFit:
    values: Array
    covariance: Array
    residuals: Array

    @property
    def deviations(self) -> Array:
        return np.asarray(np.sqrt(self.covariance.diagonal()))

    @property
    def lengths(self) -> Array:
        return np.asarray(np.linalg.norm(self.residuals, axis=1))


def fit_series(residuals: Callable[[Array], Array], start: ArrayLike) -> SeriesFit:
    """`residuals(values)` is (n, d), in order of time. Each column gets its own noise."""
    values = np.array(start, float)
    for _ in range(3):
        scales = np.maximum(
            np.median(np.abs(residuals(values)), axis=0) / NORMAL_MEDIAN, _MIN_SCALE
        )
        # The loss scales the Jacobian and residuals that come back as well.
        fit = least_squares(
            lambda at, scales=scales: (residuals(at) / scales).ravel(),
            values,
            loss="cauchy",
            f_scale=_CAUCHY_SIGMAS,
            x_scale="jac",
            max_nfev=40,
        )
        values = fit.x
    final = residuals(values)
    return SeriesFit(values, _covariance(fit.jac, final / scales), final)


def inverse_information(jacobian: Array) -> Array:
    """A direction that the data leaves open gets a huge variance."""
    sizes = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-30)
    strengths, axes = np.linalg.eigh((jacobian / sizes).T @ (jacobian / sizes))
    return np.asarray(axes / np.maximum(strengths, 1e-16) @ axes.T / np.outer(sizes, sizes))


def _covariance(jacobian: Array, standard: Array) -> Array:
    """For each value the larger of an AR(1) noise model and a block sandwich estimate."""
    count, size = len(standard), jacobian.shape[1]
    influences = standard / (1.0 + (standard / _CAUCHY_SIGMAS) ** 2)
    white = inverse_information(jacobian)

    # Neighbours that err alike count as fewer readings.
    autocorrelation = max(
        np.sum(influences[1:] * influences[:-1]) / (np.sum(influences**2) + 1e-300), 0.0
    )
    inflation = min((1.0 + autocorrelation) / (1.0 - autocorrelation + 1e-9), count / 3)
    modelled = white * max(inflation, 1.0) * standard.size / max(standard.size - size, 1)

    # How far each stretch of the series would pull the values by itself.
    gradients = np.einsum("ndk,nd->nk", jacobian.reshape(count, -1, size), influences)
    blocks = np.array(
        [part.sum(axis=0) for part in np.array_split(gradients, min(_SANDWICH_BLOCKS, count))]
    )
    scatter = (
        np.sum((blocks @ white) ** 2, axis=0) * _SANDWICH_BLOCKS / max(_SANDWICH_BLOCKS - size, 4)
    )
    widening = np.sqrt(np.maximum(scatter / modelled.diagonal(), 1.0))
    return np.asarray(modelled * np.outer(widening, widening))
