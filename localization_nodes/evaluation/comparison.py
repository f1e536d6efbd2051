"""Every measure of one trajectory against the truth."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.evaluation.association import (
    BLOCK_POSES,
    MAX_TIME_DIFFERENCE,
    associate,
    nearest_stamps,
    pair_blocks,
    part_of,
)
from localization_nodes.evaluation.errors import (
    PoseErrors,
    absolute_errors,
    blockwise_alignment,
    path_length,
    relative_errors,
    rmse,
    share_inside_ellipsoid,
)
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class Comparison:
    """Of the paired poses. `alignment` takes the estimate's `positions` into the truth's frame."""

    stamps: Array
    positions: Array
    true_positions: Array
    alignment: Pose
    absolute: PoseErrors
    relative: PoseErrors
    inside_95: float | None = None

    @property
    def ate(self) -> float:
        return rmse(self.absolute.translation)

    @cached_property
    def distance(self) -> float:
        return path_length(self.true_positions)

    @property
    def is_straight(self) -> bool:
        """If so, the positions hardly fix the alignment's roll about the path."""
        _, across, along = np.linalg.eigvalsh(np.cov(self.true_positions.T))
        return bool(across < 0.05**2 * along)

    def summary(self) -> dict[str, Any]:
        return {
            "poses_compared": len(self.stamps),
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
    blocks = pair_blocks(estimate, truth, max_difference)
    paired = np.concatenate([np.zeros(0, int), *(pairs.indices for pairs in blocks)])
    if len(paired) < 2:
        return None
    inside = None
    if motion_covariances is not None:
        starts = range(BLOCK_POSES, len(estimate), BLOCK_POSES)
        inside = share_inside_ellipsoid(estimate, truth, np.split(motion_covariances, starts))
    if len(paired) < len(estimate):
        estimate = part_of(estimate, paired)
    alignment = Pose.identity()
    if align:
        alignment = blockwise_alignment(pair_blocks(estimate, truth, max_difference))
    stamps, true_positions = estimate.stamps, np.empty((len(estimate), 3))
    absolute, relative = np.empty((2, len(stamps))), np.empty((2, len(stamps) - 1))
    for start in range(0, len(stamps) - 1, BLOCK_POSES):
        # Blocks share a pose, so that every step lies in one.
        poses, steps = slice(start, start + BLOCK_POSES + 1), slice(start, start + BLOCK_POSES)
        pairs = associate(part_of(estimate, poses), truth, max_difference)
        true_positions[poses] = pairs.truth[:, :3, 3]
        errors = absolute_errors(pairs, alignment)
        absolute[:, poses] = errors.translation, errors.rotation
        errors = relative_errors(pairs)
        relative[:, steps] = errors.translation, errors.rotation
    return Comparison(
        *(stamps, estimate.positions, true_positions, alignment),
        *(PoseErrors(stamps, *absolute), PoseErrors(stamps[1:], *relative), inside),
    )


def share_covered(
    stamps: Array, wanted: Array, max_difference: float = MAX_TIME_DIFFERENCE
) -> float:
    """The share of the `wanted` stamps that have one of the rising `stamps` near them."""
    if not len(stamps) or not len(wanted):
        return 0.0
    parts = np.split(wanted, range(BLOCK_POSES, len(wanted), BLOCK_POSES))
    gaps = (np.abs(stamps[nearest_stamps(part, stamps)] - part) for part in parts)
    return sum(int(np.sum(each <= max_difference)) for each in gaps) / len(wanted)


def _statistics(errors: Array) -> dict[str, float]:
    figures = {"rmse": rmse(errors), "median": np.median(errors), "max": errors.max()}
    return {name: round(float(value), 6) for name, value in figures.items()}
