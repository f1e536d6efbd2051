"""Directions in which features are seen."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.camera import Camera
from localization_nodes.markers.observations import lens_scales


@dataclass(frozen=True, eq=False, slots=True)
class Bearings:
    """`ids` (n,), all different, and unit `directions` (n, 3) along the base's axes.

    `whiteners` (n, 2, 3) turn another unit direction into its two errors, in deviations.
    """

    ids: Array
    directions: Array
    whiteners: Array

    @staticmethod
    def from_pixels(
        ids: Array, pixels: Array, camera: Camera, base_from_optical: Array, deviation: float
    ) -> Bearings:
        """`base_from_optical` is the mount's rotation."""
        rays = camera.rays(pixels)
        lengths = np.linalg.norm(rays, axis=1)[:, None]
        across = np.eye(2, 3) - rays[:, :2, None] * (0.0, 0.0, 1.0)
        whiteners = lens_scales(camera, rays) @ across * (lengths / deviation)[..., None]
        return Bearings(ids, rays / lengths @ base_from_optical.T, whiteners @ base_from_optical.T)

    @staticmethod
    def from_angles(ids: Array, angles: Array, deviation: float) -> Bearings:
        """From level bearings, counter-clockwise from straight ahead."""
        cos, sin, zero = np.cos(angles), np.sin(angles), np.zeros(len(angles))
        whiteners = np.array([[-sin, cos, zero], [zero, zero, zero + 1.0]]).transpose(2, 0, 1)
        return Bearings(ids, np.column_stack((cos, sin, zero)), whiteners / deviation)

    def __len__(self) -> int:
        return len(self.ids)

    def take(self, indices: Array) -> Bearings:
        return Bearings(self.ids[indices], self.directions[indices], self.whiteners[indices])
