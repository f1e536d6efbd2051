"""Pairing an estimated trajectory with the truth."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.evaluation.pose_arrays import interpolate_quaternions, pose_matrices
from localization_nodes.geometry.trajectory import Trajectory

MAX_TIME_DIFFERENCE = 0.02
MAX_INTERPOLATED_GAP = 0.25
BLOCK_POSES = 4096  # Matrices are made for this many at a time; they take 1 kB a pose.


@dataclass(frozen=True, eq=False)
class PosePairs:
    """Estimated and true poses (n, 4, 4) at the same stamps; `indices` are into the estimate."""

    stamps: Array
    indices: Array
    estimate: Array
    truth: Array

    def __len__(self) -> int:
        return len(self.stamps)


def nearest_stamps(wanted: Array, available: Array) -> Array:
    """For each wanted stamp, the index of the nearest of the rising, non-empty `available`."""
    after = np.minimum(np.searchsorted(available, wanted), len(available) - 1)
    before = np.maximum(after - 1, 0)
    return np.where(wanted - available[before] <= available[after] - wanted, before, after)


def part_of(trajectory: Trajectory, rows: slice | Array) -> Trajectory:
    return Trajectory(
        trajectory.stamps[rows], trajectory.positions[rows], trajectory.quaternions[rows]
    )


def pair_blocks(
    estimate: Trajectory, truth: Trajectory, max_difference: float
) -> Iterator[PosePairs]:
    """What `associate` gives, in pieces that are not empty."""
    for start in range(0, len(estimate), BLOCK_POSES):
        part = part_of(estimate, slice(start, start + BLOCK_POSES))
        if len(pairs := associate(part, truth, max_difference)):
            yield replace(pairs, indices=pairs.indices + start)


def associate(
    estimate: Trajectory,
    truth: Trajectory,
    max_difference: float = MAX_TIME_DIFFERENCE,
    *,
    interpolate: bool = False,
) -> PosePairs:
    """Pair each estimated pose with the true one nearest in time, as the TUM benchmark does.

    With `interpolate`, the truth is interpolated wherever it has no gap.
    """
    if not len(truth):
        return PosePairs(np.zeros(0), np.zeros(0, int), np.zeros((0, 4, 4)), np.zeros((0, 4, 4)))
    stamps = estimate.stamps
    nearest = nearest_stamps(stamps, truth.stamps)
    paired = np.abs(truth.stamps[nearest] - stamps) <= max_difference
    positions, quaternions = truth.positions[nearest], truth.quaternions[nearest]
    if interpolate:
        after = np.minimum(np.searchsorted(truth.stamps, stamps), len(truth) - 1)
        start, end = truth.stamps[np.maximum(after - 1, 0)], truth.stamps[after]
        inside = (start < stamps) & (stamps < end) & (end - start <= MAX_INTERPOLATED_GAP)
        after = after[inside]
        fraction = ((stamps - start)[inside] / (end - start)[inside])[:, None]
        first, second = truth.positions[after - 1], truth.positions[after]
        positions[inside] = first + fraction * (second - first)
        quaternions[inside] = interpolate_quaternions(
            truth.quaternions[after - 1], truth.quaternions[after], fraction
        )
        paired |= inside
    return PosePairs(
        stamps[paired],
        np.flatnonzero(paired),
        pose_matrices(estimate.positions[paired], estimate.quaternions[paired]),
        pose_matrices(positions[paired], quaternions[paired]),
    )
