"""Estimates over time, and how far they are from a reference."""

from __future__ import annotations

from array import array
from dataclasses import dataclass, fields

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.fusion.estimate import FusedEstimate
from localization_nodes.fusion.mixture import wrapped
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
    tilts: Array  # Roll and pitch.
    height_variances: Array

    def __len__(self) -> int:
        return len(self.stamps)

    def at(self, stamps: Array) -> Track:
        """Interpolated."""
        rows = np.interp(stamps, self.stamps, np.arange(len(self)))
        before = rows.astype(int)
        after, shares = np.minimum(before + 1, len(self) - 1), rows - before
        columns = {each.name: getattr(self, each.name) for each in fields(self)[2:]}
        columns["yaws"] = np.unwrap(self.yaws)
        for name, values in columns.items():
            steps = np.nan_to_num(values[after] - values[before])
            columns[name] = values[before] + (shares * steps.T).T
        return Track(self.datum, stamps, **columns | {"yaws": wrapped(columns["yaws"])})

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


class TrackBuilder:
    """Collects estimates as plain numbers, since a day has millions."""

    _COLUMNS = 14

    def __init__(self, datum: Datum | None) -> None:
        self.datum, self._values = datum, array("d")

    def add(self, estimate: FusedEstimate) -> None:
        pose, spread = estimate.earth, estimate.earth_covariance
        if pose is None or spread is None:
            pose, spread = estimate.pose, estimate.covariance
        (x, y, z, yaw), (east, north, up, turn) = pose.tolist(), spread.tolist()
        height = (z, up[2]) if estimate.has_height else (np.nan, np.nan)
        self._values.extend((estimate.stamp, x, y, height[0], yaw, estimate.twist[0], turn[3]))
        self._values.extend((*east[:2], *north[:2], *estimate.tilt.tolist(), height[1]))

    def move_to(self, datum: Datum | None) -> None:
        """Rows that lie beyond the new datum's reach are lost."""
        rows = np.array(self._values).reshape(-1, self._COLUMNS)
        if self.datum and datum and len(rows):
            rows[:, 1], rows[:, 2] = datum.to_local(*self.datum.to_geodetic(*rows[:, 1:3].T))
            rows[:, 3] += self.datum.altitude - datum.altitude
        self.datum, self._values = datum, array("d", rows[np.isfinite(rows[:, 1])].ravel())

    def track(self) -> Track:
        rows = np.frombuffer(self._values).reshape(-1, self._COLUMNS)
        rows = rows[np.argsort(rows[:, 0])]
        rows[:, [6, 7, 10]] = np.maximum(rows[:, [6, 7, 10]], 1e-8)
        heights, yaws, speeds, yaw_variances = rows[:, 3:7].T
        return Track(
            *(self.datum, rows[:, 0], rows[:, 1:3], heights, wrapped(yaws), speeds, yaw_variances),
            *(rows[:, 7:11].reshape(-1, 2, 2), rows[:, 11:13], np.maximum(rows[:, 13], 1e-8)),
        )


def errors(stamps: Array, positions: Array, reference: Array) -> Array:
    """Positions less the interpolated reference; NaN outside it and in its gaps."""
    times = reference[:, 0]
    truth = np.column_stack([np.interp(stamps, times, reference[:, axis]) for axis in (1, 2)])
    padded = np.concatenate(([-np.inf], times, [np.inf]))
    after = padded[np.searchsorted(padded, stamps - 1e-6)]
    before = padded[np.searchsorted(padded, stamps + 1e-6, "right") - 1]
    return np.where((after - before <= _LONGEST_REFERENCE_GAP)[:, None], positions - truth, np.nan)
