"""Absolute and relative trajectory errors (Sturm et al. 2012), and NEES of covariances."""

import math
from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.evaluation.association import PosePairs
from localization_nodes.evaluation.pose_arrays import between, pose_vectors
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.procrustes import nearest_rotation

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
    """`truth_from_estimate`: the least-squares rigid fit of the positions (Umeyama, no scale)."""
    if not len(pairs):
        return Pose.identity()
    source, target = pairs.estimate[:, :3, 3], pairs.truth[:, :3, 3]
    source_mean, target_mean = source.mean(axis=0), target.mean(axis=0)
    moment = (target - target_mean).T @ (source - source_mean)
    # On a straight line or at rest the positions leave a rotation free; orientations settle it.
    turns = np.einsum("nij,nkj->ik", pairs.truth[:, :3, :3], pairs.estimate[:, :3, :3])
    moment += (1e-10 * np.linalg.norm(moment) + 1e-15) * turns / len(pairs)
    rotation = nearest_rotation(moment)
    return Pose(rotation, target_mean - rotation @ source_mean)


def absolute_errors(pairs: PosePairs, alignment: Pose | None = None) -> PoseErrors:
    """Errors after moving the estimate by `alignment`, by default the best rigid one."""
    alignment = alignment or rigid_alignment(pairs)
    return PoseErrors.from_poses(pairs.stamps, alignment.matrix() @ pairs.estimate, pairs.truth)


def relative_errors(pairs: PosePairs, frames: int = 1) -> PoseErrors:
    """Errors of the motion between all paired poses that are `frames` apart."""
    return PoseErrors.from_poses(
        pairs.stamps[frames:],
        between(pairs.estimate[:-frames], pairs.estimate[frames:]),
        between(pairs.truth[:-frames], pairs.truth[frames:]),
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


def share_inside_ellipsoid(pairs: PosePairs, motion_covariances: Array) -> float:
    """The share of true frame-to-frame motions inside the estimate's 95% ellipsoid, or NaN."""
    distances = motion_distances(pairs, motion_covariances)
    return float(np.mean(distances <= CHI_SQUARE_95_OF_6)) if len(distances) else math.nan


def path_length(positions: Array) -> float:
    return float(np.linalg.norm(np.diff(positions, axis=0), axis=1).sum())
