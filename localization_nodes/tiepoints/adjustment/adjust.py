"""From features and rough positions to adjusted poses."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.geometry.procrustes import nearest_rotation
from localization_nodes.settings.tie_points import TiePointSettings
from localization_nodes.tiepoints.adjustment.block import OUTLIER_SIGMAS, BundleBlock, PosePrior
from localization_nodes.tiepoints.adjustment.incremental import grow_blocks
from localization_nodes.tiepoints.adjustment.observations import (
    ImageObservations,
    link_observations,
)
from localization_nodes.tiepoints.features import Features

# Positions along a straight road leave the turn about it open. A camera is upright to about this.
_UPRIGHT_DEVIATION = 0.5
_MIN_BLOCK_SIGMAS = 2.0  # Deviations of the priors. A block that spans less has no scale.


@dataclass(frozen=True, eq=False, slots=True)
class Adjustment:
    """`poses` are world_from_optical by image; an image that no block holds is left out.

    `misfit` is the RMS of the observations' residuals per axis, in radians.
    """

    poses: dict[int, UncertainPose]
    points: Array
    blocks: int
    observations: int
    misfit: float


def adjust(
    images: Sequence[Features], positions: Array, deviations: Array, settings: TiePointSettings
) -> Adjustment:
    """`positions` (n, 3) of the cameras have z up, and independent `deviations` (n, 3)."""
    seen, origin = link_observations(images, settings), positions[0]
    poses: dict[int, UncertainPose] = {}
    points, reprojection_errors = [np.zeros((0, 3))], [np.zeros(0)]
    for block in grow_blocks(seen):
        priors = _georeference(block, positions - origin, deviations)
        if priors is None:
            continue
        kept = _refine(block, seen.between(min(priors), max(priors)), priors)
        for image, covariance in block.covariances(kept, priors).items():
            poses[image] = UncertainPose(Pose(np.eye(3), origin) @ block.poses[image], covariance)
        points.append(origin + block.points[np.unique(kept.points)])
        reprojection_errors.append(block.reprojection_errors(kept) * kept.deviations)
    errors = np.concatenate(reprojection_errors)
    misfit = float(np.sqrt(errors @ errors / max(2 * len(errors), 1)))
    return Adjustment(poses, np.vstack(points), len(points) - 1, len(errors), misfit)


def _refine(
    block: BundleBlock, seen: ImageObservations, priors: dict[int, PosePrior]
) -> ImageObservations:
    for limit in (4 * OUTLIER_SIGMAS, OUTLIER_SIGMAS):
        block.adjust(block.inliers(seen, limit), priors, iterations=20)
    return block.inliers(seen)


def _georeference(
    block: BundleBlock, positions: Array, deviations: Array
) -> dict[int, PosePrior] | None:
    """Move the block onto the priors by a robust similarity transform, and give its priors."""
    images = sorted(block.poses)
    own, targets = np.array([block.poses[k].translation for k in images]), positions[images]
    down = np.mean([block.poses[k].rotation[:, 1] for k in images], axis=0)
    upright = np.outer((0, 0, -1), down) / _UPRIGHT_DEVIATION**2
    weights = precision = 1 / deviations[images, :2].mean(axis=1) ** 2
    for _ in range(5):
        centres = weights @ own / weights.sum(), weights @ targets / weights.sum()
        source, target = own - centres[0], targets - centres[1]
        spreads = [weights @ (part**2).sum(axis=1) for part in (source, target)]
        if not min(spreads) > 0:
            return None
        moments = (target.T * weights) @ source
        rotation = nearest_rotation(moments * np.sqrt(spreads[1] / spreads[0]) + upright)
        scale = np.sum(moments * rotation) / spreads[0]
        errors = np.linalg.norm(target - scale * source @ rotation.T, axis=1) * np.sqrt(precision)
        weights = precision / np.maximum(errors / 3, 1)
    if not scale * np.sqrt(spreads[0]) > _MIN_BLOCK_SIGMAS:
        return None
    move = Pose(rotation, centres[1] - scale * rotation @ centres[0])
    block.points = move.apply(scale * block.points)
    priors = {}
    for image in images:
        pose = block.poses[image]
        block.poses[image] = pose = move @ Pose(pose.rotation, scale * pose.translation)
        loose = _UPRIGHT_DEVIATION * np.sqrt(len(images))
        priors[image] = PosePrior(Pose(pose.rotation, positions[image]), deviations[image], loose)
    return priors
