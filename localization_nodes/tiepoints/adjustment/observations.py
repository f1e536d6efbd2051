"""Feature tracks: which image saw which point, and where."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.robust.model import NoModel
from localization_nodes.settings.tie_points import TiePointSettings
from localization_nodes.tiepoints.features import Features
from localization_nodes.tiepoints.matching import match
from localization_nodes.tiepoints.monocular import fit_monocular

_MATCHED_PREDECESSORS = 3


@dataclass(frozen=True, eq=False, slots=True)
class ImageObservations:
    """One row each, in order of image. `rays` and `deviations` are as in `Features`."""

    images: Array
    points: Array
    rays: Array
    deviations: Array

    def __len__(self) -> int:
        return len(self.images)

    def __getitem__(self, rows: Array | slice) -> ImageObservations:
        parts = self.images, self.points, self.rays, self.deviations
        return ImageObservations(*(part[rows] for part in parts))

    def between(self, first: int, last: int) -> ImageObservations:
        """Those of the images from `first` to `last`, both included."""
        start, end = np.searchsorted(self.images, (first, last + 1))
        return self[start:end]

    def repeated(self) -> ImageObservations:
        """Those of points that are seen at least twice."""
        _, groups, counts = np.unique(self.points, return_inverse=True, return_counts=True)
        return self[counts[groups] > 1]


def link_observations(images: Sequence[Features], settings: TiePointSettings) -> ImageObservations:
    """Follow each feature through the verified matches with the few images before."""
    labels: list[Array] = []
    issued = 0
    for index, features in enumerate(images):
        own = np.full(len(features), -1)
        for earlier in range(index - 1, max(index - _MATCHED_PREDECESSORS, 0) - 1, -1):
            matches = match(images[earlier], features, ratio=settings.ratio)
            fit = fit_monocular(images[earlier], features, matches, None, settings.method)
            if not isinstance(fit, NoModel):
                known, rows = labels[earlier][fit.inliers[:, 0]], fit.inliers[:, 1]
                free = (own[rows] < 0) & ~np.isin(known, own)
                own[rows[free]] = known[free]
        labels.append(np.where(own < 0, issued + np.arange(len(own)), own))
        issued += len(own)
    found = ImageObservations(
        np.repeat(np.arange(len(images)), list(map(len, images))),
        np.concatenate(labels),
        np.vstack([features.rays for features in images]).astype(float),
        np.concatenate([features.ray_deviations for features in images]).astype(float),
    ).repeated()
    points = np.unique(found.points, return_inverse=True)[1]
    return ImageObservations(found.images, points, found.rays, found.deviations)
