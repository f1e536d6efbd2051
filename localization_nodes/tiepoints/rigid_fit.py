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
        self.votes = np.ones(len(a))

    def ranking(self) -> Array:
        return np.arange(len(self))


def fit_rigid(
    a: Features, b: Features, matches: Array | None = None, method: str = "ransac"
) -> RigidFit | NoModel:
    """Without `matches`, they are found with no prediction."""
    matches = match(a, b) if matches is None else matches
    matches = matches[a.has_depth[matches[:, 0]] & b.has_depth[matches[:, 1]]]
    model = _RankedRigid(a[matches[:, 0]], b[matches[:, 1]])
    fit = estimate(model, method)
    if isinstance(fit, NoModel):
        return fit
    return RigidFit(model.pose(fit), matches[fit.inliers], fit.scale)
