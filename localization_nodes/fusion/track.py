"""Estimates over time, and how far they are from a reference."""

from __future__ import annotations

from array import array
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.fusion.estimate import FusedEstimate
from localization_nodes.geometry.geodesy import Datum

CHI_SQUARED_95 = 5.991
_LONGEST_REFERENCE_GAP = 5.0


@dataclass(frozen=True)
class Score:
    """Horizontal error in metres, unaligned, and the share of it inside the 95% ellipse."""

    rmse: float
    mean: float
    largest: float
    inside_95: float
    count: int


@dataclass(frozen=True, eq=False)
class Track:
    """East and north of the datum; without one, x and y in the map or from the start."""

    datum: Datum | None
    stamps: Array
    positions: Array
    heights: Array
    yaws: Array
    speeds: Array
    yaw_variances: Array
    covariances: Array

    @staticmethod
    def from_estimates(estimates: Iterable[FusedEstimate], datum: Datum | None) -> Track:
        values = array("d")
        for e in estimates:
            is_local = e.earth is None or e.earth_covariance is None
            pose, spread = (e.pose, e.covariance) if is_local else (e.earth, e.earth_covariance)
            assert pose is not None and spread is not None
            x, y, z, yaw = pose.tolist()
            height = z if e.has_height else np.nan
            values.extend((e.stamp, x, y, height, yaw, e.twist[0], spread[3, 3]))
            values.extend(spread[:2, :2].ravel().tolist())
        rows = np.array(values).reshape(-1, 11)
        rows = rows[np.argsort(rows[:, 0])]
        rows[:, 4] = (rows[:, 4] + np.pi) % (2 * np.pi) - np.pi
        rows[:, [6, 7, 10]] = np.maximum(rows[:, [6, 7, 10]], 1e-8)
        heights, yaws, speeds, yaw_variances = rows[:, 3:7].T
        spreads = rows[:, 7:].reshape(-1, 2, 2)
        return Track(datum, rows[:, 0], rows[:, 1:3], heights, yaws, speeds, yaw_variances, spreads)

    def __len__(self) -> int:
        return len(self.stamps)

    def geodetic(self) -> Array:
        """Rows of latitude, longitude and altitude; NaN where unknown."""
        if self.datum is None:
            return np.full((len(self), 3), np.nan)
        altitudes = self.heights + self.datum.altitude
        return np.column_stack((*self.datum.to_geodetic(*self.positions.T), altitudes))

    def reach_95(self) -> Array:
        """The long half axis of each 95% ellipse."""
        return np.sqrt(CHI_SQUARED_95 * np.linalg.eigvalsh(self.covariances)[:, 1])

    def errors(self, reference: Array) -> Array:
        return errors(self.stamps, self.positions, reference)

    def score(self, reference: Array) -> Score | None:
        """Against rows of time, east and north. None if they share no time."""
        apart = self.errors(reference)
        known = np.isfinite(apart[:, 0])
        if not known.any():
            return None
        apart, sizes = apart[known], np.hypot(*apart[known].T)
        weights = np.linalg.pinv(self.covariances[known], hermitian=True)
        inside = np.einsum("ni,nij,nj->n", apart, weights, apart) <= CHI_SQUARED_95
        figures = np.sqrt(np.mean(sizes**2)), sizes.mean(), sizes.max(), inside.mean()
        rmse, mean, largest, share = map(float, figures)
        return Score(rmse, mean, largest, share, len(sizes))


def errors(stamps: Array, positions: Array, reference: Array) -> Array:
    """Positions less the interpolated reference; NaN outside it and in its gaps."""
    times = reference[:, 0]
    truth = np.column_stack([np.interp(stamps, times, reference[:, axis]) for axis in (1, 2)])
    padded = np.concatenate(([-np.inf], times, [np.inf]))
    after = padded[np.searchsorted(padded, stamps - 1e-6)]
    before = padded[np.searchsorted(padded, stamps + 1e-6, "right") - 1]
    return np.where((after - before <= _LONGEST_REFERENCE_GAP)[:, None], positions - truth, np.nan)
