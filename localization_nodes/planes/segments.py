"""Planar segments and their uncertainty."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array


@dataclass(frozen=True, eq=False, slots=True)
class Segments:
    """The n planar segments of one view, in its optical frame, as C-ordered float64 arrays.

    - `centroids` (n, 3).
    - `axes` (n, 3, 3): right-handed; the columns are the long and the short direction in the
      plane, and the normal, which faces the camera.
    - `spreads` (n, 2): the variances of the points along those two directions.
    - `counts` (n,): pixels.
    - `offset_variances` (n,): the variance along the normal of one reading at the centroid.
    """

    centroids: Array
    axes: Array
    spreads: Array
    counts: Array
    offset_variances: Array

    @staticmethod
    def empty() -> Segments:
        return Segments(
            np.zeros((0, 3)), np.zeros((0, 3, 3)), np.zeros((0, 2)), np.zeros(0), np.zeros(0)
        )

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def normals(self) -> Array:
        return self.axes[:, :, 2]

    @property
    def distances(self) -> Array:
        """From the camera to each plane: `normal . point + distance = 0`."""
        return np.asarray(-np.einsum("ij,ij->i", self.normals, self.centroids))

    @property
    def perturbation_variances(self) -> Array:
        """Variances (n, 3) of the normal's tilt along both in-plane axes, and of the offset.

        The tilt is that of one reading's error, one standard deviation from the centroid. That is
        conservative on purpose: the errors of neighbouring pixels are far from independent.
        """
        offset = self.offset_variances[:, None]
        return np.hstack((offset / (self.spreads + offset), offset))

    def take(self, indices: Array) -> Segments:
        return Segments(
            self.centroids[indices],
            self.axes[indices],
            self.spreads[indices],
            self.counts[indices],
            self.offset_variances[indices],
        )


@dataclass(frozen=True, eq=False, slots=True)
class Segmentation:
    """Segments, largest first, and a uint16 image of the depth's size: 0 none, i + 1 segment i."""

    segments: Segments
    labels: Array
