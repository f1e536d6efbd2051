"""Fit any model with any estimator, and refuse what the data does not support."""

import math
from collections.abc import Callable

import numpy as np

from localization_nodes.robust import reweighted
from localization_nodes.robust.a_contrario import is_significant
from localization_nodes.robust.forward_search import forward_search
from localization_nodes.robust.least_squares import normal_equations
from localization_nodes.robust.model import Fit, Model, NoModel, Solution
from localization_nodes.robust.ransac import ransac
from localization_nodes.robust.trimmed import lms, lts

METHODS: dict[str, Callable[[Model, np.random.Generator], Solution | None]] = {
    "ransac": ransac,
    "lms": lms,
    "lts": lts,
    "forward_search": forward_search,
    "huber": reweighted.huber,
    "hampel": reweighted.hampel,
    "mallows": reweighted.mallows,
    "s": reweighted.s_estimate,
    "mm": reweighted.mm_estimate,
    "r": reweighted.r_estimate,
}
_NOT_SIGNIFICANT = NoModel("no more of the observations agree than would by chance")
_MAX_VARIANCE_INFLATION = 1e11


def estimate(model: Model, method: str = "ransac") -> Fit | NoModel:
    """The model's parameters, covariance, residuals and inliers. Equal input gives equal output."""
    needed = model.sample_size + 2
    if len(model) < needed:
        return NoModel(f"{len(model)} observations are too few; {needed} is the least")
    with np.errstate(all="ignore"):
        solution = METHODS[method](model, np.random.default_rng(0))
        if solution is None:
            return NoModel("the observations are degenerate or unrelated; no sample of them fits")
        if solution.inliers.sum() < needed:
            return _NOT_SIGNIFICANT
        fit = with_covariance(model, solution)
        if isinstance(fit, NoModel):
            return fit
        # A regression's majority is a result even where it shows no trend; matches must prove more.
        if (method == "ransac" or model.is_correspondences) and not is_significant(model, fit):
            return _NOT_SIGNIFICANT
        return model.degeneracy(fit) or fit


def with_covariance(model: Model, solution: Solution) -> Fit | NoModel:
    parameters, inliers = solution.parameters, solution.inliers
    residuals, jacobian = model.linearize(parameters)
    _, whitener = normal_equations(residuals, jacobian, inliers.astype(float))
    cofactors, lengths = whitener.T @ whitener, model.lengths(parameters)
    information = np.einsum("ijk,ijk->k", jacobian[inliers], jacobian[inliers])
    inflation = np.diag(cofactors) * information
    if not (inflation.min() > 0.5 and inflation.max() < _MAX_VARIANCE_INFLATION):
        return NoModel("the observations are degenerate: they leave a parameter open")
    redundancy = model.dimension * int(inliers.sum()) - model.freedom
    scale = max(math.sqrt(lengths[inliers] @ lengths[inliers] / redundancy), model.resolution)
    return Fit(parameters, scale**2 * cofactors, lengths, inliers, scale)
