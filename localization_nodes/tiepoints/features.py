"""The features of one image, as plain arrays that can be stored and sent."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from localization_nodes.arrays import Array

BINARY_BYTES, SIFT_BYTES = 32, 128
RAY, DEPTH, RAY_DEVIATION, DEPTH_DEVIATION = 0, 2, 3, 4  # The columns of `Features.geometry`.


@dataclass(frozen=True, eq=False, slots=True)
class Features:
    """One row per feature. All arrays are float32, but for the uint8 descriptors."""

    pixels: Array  # (n, 2): column and row in the image as it was given.
    scales: Array  # (n,): the size, in those pixels, of a pixel of the level that showed it.
    descriptors: Array  # (n, 32) bits, or (n, 128) SIFT bins.
    rays: Array  # (n, 2): x / z and y / z, free of lens distortion.
    ray_deviations: Array  # (n,): the deviation of each component of the ray.
    depths: Array  # (n,): z in metres; 0 where depth is missing or not to be trusted.
    depth_deviations: Array  # (n,): in metres; 0 without depth.

    @staticmethod
    def empty(descriptor_bytes: int = BINARY_BYTES) -> Features:
        one, two = np.zeros(0, np.float32), np.zeros((0, 2), np.float32)
        return Features(two, one, np.zeros((0, descriptor_bytes), np.uint8), two, one, one, one)

    def __len__(self) -> int:
        return len(self.pixels)

    def __getitem__(self, rows: Array) -> Features:
        return Features(**{name: array[rows] for name, array in self.arrays().items()})

    def arrays(self) -> dict[str, Array]:
        """For storage: `Features(**arrays)` is the same value."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def geometry(self) -> Array:
        """(n, 5) float64 for compiled loops: the ray, the depth, and the deviation of each."""
        table = np.empty((len(self), 5))
        table[:, :DEPTH], table[:, DEPTH] = self.rays, self.depths
        table[:, RAY_DEVIATION], table[:, DEPTH_DEVIATION] = (
            self.ray_deviations,
            self.depth_deviations,
        )
        return table

    @property
    def has_depth(self) -> Array:
        return self.depths > 0

    @property
    def directions(self) -> Array:
        """(n, 3) float64: the points at depth 1."""
        directions = np.ones((len(self), 3))
        directions[:, :2] = self.rays
        return directions

    @property
    def points(self) -> Array:
        """(n, 3) float64 in the optical frame; zeros without depth."""
        return np.asarray(self.directions * self.depths[:, None])

    @property
    def point_deviations(self) -> Array:
        """(n, 2) float64: metres across the line of sight, and along it."""
        deviations = np.empty((len(self), 2))
        deviations[:, 0] = self.ray_deviations * self.depths
        deviations[:, 1] = self.depth_deviations * np.sqrt(1 + (self.rays**2).sum(axis=1))
        return deviations
