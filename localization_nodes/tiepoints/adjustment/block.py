"""Cameras and points in one frame, and their bundle adjustment with GTSAM."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import gtsam
import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose
from localization_nodes.tiepoints.adjustment.observations import ImageObservations

OUTLIER_SIGMAS = 5.0
MIN_PARALLAX = 0.01  # Radians that make a point's distance worth trusting.
_HUBER_SIGMAS = 2.0
_POINT_KEYS = 10**9
_RELATIVE_RANGE_DEVIATION = 1.0  # Of its distance, for a point that is seen with no parallax.
_GTSAM_ORDER = [3, 4, 5, 0, 1, 2]  # GTSAM's order of a pose's error.


@dataclass(frozen=True, eq=False, slots=True)
class PosePrior:
    """A prior on one camera, with deviations along the block's three axes and of its turn."""

    pose: Pose
    metres: Array
    radians: float


@dataclass(eq=False)
class BundleBlock:
    """`poses` are block_from_optical by image. `points` (n, 3) are NaN until they are placed.

    The distance of a point that is not `is_triangulated` began as a guess.
    """

    poses: dict[int, Pose]
    points: Array
    is_triangulated: Array

    def cameras(self, seen: ImageObservations) -> tuple[Array, Array]:
        """The rotation and the position of the camera of each observation."""
        images, rows = np.unique(seen.images, return_inverse=True)
        matrices = np.reshape([self.poses[image].matrix() for image in images], (-1, 4, 4))
        return matrices[rows, :3, :3], matrices[rows, :3, 3]

    def reprojection_errors(self, seen: ImageObservations) -> Array:
        """In deviations; infinite for a point that is unplaced or behind the camera."""
        rotations, positions = self.cameras(seen)
        local = np.einsum("nji,nj->ni", rotations, self.points[seen.points] - positions)
        errors = local[:, :2] / np.maximum(local[:, 2:], 1e-9) - seen.rays
        return np.where(local[:, 2] > 0, np.linalg.norm(errors, axis=1) / seen.deviations, np.inf)

    def inliers(self, seen: ImageObservations, limit: float = OUTLIER_SIGMAS) -> ImageObservations:
        return seen[self.reprojection_errors(seen) < limit].repeated()

    def adjust(
        self, seen: ImageObservations, priors: Mapping[int, PosePrior], iterations: int
    ) -> None:
        """Move the cameras with priors, which must be all that `seen` names, and their points."""
        graph, values = self._graph(seen, priors)
        options = gtsam.LevenbergMarquardtParams()
        options.setMaxIterations(iterations)
        options.setRelativeErrorTol(1e-5)
        values = gtsam.LevenbergMarquardtOptimizer(graph, values, options).optimize()
        for image in priors:
            self.poses[image] = Pose.from_matrix(values.atPose3(image).matrix()).normalized()
        for point in np.unique(seen.points).tolist():
            self.points[point] = values.atPoint3(_POINT_KEYS + point)

    def covariances(
        self, seen: ImageObservations, priors: Mapping[int, PosePrior]
    ) -> dict[int, Array]:
        marginals = gtsam.Marginals(*self._graph(seen, priors))
        order = np.ix_(_GTSAM_ORDER, _GTSAM_ORDER)
        return {image: marginals.marginalCovariance(image)[order] for image in priors}

    def _without_parallax(self, seen: ImageObservations) -> Iterator[tuple[int, int, float]]:
        """An image, a point and their distance, for each point that its rays alone do not fix."""
        points, firsts, groups = np.unique(seen.points, return_index=True, return_inverse=True)
        sights = self.points[seen.points] - self.cameras(seen)[1]
        distances = np.linalg.norm(sights, axis=1)
        sights /= distances[:, None]
        angles = np.linalg.norm(np.cross(sights, sights[firsts][groups]), axis=1)
        for row in firsts[np.bincount(groups, angles > MIN_PARALLAX, len(points)) == 0]:
            yield int(seen.images[row]), int(seen.points[row]), float(distances[row])

    def _graph(self, seen: ImageObservations, priors: Mapping[int, PosePrior]) -> tuple[Any, Any]:
        graph, values, noise = gtsam.NonlinearFactorGraph(), gtsam.Values(), gtsam.noiseModel
        for image, prior in priors.items():
            mean = gtsam.Pose3(prior.pose.matrix())
            values.insert(image, gtsam.Pose3(self.poses[image].matrix()))
            place = _robust(noise.Diagonal.Sigmas(prior.metres))
            graph.add(gtsam.GPSFactor(image, mean.translation(), place))
            turn = noise.Diagonal.Precisions(np.repeat([prior.radians**-2, 0.0], 3))
            graph.add(gtsam.PriorFactorPose3(image, mean, turn))
        for point in np.unique(seen.points).tolist():
            values.insert(_POINT_KEYS + point, self.points[point])
        for image, point, distance in self._without_parallax(seen):
            range_noise = noise.Isotropic.Sigma(1, _RELATIVE_RANGE_DEVIATION * distance)
            graph.add(gtsam.RangeFactor3D(image, _POINT_KEYS + point, distance, range_noise))
        lens, project = gtsam.Cal3_S2(), gtsam.GenericProjectionFactorCal3_S2
        levels, rows = np.unique(np.log(seen.deviations).round(1), return_inverse=True)
        noises = [_robust(noise.Isotropic.Sigma(2, level)) for level in np.exp(levels)]
        for image, point, ray, row in zip(
            seen.images.tolist(), seen.points.tolist(), seen.rays, rows.tolist(), strict=True
        ):
            graph.add(project(ray, noises[row], image, _POINT_KEYS + point, lens))
        return graph, values


def _robust(noise: Any) -> Any:
    return gtsam.noiseModel.Robust.Create(
        gtsam.noiseModel.mEstimator.Huber.Create(_HUBER_SIGMAS), noise
    )
