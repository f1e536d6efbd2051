"""Absolute and relative trajectory errors (Sturm et al. 2012), and NEES of covariances."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.evaluation.association import PosePairs, associate, part_of
from localization_nodes.evaluation.pose_arrays import between, pose_vectors
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.trajectory import Trajectory

CHI_SQUARE_95_OF_6 = 12.591587


@dataclass(frozen=True, eq=False)
class PoseErrors:
    """Sizes of the errors, in metres and radians, at each stamp."""

    stamps: Array
    translation: Array
    rotation: Array

    @staticmethod
    def from_poses(stamps: Array, estimate: Array, truth: Array) -> "PoseErrors":
        errors = pose_vectors(between(estimate, truth))
        return PoseErrors(
            stamps, np.linalg.norm(errors[:, :3], axis=1), np.linalg.norm(errors[:, 3:], axis=1)
        )


def rmse(errors: Array) -> float:
    """NaN when there are none."""
    return math.sqrt(np.mean(np.square(errors))) if len(errors) else math.nan


def rigid_alignment(pairs: PosePairs) -> Pose:
    return blockwise_alignment([pairs] if len(pairs) else [])


def blockwise_alignment(blocks: Iterable[PosePairs]) -> Pose:
    """`truth_from_estimate`: the least-squares rigid fit of the positions (Umeyama, no scale)."""
    count, means = 0, np.zeros((2, 3))
    moment, turns = np.zeros((2, 3, 3))
    for pairs in blocks:
        # Moments about each block's own mean keep their digits far from the origin.
        positions = np.array((pairs.estimate[:, :3, 3], pairs.truth[:, :3, 3]))
        centres, total = positions.mean(axis=1), count + len(pairs)
        (source, target), shifts = positions - centres[:, None], centres - means
        moment += target.T @ source + np.outer(shifts[1], shifts[0]) * (count * len(pairs) / total)
        turns += np.einsum("nij,nkj->ik", pairs.truth[:, :3, :3], pairs.estimate[:, :3, :3])
        count, means = total, means + shifts * (len(pairs) / total)
    if not count:
        return Pose.identity()
    # On a straight line or at rest the positions leave a rotation free; orientations settle it.
    moment += (1e-10 * np.linalg.norm(moment) + 1e-15) * turns / count
    left, _, right = np.linalg.svd(moment)
    rotation = left @ np.diag([1.0, 1.0, np.sign(np.linalg.det(left @ right))]) @ right
    return Pose(rotation, means[1] - rotation @ means[0])


def absolute_errors(pairs: PosePairs, alignment: Pose) -> PoseErrors:
    """Errors after moving the estimate by `alignment`."""
    return PoseErrors.from_poses(pairs.stamps, alignment.matrix() @ pairs.estimate, pairs.truth)


def relative_errors(pairs: PosePairs) -> PoseErrors:
    """Errors of the motion from each paired pose to the next."""
    return PoseErrors.from_poses(
        pairs.stamps[1:],
        between(pairs.estimate[:-1], pairs.estimate[1:]),
        between(pairs.truth[:-1], pairs.truth[1:]),
    )


def motion_distances(pairs: PosePairs, motion_covariances: Array) -> Array:
    """NEES: squared Mahalanobis distances of the true motions from frame to frame.

    `motion_covariances[i]` belongs to the motion from the estimate's pose i - 1 to its pose i.
    A covariance that is not positive definite contains no error, so its distance is infinite.
    """
    ends = np.flatnonzero(np.diff(pairs.indices) == 1) + 1
    errors = pose_vectors(
        between(
            between(pairs.estimate[ends - 1], pairs.estimate[ends]),
            between(pairs.truth[ends - 1], pairs.truth[ends]),
        )
    )
    variances, axes = np.linalg.eigh(motion_covariances[pairs.indices[ends]])
    along = np.einsum("nij,ni->nj", axes, errors)
    definite = variances[:, 0] > 0.0
    distances = np.full(len(ends), np.inf)
    distances[definite] = np.sum(along[definite] ** 2 / variances[definite], axis=1)
    return distances


def share_inside_ellipsoid(
    estimate: Trajectory, truth: Trajectory, covariance_blocks: Iterable[Array]
) -> float | None:
    """The share of true frame-to-frame motions inside the estimate's 95% ellipsoid.

    The blocks (n, 6, 6) hold, in turn, the covariance of the motion to each pose of the estimate.
    """
    start, inside, count = 0, 0, 0
    for block in covariance_blocks:
        # Each block's first motion starts at the pose before it, whose covariance goes unused.
        covariances = np.concatenate((block[: min(start, 1)], block))
        part = part_of(estimate, slice(max(start - 1, 0), start := start + len(block)))
        # A few milliseconds of motion can be many deviations, so the nearest pose will not do.
        distances = motion_distances(associate(part, truth, 1e-5, interpolate=True), covariances)
        inside, count = (
            inside + int(np.sum(distances <= CHI_SQUARE_95_OF_6)),
            count + len(distances),
        )
    return round(inside / count, 6) if count else None


def path_length(positions: Array) -> float:
    squares = sum(np.diff(axis) ** 2 for axis in positions.T)
    return float(np.sqrt(squares).sum())
