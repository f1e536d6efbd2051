"""A view's large planes: where each lies, and what its flatness says of the calibration."""

from dataclasses import dataclass, replace

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.geometry.pose import Pose
from localization_nodes.registration.surface.view import View
from localization_nodes.self_calibration.correction import correction_of, sensitivities
from localization_nodes.self_calibration.parameters import VIEW_SIZE
from localization_nodes.self_calibration.residuals import ResidualBlock

_MAX_PLANES = 6
_PATCH_SIDE, _MIN_PATCH_CELLS, _MIN_PATCHES = 10, 25, 8
# Of one pixel's deviation: the fixed pattern, which no patch averages out.
_PATCH_NOISE_SHARE = 0.35
# Metres by which a patch of a built surface departs from its plane.
_UNEVENNESS = 0.0015
# For about ten keyframes, a floor or wall meets that pattern at the same pixels and range.
_NEW_SHARE = 0.1
# A view of a plane also errs as a whole: in metres, and in its two slopes.
_COMMON_ERROR = np.diag([0.005, 0.004, 0.004]) ** 2


@dataclass(frozen=True, eq=False, slots=True)
class PlaneObservation:
    """A plane near the xy plane of `frame`, which is in the optical frame.

    Its height over the origin and its slopes along x and y are `values + jacobian @ parameters`.
    `radii` are the half lengths of what was seen of it.
    """

    frame: Pose
    values: Array
    jacobian: Array
    covariance: Array
    radii: Array


@dataclass(frozen=True, eq=False, slots=True)
class PlaneFit:
    plane: PlaneObservation
    flatness: ResidualBlock

    def observation(self, parameters: Array) -> PlaneObservation:
        """The less flat it is with these parameters, the less certain."""
        residuals = self.flatness.values + self.flatness.jacobian @ parameters[:VIEW_SIZE]
        factor = max(residuals @ residuals / len(residuals), 1.0)
        return replace(self.plane, covariance=factor * (self.plane.covariance + _COMMON_ERROR))


def observe_planes(view: View) -> list[PlaneFit]:
    """Largest first. A weighted regression parts each one's patches into plane and flatness."""
    segments, camera = view.segments, view.camera
    sums = _sum_patches(view.depth, view.labels, min(len(segments), _MAX_PLANES))
    found = []
    for index, patches in enumerate(sums):
        kept = patches[patches[:, 0] >= _MIN_PATCH_CELLS]
        if len(kept) < _MIN_PATCHES:
            continue
        # A mean of inverse depths lies on the plane, as one of points would, but without bias.
        rays, depths = camera.rays(kept[:, 1:3] / kept[:, :1]), kept[:, 0] / kept[:, 3]
        points = rays * depths[:, None]
        frame = Pose(segments.axes[index], segments.centroids[index])
        normal = frame.rotation[:, 2]
        noise = _PATCH_NOISE_SHARE * view.sensor.deviation(depths) * (rays @ normal)
        weights = 1.0 / np.hypot(noise, _UNEVENNESS)[:, None]

        local = (points - frame.translation) @ frame.rotation
        normals = np.broadcast_to(normal, points.shape)
        # Taken at the noisy points, the Jacobian would offer to shrink the noise with the scene.
        jacobian = sensitivities(
            view, points - local[:, 2:] * normal, normals, np.zeros(len(local))
        )
        heights = weights * np.column_stack(
            (local[:, 2] - jacobian @ correction_of(view), jacobian)
        )
        design = weights * np.column_stack((np.ones(len(local)), local[:, :2]))
        covariance = np.linalg.inv(design.T @ design + np.eye(3))
        fit = covariance @ (design.T @ heights)
        rest = heights - design @ fit
        radii = np.sqrt(3.0 * segments.spreads[index])
        # What is left of the distortion is smooth, and the next keyframes share it. So a plane is
        # known no better than if all its patches were one.
        plane = PlaneObservation(frame, fit[:, 0], fit[:, 1:], covariance * len(kept), radii)
        found.append(PlaneFit(plane, ResidualBlock(rest[:, 0], rest[:, 1:], _NEW_SHARE)))
    return found


@compiled
def _sum_patches(depth: Array, labels: Array, planes: int) -> Array:
    """(planes, patches, 4): the count of cells, and their sums of column, row and inverse depth."""
    height, width = depth.shape
    across = (width - 1) // _PATCH_SIDE + 1
    sums = np.zeros((planes, across * ((height - 1) // _PATCH_SIDE + 1), 4))
    for row in range(height):
        for column in range(width):
            plane = np.int64(labels[row, column]) - 1
            if 0 <= plane < planes and depth[row, column] > 0.0:
                patch = row // _PATCH_SIDE * across + column // _PATCH_SIDE
                sums[plane, patch, 0] += 1.0
                sums[plane, patch, 1] += column
                sums[plane, patch, 2] += row
                sums[plane, patch, 3] += 1.0 / depth[row, column]
    return sums
