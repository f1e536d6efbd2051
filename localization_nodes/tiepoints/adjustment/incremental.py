"""Incremental structure from motion: orient a pair of images, then add the others by PnP."""

from collections.abc import Iterator

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose
from localization_nodes.tiepoints.adjustment.block import (
    MIN_PARALLAX,
    OUTLIER_SIGMAS,
    BundleBlock,
    PosePrior,
)
from localization_nodes.tiepoints.adjustment.observations import ImageObservations
from localization_nodes.tiepoints.adjustment.relative_pose import (
    MIN_POINTS,
    motions,
    next_pose,
    pair_model,
)

_WINDOW_IMAGES, _FIXED_IMAGES, _ADJUST_EVERY = 8, 3, 3
_RETRIANGULATE_SIGMAS = 3.0


def grow_blocks(seen: ImageObservations) -> Iterator[BundleBlock]:
    """Runs of three or more images that hang together, each in a frame and scale of its own."""
    start, last = 0, int(seen.images.max(initial=0))
    while start + 2 <= last:
        block = _initialize(seen, start)
        if block is None:
            start += 1
            continue
        start += 3
        while start <= last and _add(block, seen, start):
            if len(block.poses) % _ADJUST_EVERY == 1:
                _adjust_window(block, seen, start)
            start += 1
        yield block


def _initialize(seen: ImageObservations, start: int) -> BundleBlock | None:
    """Two views of a plane allow two motions; the third image tells which is true."""
    best, most, three = None, 0.0, seen.between(start, start + 2)
    for motion in motions(pair_model(seen, start + 1)):
        unplaced = np.full((seen.points.max() + 1, 3), np.nan)
        block = BundleBlock(
            {start: Pose.identity(), start + 1: motion}, unplaced, np.zeros(len(unplaced), bool)
        )
        if _triangulate(block, seen, start + 1) >= MIN_POINTS and _add(block, seen, start + 2):
            _adjust_window(block, seen, start + 2)
            support = float(np.exp(-0.5 * block.reprojection_errors(three.repeated()) ** 2).sum())
            best, most = (block, support) if support > most else (best, most)
    return best


def _add(block: BundleBlock, seen: ImageObservations, image: int) -> bool:
    """Place an image by the points that are known, and then the points that it adds."""
    own = seen.between(image, image)
    own = own[np.isfinite(block.points[own.points, 0])]
    if block.is_triangulated[own.points].sum() >= 2 * MIN_POINTS:
        own = own[block.is_triangulated[own.points]]
    last, pair = block.poses[image - 1], pair_model(seen, image)
    step = next_pose(last.inverse().apply(block.points[own.points]), own, pair)
    if step is None:
        return False
    block.poses[image] = last @ step
    _triangulate(block, seen, image)
    return True


def _triangulate(block: BundleBlock, seen: ImageObservations, image: int) -> int:
    """Place the points of an image where their rays pass closest. Gives how many have parallax.

    Those without parallax go to the usual distance, so that a turn on the spot breaks no block.
    """
    recent = seen.between(max(image - _WINDOW_IMAGES, min(block.poses)), image)
    recent = recent[np.isin(recent.points, seen.between(image, image).points)].repeated()
    points, groups, counts = np.unique(recent.points, return_inverse=True, return_counts=True)
    rotations, positions = block.cameras(recent)
    sights = np.einsum(
        "nij,nj->ni", rotations, np.column_stack((recent.rays, np.ones(len(recent))))
    )
    sights /= np.linalg.norm(sights, axis=1, keepdims=True)
    across = np.eye(3) - sights[:, :, None] * sights[:, None]
    normal, right = np.zeros((len(points), 3, 3)), np.zeros((len(points), 3, 1))
    np.add.at(normal, groups, across)
    np.add.at(right, groups, across @ positions[..., None])
    found = np.linalg.solve(normal + 1e-12 * np.eye(3), right)[..., 0]

    centre, latest = block.poses[image].translation, np.empty((len(points), 3))
    latest[groups[recent.images == image]] = sights[recent.images == image]
    distances: Array = np.sum((found - centre) * latest, axis=1)
    is_triangulated = (np.linalg.eigvalsh(normal)[:, 0] > counts * MIN_PARALLAX**2 / 4) & (
        distances > 0
    )
    before = np.linalg.norm(block.points[points] - centre, axis=1)
    known = np.where(is_triangulated, distances, before)
    if np.isfinite(known).any():
        guessed = centre + latest * np.where(np.isnan(known), np.nanmedian(known), known)[:, None]
        # A point that still fits stays where an adjustment put it, which is less biased.
        is_off = (
            np.bincount(
                groups, ~(block.reprojection_errors(recent) < _RETRIANGULATE_SIGMAS), len(points)
            )
            > 0
        )
        stale = is_off | (is_triangulated & ~block.is_triangulated[points])
        block.points[points[stale]] = np.where(is_triangulated[:, None], found, guessed)[stale]
        block.is_triangulated[points[stale]] = is_triangulated[stale]
    return int(is_triangulated.sum())


def _adjust_window(block: BundleBlock, seen: ImageObservations, image: int) -> None:
    """Adjust the latest images. The oldest ones hold the frame and the scale."""
    first = max(image - _WINDOW_IMAGES + 1, min(block.poses))
    recent = block.inliers(seen.between(first, image), 4 * OUTLIER_SIGMAS)
    if not len(recent):
        return
    reach = np.median(
        np.linalg.norm(block.points[recent.points] - block.cameras(recent)[1], axis=1)
    )
    held = first + (_FIXED_IMAGES if first > min(block.poses) else 1)
    deviations = {index: 1e-4 if index < held else 0.1 for index in range(first, image + 1)}
    priors = {k: PosePrior(block.poses[k], np.full(3, s * reach), s) for k, s in deviations.items()}
    block.adjust(recent, priors, iterations=5)
