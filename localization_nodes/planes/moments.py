"""Least-squares plane fits from moments of the pixels.

A plane in space is a plane `w = a u + b v + c` over the pixels (u, v), where w is inverse depth.
Only w is noisy, so ordinary regression is unbiased there; a fit to 3D points leans along the rays.

A table of moments has one row per patch of pixels, and merging two patches adds their rows.
"""

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled, inlined

N, U, V, W, UU, UV, VV, UW, VW, WW = range(10)
COLUMNS = 10

# Keeps the fit to a single row or column of pixels finite, in square pixels.
_RIDGE = 1e-6


@inlined
def fit_union(moments: Array, first: int, second: int) -> tuple[float, float, float, float]:
    """(a, b, c, mean squared residual) for two rows together. Give one row twice to fit it."""
    share = 1.0 / max(moments[first, N] + moments[second, N], 1.0)
    u = (moments[first, U] + moments[second, U]) * share
    v = (moments[first, V] + moments[second, V]) * share
    w = (moments[first, W] + moments[second, W]) * share
    uu = (moments[first, UU] + moments[second, UU]) * share - u * u + _RIDGE
    uv = (moments[first, UV] + moments[second, UV]) * share - u * v
    vv = (moments[first, VV] + moments[second, VV]) * share - v * v + _RIDGE
    uw = (moments[first, UW] + moments[second, UW]) * share - u * w
    vw = (moments[first, VW] + moments[second, VW]) * share - v * w
    ww = (moments[first, WW] + moments[second, WW]) * share - w * w
    inverse = 1.0 / (uu * vv - uv * uv)
    a, b = (uw * vv - vw * uv) * inverse, (vw * uu - uw * uv) * inverse
    return a, b, w - a * u - b * v, max(ww - a * uw - b * vw, 0.0)


@inlined
def mean_squared_residual(moments: Array, row: int, a: float, b: float, c: float) -> float:
    """The mean squared residual of a row's pixels from any plane."""
    total = (
        moments[row, WW]
        + a * (a * moments[row, UU] + 2 * (b * moments[row, UV] - moments[row, UW]))
        + b * (b * moments[row, VV] + 2 * (c * moments[row, V] - moments[row, VW]))
        + c * (c * moments[row, N] + 2 * (a * moments[row, U] - moments[row, W]))
    )
    return float(total / moments[row, N])


@compiled
def _fit_rows(moments: Array, fits: Array) -> None:
    for row in range(len(moments)):
        fits[row, 0], fits[row, 1], fits[row, 2], fits[row, 3] = fit_union(moments, row, row)


def fit_rows(moments: Array) -> Array:
    """(n, 4): a, b, c and the mean squared residual of each row."""
    fits = np.empty((len(moments), 4))
    _fit_rows(moments, fits)
    return fits


def mean_inverse_depth(moments: Array) -> Array:
    return np.asarray(moments[:, W] / np.maximum(moments[:, N], 1))
