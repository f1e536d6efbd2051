"""The motion between two RGB-D frames, from their features."""

from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import UncertainPose
from localization_nodes.robust.estimate import estimate
from localization_nodes.robust.model import NoModel
from localization_nodes.robust.models.rigid import Rigid
from localization_nodes.tiepoints.features import Features
from localization_nodes.tiepoints.matching import match

_WIDEST_SCATTER = 12.0
# Scatter beyond the noise comes from the shutter, the timing and the calibration. Features share
# this much of it, and what they share does not average away.
_SHARED = 0.15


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

    def __init__(self, a: Features, b: Features, votes: Array) -> None:
        super().__init__(a.points, b.points, (a.point_deviations, b.point_deviations))
        self.votes = votes

    def ranking(self) -> Array:
        return np.argsort(-self.votes, kind="stable")


def fit_rigid(
    a: Features,
    b: Features,
    matches: Array | None = None,
    method: str = "ransac",
    votes: Array | None = None,
) -> RigidFit | NoModel:
    """Without `matches`, they are found with no prediction. `votes` weigh the features of `a`."""
    matches = match(a, b) if matches is None else matches
    matches = matches[a.has_depth[matches[:, 0]] & b.has_depth[matches[:, 1]]]
    votes = np.ones(len(matches)) if votes is None else votes[matches[:, 0]]
    model = _RankedRigid(a[matches[:, 0]], b[matches[:, 1]], votes)
    fit = estimate(model, method)
    if isinstance(fit, NoModel):
        return fit
    if fit.scale > _WIDEST_SCATTER:
        return NoModel("the matches scatter far more than the camera's noise allows")
    pose, unexplained = model.pose(fit), max(1 - 1 / fit.scale**2, 0.0)
    inflation = 1 + _SHARED * unexplained * fit.inliers.sum()
    return RigidFit(
        UncertainPose(pose.mean, inflation * pose.covariance), matches[fit.inliers], fit.scale
    )
