"""Monocular relative pose. Two images give rotation and direction, and the prior the scale."""

from dataclasses import dataclass

import cv2
import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.robust.estimate import estimate
from localization_nodes.robust.least_squares import median
from localization_nodes.robust.model import Fit, NoModel
from localization_nodes.robust.models.orientation import RelativeOrientation, across
from localization_nodes.tiepoints.features import Features

_MIN_MATCHES = 12
_MIN_BASELINE = 0.02  # Metres. A shorter expected motion has no direction to start from.
_ASSUMED_SCENE_DEPTH = (
    1.5  # Metres. Before a scene this near, a shift of the camera looks like a turn.
)
_SIGMA_INFLATION = 2.0  # Neighbouring features err alike, which the fit cannot see.
_RELATIVE_ROTATION_ERROR = 0.005  # Of the angle turned: the focal length is not exact.
_PLANAR_SIGMAS = 5.0  # Deviations from a homography.
_MAX_INNOVATION_CHI2 = 30.0  # Five degrees of freedom; exceeded by chance once in 70,000.


@dataclass(frozen=True, eq=False, slots=True)
class MonocularFit:
    """`inliers` are rows of an index into `a` and one into `b`."""

    a_from_b: UncertainPose
    inliers: Array


class _SeededOrientation(RelativeOrientation):
    """Given a start, samples are solved near it: quicker, and a plane's second answer is missed."""

    max_samples = 300

    def __init__(self, a: Features, b: Features, start: Pose | None) -> None:
        focal = 1 / median(a.ray_deviations)  # Residuals are then in deviations.
        ideal = Camera(1, 1, focal, focal, 0.0, 0.0)
        super().__init__(focal * a.rays.astype(float), focal * b.rays.astype(float), ideal)
        self.evidence_weights, self._start = np.ones(len(a)), start

    def ranking(self) -> Array:
        return np.arange(len(self))

    def solve(self, samples: Array) -> Array:
        if self._start is None:
            return super().solve(samples)
        start = np.append(self._start.rotation, self._start.translation / self._start.distance)
        residuals, jacobian = self.linearize(start)
        samples = samples[np.abs(np.linalg.det(jacobian[samples, 0])) > 1e-9]
        steps = np.linalg.solve(jacobian[samples, 0], -residuals[samples])[..., 0]
        return np.array([start, *(self.retract(start, step) for step in steps)])


def fit_monocular(
    a: Features,
    b: Features,
    matches: Array,
    expected: UncertainPose | None,
    method: str = "ransac",
    guess: Pose | None = None,
) -> MonocularFit | NoModel:
    """Correct the `expected` a_from_b. Without one, the translation is of length one or zero.

    Two views of a plane allow two motions; the one that turns most like `guess` is then taken.
    """
    if len(matches) < _MIN_MATCHES:
        return NoModel(f"{len(matches)} matches are too few")
    start = expected.mean if expected and expected.mean.distance > _MIN_BASELINE else None
    model = _SeededOrientation(a[matches[:, 0]], b[matches[:, 1]], start)
    fit = estimate(model, method) if start or not expected else None
    if (
        isinstance(fit, Fit)
        and guess
        and not start
        and (alternative := _planar_alternative(model, fit, guess))
    ):
        model = _SeededOrientation(a[matches[:, 0]], b[matches[:, 1]], alternative)
        fit = estimate(model, method)
    if isinstance(fit, Fit):
        seen, inliers = model.pose(fit), fit.inliers
    else:
        seen, inliers = _rotation_only(model, expected.mean.distance if expected else 0.0)
        if inliers.sum() < max(_MIN_MATCHES, len(matches) // 2):
            return fit or NoModel("the matches show more than a turn")
    covariance = _SIGMA_INFLATION**2 * seen.covariance
    covariance[3:, 3:] += np.eye(3) * (_RELATIVE_ROTATION_ERROR * seen.mean.angle) ** 2
    seen = UncertainPose(seen.mean, covariance)
    corrected = _kalman_update(expected, seen) if expected else seen
    if corrected is None:
        return NoModel("the matches contradict the wheels")
    return MonocularFit(corrected, matches[inliers])


def _planar_alternative(model: RelativeOrientation, fit: Fit, guess: Pose) -> Pose | None:
    """The motion that is nearer to `guess` than the fit's, if the inliers are flat and allow it."""
    first, second = model.data[fit.inliers, :2], model.data[fit.inliers, 2:]
    homography = cv2.findHomography(second, first, cv2.LMEDS)[0]
    if homography is None:
        return None
    carried = cv2.perspectiveTransform(second[None], homography)[0]
    if (
        np.quantile(np.linalg.norm(carried - first, axis=1), 0.8) * model.unit
        > _PLANAR_SIGMAS * fit.scale
    ):
        return None
    _, turns, shifts, _ = cv2.decomposeHomographyMat(homography, np.eye(3))
    poses = [Pose(turn, shift.ravel()) for turn, shift in zip(turns, shifts, strict=True)]
    best = min(poses, key=lambda pose: (guess.inverse() @ pose).angle)
    found = model.pose(fit).mean
    nearest = min(poses, key=lambda pose: (found.inverse() @ pose).angle)
    return None if np.allclose(best.rotation, nearest.rotation) or best.distance == 0 else best


def _rotation_only(model: RelativeOrientation, base: float) -> tuple[UncertainPose, Array]:
    rotation, residuals = model.pure_rotation(np.ones(len(model), bool))
    inliers = residuals < 5.0
    covariance = np.zeros((6, 6))
    variance = max(median(residuals), 0.3) ** 2 / (model.unit**2 * max(inliers.sum(), 1))
    roll = variance / max(float(np.var(model.data[:, :2], axis=0).sum()), 1e-6)
    covariance[3:, 3:] = np.diag([variance, variance, roll])
    covariance[3:, 3:] += np.eye(3) * (base / _ASSUMED_SCENE_DEPTH / _SIGMA_INFLATION) ** 2
    return UncertainPose(Pose(rotation, np.zeros(3)), covariance), inliers


def _kalman_update(expected: UncertainPose, seen: UncertainPose) -> UncertainPose | None:
    """A Kalman update by the rotation and, if one was seen, by the direction of travel."""
    rows, stretch = np.eye(6)[3:], np.ones(6)
    if seen.mean.distance > 0:
        stretch[:3] = expected.mean.distance
        sideways = across(seen.mean.rotation.T @ seen.mean.translation)
        rows = np.vstack((np.pad(sideways, ((0, 0), (0, 3))), rows))
    measured = Pose(seen.mean.rotation, seen.mean.translation * stretch[0])
    innovation = rows @ expected.mean.local(measured)
    noise = rows @ (seen.covariance * np.outer(stretch, stretch)) @ rows.T
    inverse = np.linalg.inv(rows @ expected.covariance @ rows.T + noise)
    if innovation @ inverse @ innovation > _MAX_INNOVATION_CHI2:
        return None
    gain = expected.covariance @ rows.T @ inverse
    keep = np.eye(6) - gain @ rows
    covariance = keep @ expected.covariance @ keep.T + gain @ noise @ gain.T
    mean = expected.mean.retract(gain @ innovation)
    return UncertainPose(mean, covariance)
