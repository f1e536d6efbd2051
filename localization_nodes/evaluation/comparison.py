"""Every measure of one trajectory against the truth."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.evaluation.association import (
    MAX_TIME_DIFFERENCE,
    PosePairs,
    associate,
    nearest_stamps,
)
from localization_nodes.evaluation.errors import (
    PoseErrors,
    absolute_errors,
    path_length,
    relative_errors,
    rigid_alignment,
    rmse,
    share_inside_ellipsoid,
)
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class Comparison:
    """`alignment` takes the estimate into the truth's frame."""

    pairs: PosePairs
    alignment: Pose
    absolute: PoseErrors
    relative: PoseErrors
    inside_95: float | None = None

    @property
    def ate(self) -> float:
        return rmse(self.absolute.translation)

    @property
    def distance(self) -> float:
        return path_length(self.pairs.truth[:, :3, 3])

    @property
    def is_straight(self) -> bool:
        """If so, the positions hardly fix the alignment's roll about the path."""
        _, across, along = np.linalg.eigvalsh(np.cov(self.pairs.truth[:, :3, 3].T))
        return bool(across < 0.05**2 * along)

    def summary(self) -> dict[str, Any]:
        return {
            "poses_compared": len(self.pairs),
            "distance_m": round(self.distance, 6),
            "ate_m": _statistics(self.absolute.translation),
            "ate_deg": _statistics(np.degrees(self.absolute.rotation)),
            "rpe_m": _statistics(self.relative.translation),
            "rpe_deg": _statistics(np.degrees(self.relative.rotation)),
            "share_inside_95": self.inside_95,
        }


@dataclass(frozen=True, eq=False)
class Evaluation:
    """`share_of` says what `share_tracked` is a share of."""

    comparison: Comparison
    share_tracked: float
    share_of: str

    def summary(self) -> dict[str, Any]:
        share = {"share_tracked": round(self.share_tracked, 6), "share_of": self.share_of}
        return {**self.comparison.summary(), **share}


def compare(
    estimate: Trajectory,
    truth: Trajectory,
    motion_covariances: Array | None = None,
    *,
    max_difference: float = MAX_TIME_DIFFERENCE,
    align: bool = True,
) -> Comparison | None:
    """None when fewer than two poses have a true one near enough in time."""
    pairs = associate(estimate, truth, max_difference)
    if len(pairs) < 2:
        return None
    alignment = rigid_alignment(pairs) if align else Pose.identity()
    inside = math.nan
    if motion_covariances is not None:
        # A few milliseconds of motion can be many deviations, so the nearest pose will not do.
        exact = associate(estimate, truth, 1e-5, interpolate=True)
        inside = share_inside_ellipsoid(exact, motion_covariances)
    return Comparison(
        pairs,
        alignment,
        absolute_errors(pairs, alignment),
        relative_errors(pairs),
        None if math.isnan(inside) else round(inside, 6),
    )


def share_covered(
    stamps: Array, wanted: Array, max_difference: float = MAX_TIME_DIFFERENCE
) -> float:
    """The share of the `wanted` stamps that have one of the rising `stamps` near them."""
    if not len(stamps) or not len(wanted):
        return 0.0
    return float(np.mean(np.abs(stamps[nearest_stamps(wanted, stamps)] - wanted) <= max_difference))


def _statistics(errors: Array) -> dict[str, float]:
    figures = {"rmse": rmse(errors), "median": np.median(errors), "max": errors.max()}
    return {name: round(float(value), 6) for name, value in figures.items()}
