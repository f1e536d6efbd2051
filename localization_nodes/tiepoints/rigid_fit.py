"""The motion between two RGB-D frames, from their features."""

from dataclasses import dataclass, replace

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.robust.estimate import estimate, with_covariance
from localization_nodes.robust.least_squares import refit
from localization_nodes.robust.model import Fit, NoModel, Solution
from localization_nodes.robust.models.rigid import Rigid
from localization_nodes.tiepoints.features import Features
from localization_nodes.tiepoints.matching import RATIO, match

_MAX_RESIDUAL_SIGMAS = 12.0
_MIN_STATIC_MATCHES = 10
_INLIER_SIGMAS = 3.5  # Deviations, for the length of a residual.
# Scatter beyond the noise comes from the shutter, the timing and the calibration. Features share
# this much of it, and what they share does not average away.
_RESIDUAL_CORRELATION = 0.15
_RELATIVE_CALIBRATION_ERROR = (
    0.01  # Of any distance or angle: focal length and depth scale are no better known.
)
_MOVING_SIGMAS = 8.0


@dataclass(frozen=True, eq=False, slots=True)
class RigidFit:
    """`inliers` are rows (m, 2) of an index into `a` and one into `b`; all have depth.

    `scale` is their scatter in units of the features' stated deviations: about 1 when colour is
    registered to depth.
    """

    a_from_b: UncertainPose
    inliers: Array
    scale: float


class _RankedRigid(Rigid):
    """Matches come with the most distinctive first, and no two share a feature."""

    def __init__(self, a: Features, b: Features) -> None:
        super().__init__(a.points, b.points, (a.point_deviations, b.point_deviations))
        self.evidence_weights = np.ones(len(a))

    def ranking(self) -> Array:
        return np.arange(len(self))


def fit_rigid(
    a: Features,
    b: Features,
    matches: Array | None = None,
    method: str = "ransac",
    is_static: Array | None = None,
) -> RigidFit | NoModel:
    """Without `matches`, they are found with no prediction.

    `is_static` marks the features of `a` that are known to stand still. Their motion
    wins, however many others move in another way.
    """
    matches = match(a, b) if matches is None else matches
    matches = matches[a.has_depth[matches[:, 0]] & b.has_depth[matches[:, 1]]]
    model = _RankedRigid(a[matches[:, 0]], b[matches[:, 1]])
    fit: Fit | NoModel | None = None
    if (
        is_static is not None
        and (core := np.flatnonzero(is_static[matches[:, 0]])).size >= _MIN_STATIC_MATCHES
    ):
        seed = estimate(_RankedRigid(a[matches[core, 0]], b[matches[core, 1]]), method)
        fit = _grow_inliers(model, seed, core[seed.inliers]) if isinstance(seed, Fit) else None
    if not isinstance(fit, Fit):
        fit = estimate(model, method)
    if isinstance(fit, NoModel):
        return fit
    if fit.scale > _MAX_RESIDUAL_SIGMAS:
        return NoModel("the matches scatter far more than the camera's noise allows")
    pose, unexplained = model.pose(fit), max(1 - 1 / fit.scale**2, 0.0)
    inflation = 1 + _RESIDUAL_CORRELATION * unexplained * fit.inliers.sum()
    sizes = np.repeat([pose.mean.distance, pose.mean.angle], 3)
    covariance = inflation * pose.covariance + np.diag((_RELATIVE_CALIBRATION_ERROR * sizes) ** 2)
    return RigidFit(UncertainPose(pose.mean, covariance), matches[fit.inliers], fit.scale)


def find_moving(a: Features, b: Features, a_from_b: Pose, ratio: float = RATIO) -> Array:
    """Indices of the features of `b` whose matches in `a` contradict the camera's motion."""
    matches = match(a, b, ratio=ratio)
    matches = matches[a.has_depth[matches[:, 0]] & b.has_depth[matches[:, 1]]]
    model = _RankedRigid(a[matches[:, 0]], b[matches[:, 1]])
    lengths = model.lengths(np.append(a_from_b.rotation, a_from_b.translation))
    return np.asarray(matches[lengths > _MOVING_SIGMAS, 1])


def _grow_inliers(model: Rigid, seed: Fit, core: Array) -> Fit | NoModel:
    """Admit the matches that agree with the seed, which is less sure far from its own."""
    parameters, jacobian = seed.parameters, model.linearize(seed.parameters)[1]
    prediction_variance = np.sum(jacobian @ seed.covariance * jacobian, axis=(1, 2))
    for limit in (np.sqrt(seed.scale**2 + prediction_variance), seed.scale, seed.scale):
        standard = model.lengths(parameters) / limit
        inliers = standard < _INLIER_SIGMAS
        inliers[core] = True
        parameters = refit(model, parameters, inliers / (1 + (standard / _INLIER_SIGMAS) ** 2))
    fit = with_covariance(model, Solution(parameters, inliers))
    if isinstance(fit, NoModel) or fit.scale >= seed.scale:
        return fit
    # The gate has trimmed the residuals, which makes them look smaller than they are.
    return replace(fit, covariance=fit.covariance * (seed.scale / fit.scale) ** 2, scale=seed.scale)
