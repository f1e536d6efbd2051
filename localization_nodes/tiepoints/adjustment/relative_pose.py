"""The pose of an image in the one before it, as a first guess."""

from collections.abc import Iterator

import cv2
import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import Pose
from localization_nodes.robust.estimate import estimate
from localization_nodes.robust.model import Fit
from localization_nodes.robust.models.homography import Homography
from localization_nodes.robust.models.orientation import RelativeOrientation
from localization_nodes.tiepoints.adjustment.block import MIN_PARALLAX, OUTLIER_SIGMAS
from localization_nodes.tiepoints.adjustment.observations import ImageObservations

MIN_POINTS = 12
_FOCAL = 500.0
_IDEAL = Camera(1, 1, _FOCAL, _FOCAL, 0.0, 0.0)
_TRIAL_BASELINES = np.geomspace(0.005, 2.0, 400)  # Of a step, over the distance to the scene.


def pair_model(seen: ImageObservations, image: int) -> RelativeOrientation:
    """The matches of an image with the one before."""
    a, b = seen.between(image - 1, image - 1), seen.between(image, image)
    _, in_a, in_b = np.intersect1d(a.points, b.points, return_indices=True)
    return RelativeOrientation(_FOCAL * a.rays[in_a], _FOCAL * b.rays[in_b], _IDEAL)


def motions(pair: RelativeOrientation) -> Iterator[Pose]:
    """Those of length one that the matches allow; on a plane there are several."""
    if isinstance(fit := estimate(pair), Fit):
        yield pair.pose(fit).mean
    plane = Homography(pair.first, pair.second)
    if isinstance(fit := estimate(plane), Fit) and fit.inliers.mean() > 0.6:
        matrix = plane.matrix(fit.parameters)
        _, turns, shifts, _ = cv2.decomposeHomographyMat(matrix, _IDEAL.matrix)
        for turn, shift in zip(turns, shifts, strict=True):
            if (length := np.linalg.norm(shift)) > MIN_PARALLAX:
                yield Pose(turn, shift.ravel() / length).inverse()


def next_pose(points: Array, seen: ImageObservations, pair: RelativeOrientation) -> Pose | None:
    """From the points (n, 3) that `seen` shows, which are given in the frame of the image before.

    If their distances mislead, the result contradicts the pair's other matches. Those then give
    the turn and the direction, and the points only the length.
    """
    if len(seen) < MIN_POINTS:
        return None
    noise = _FOCAL * float(np.median(seen.deviations))
    found = _solve_pnp(points, _FOCAL * seen.rays, OUTLIER_SIGMAS * noise)
    if (
        found
        and _coplanarity(pair, found) < noise
        and _support(points, seen, found) > MIN_POINTS / 2
    ):
        return found
    steps = [_with_best_length(points, seen, motion) for motion in motions(pair)]
    scored = [(_support(points, seen, step), step) for step in steps or filter(None, [found])]
    support, best = max(scored, key=lambda each: each[0], default=(0.0, None))
    return best if support > MIN_POINTS / 2 else None


def _solve_pnp(points: Array, pixels: Array, tolerance: float) -> Pose | None:
    options = {"iterationsCount": 300, "reprojectionError": tolerance, "flags": cv2.SOLVEPNP_AP3P}
    is_found, _, _, inliers = cv2.solvePnPRansac(points, pixels, _IDEAL.matrix, None, **options)
    if not is_found or inliers is None or len(inliers) < MIN_POINTS:
        return None
    # On a plane the closed forms can pick the mirror pose; descending from no motion does not.
    rows, still = inliers.ravel(), np.zeros((2, 3, 1))
    turn, shift = cv2.solvePnPRefineLM(points[rows], pixels[rows], _IDEAL.matrix, None, *still)
    return Pose.from_vector(np.append(shift, turn)).inverse()


def _coplanarity(pair: RelativeOrientation, step: Pose) -> float:
    """The pixels within which most of the pair's matches meet the step's epipolar lines."""
    parameters = np.append(step.rotation, step.translation / max(step.distance, 1e-12))
    return float(np.quantile(pair.lengths(parameters), 0.6)) if len(pair) else 0.0


def _with_best_length(points: Array, seen: ImageObservations, motion: Pose) -> Pose:
    lengths = _TRIAL_BASELINES * np.median(np.linalg.norm(points, axis=1))
    steps = (Pose(motion.rotation, length * motion.translation) for length in lengths)
    return max(steps, key=lambda step: _support(points, seen, step))


def _support(points: Array, seen: ImageObservations, step: Pose) -> float:
    """A soft count of the points that appear where they were seen."""
    local = (points - step.translation) @ step.rotation
    errors = local[:, :2] / np.maximum(local[:, 2:], 1e-9) - seen.rays
    return float(
        np.sum(1 / (1 + (errors**2).sum(axis=1) / (OUTLIER_SIGMAS * seen.deviations) ** 2))
    )
