"""Points of a target and where they are seen: the 2D-3D correspondences of PnP."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.triples import load, transform

BEHIND = 1e6  # The error, in pixels, given to a point behind the camera.
_STEP = 1e-6


@dataclass(frozen=True, eq=False, slots=True)
class TargetObservations:
    """`points` (n, 3) in the target's frame, seen along `rays` (n, 3) of depth 1.

    `scales` (n, 2, 2) turn a small change of a ray into pixels, so that errors are weighed as the
    lens delivers them while the solvers see a pinhole.
    """

    points: Array
    rays: Array
    scales: Array

    @staticmethod
    def of(
        points: Array, pixels: Array, camera: Camera, corner_weights: Array | float = 1.0
    ) -> TargetObservations:
        """The error of each pixel counts by its `corner_weights`, from 0 to 1."""
        rays = camera.rays(pixels)
        scales = lens_scales(camera, rays) * np.reshape(corner_weights, (-1, 1, 1))
        return TargetObservations(np.ascontiguousarray(points, float), rays, scales)

    def __len__(self) -> int:
        return len(self.points)

    def take(self, indices: Array) -> TargetObservations:
        return TargetObservations(self.points[indices], self.rays[indices], self.scales[indices])

    def squared(self, candidates: Array) -> Array:
        """Squared pixel errors (m, n) under optical_from_target matrices (m, 4, 4)."""
        return _squared(candidates, self.points, self.rays, self.scales)

    def linearize(self, pose: Pose) -> tuple[Array, Array]:
        """Pixel errors (n, 2), and their derivatives (n, 2, 6) by a step of `Pose.retract`."""
        return _linearize(pose.matrix(), self.points, self.rays, self.scales)

    def retract(self, pose: Pose, step: Array) -> Pose:
        return pose.retract(step)


def lens_scales(camera: Camera, rays: Array) -> Array:
    """The derivatives (n, 2, 2) of a pixel by its ray."""
    if not camera.is_distorted:
        return np.tile(np.diag([camera.fx, float(camera.fy)]), (len(rays), 1, 1))
    nudged = rays[:, None] + _STEP * np.eye(3, k=-1)
    pixels = camera.project(nudged).reshape(-1, 3, 2)
    return np.ascontiguousarray((pixels[:, 1:] - pixels[:, :1]).transpose(0, 2, 1) / _STEP)


@compiled
def _squared(candidates: Array, points: Array, rays: Array, scales: Array) -> Array:
    squared = np.empty((len(candidates), len(points)))
    for row in range(len(candidates)):
        for i in range(len(points)):
            x, y, z = transform(candidates[row], load(points, i, 0))
            dx, dy = x / z - rays[i, 0], y / z - rays[i, 1]
            du = scales[i, 0, 0] * dx + scales[i, 0, 1] * dy
            dv = scales[i, 1, 0] * dx + scales[i, 1, 1] * dy
            squared[row, i] = du * du + dv * dv if z > 0.0 else BEHIND * BEHIND
    return squared


@compiled
def _linearize(pose: Array, points: Array, rays: Array, scales: Array) -> tuple[Array, Array]:
    errors, jacobian = np.empty((len(points), 2)), np.empty((len(points), 2, 6))
    for i in range(len(points)):
        px, py, pz = load(points, i, 0)
        x, y, z = transform(pose, (px, py, pz))
        for axis in range(2):
            by_x, by_y = scales[i, axis, 0], scales[i, axis, 1]
            error = by_x * (x / z - rays[i, 0]) + by_y * (y / z - rays[i, 1])
            errors[i, axis] = error if z > 0.0 else BEHIND
            by_z = -(by_x * x + by_y * y) / z
            row = jacobian[i, axis]
            for k in range(3):
                row[k] = (by_x * pose[0, k] + by_y * pose[1, k] + by_z * pose[2, k]) / z
            row[3], row[4] = py * row[2] - pz * row[1], pz * row[0] - px * row[2]
            row[5] = px * row[1] - py * row[0]
    return errors, jacobian
