"""Estimates over time, and how far they are from a reference."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.fusion.estimate import FusedEstimate
from localization_nodes.fusion.mixture import wrapped
from localization_nodes.geometry.geodesy import Datum
from localization_nodes.geometry.rotation import wrap_angle
from localization_nodes.spool import SpooledRows, block_slices, blocks_of

CHI_SQUARED_95 = 5.991
_LONGEST_REFERENCE_GAP = 5.0
_MIN_VARIANCE = 1e-8
_YAW, _COLUMNS = 4, 14


def _column(index: int | slice) -> Any:
    return property(lambda track: track.rows[:, index])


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
    """East and north of the datum; without one, x and y in the map or from the start.

    The rows of a long track lie on disk, and work on all of them goes by `blocks`.
    """

    datum: Datum | None
    rows: Array

    stamps, positions, heights = _column(0), _column(slice(1, 3)), _column(3)
    yaws, speeds, yaw_variances = _column(_YAW), _column(5), _column(6)
    tilts, height_variances = _column(slice(11, 13)), _column(13)  # Tilts are roll and pitch.

    @property
    def covariances(self) -> Array:
        return self.rows[:, 7:11].reshape(-1, 2, 2)

    def __len__(self) -> int:
        return len(self.rows)

    def blocks(self) -> Iterator[Track]:
        return (Track(self.datum, rows) for rows in blocks_of(self.rows))

    def thinned(self, count: int) -> Track:
        """About `count` rows, evenly spaced, with the last."""
        stride = math.ceil(len(self) / count)
        if stride <= 1:
            return self
        rows = self.rows[:-1]
        kept = [rows[part][-part.start % stride :: stride].copy() for part in block_slices(rows)]
        return Track(self.datum, np.vstack((*kept, self.rows[-1])))

    def at(self, stamps: Array) -> Track:
        """Interpolated."""
        result = SpooledRows(_COLUMNS)
        for block in blocks_of(stamps):
            first = max(bisect_right(self.stamps, block.min()) - 1, 0)
            part = self.rows[first : bisect_left(self.stamps, block.max()) + 1]
            known = np.vstack([rows.copy() for rows in blocks_of(part)])
            known[:, _YAW] = np.unwrap(known[:, _YAW])
            places = np.interp(block, known[:, 0], np.arange(len(known)))
            before = places.astype(int)
            steps = np.nan_to_num(known[np.minimum(before + 1, len(known) - 1)] - known[before])
            rows = known[before] + (places - before)[:, None] * steps
            rows[:, 0], rows[:, _YAW] = block, wrapped(rows[:, _YAW])
            result.extend(rows)
        return Track(self.datum, result.array())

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
        count, squares, total, largest, inside = 0, 0.0, 0.0, 0.0, 0
        for block in self.blocks():
            apart = block.errors(reference)
            known = np.isfinite(apart[:, 0])
            apart, sizes = apart[known], np.hypot(*apart[known].T)
            weights = np.linalg.pinv(block.covariances[known], hermitian=True)
            inside += int(
                (np.einsum("ni,nij,nj->n", apart, weights, apart) <= CHI_SQUARED_95).sum()
            )
            count, squares = count + len(sizes), squares + float(sizes @ sizes)
            total, largest = total + float(sizes.sum()), float(sizes.max(initial=largest))
        if not count:
            return None
        return Score(math.sqrt(squares / count), total / count, largest, inside / count, count)


class TrackBuilder:
    """Collects estimates, first to last or last to first."""

    def __init__(self, datum: Datum | None) -> None:
        self.datum, self._rows = datum, SpooledRows(_COLUMNS)

    def add(self, estimate: FusedEstimate) -> None:
        pose, spread = estimate.earth, estimate.earth_covariance
        if pose is None or spread is None:
            pose, spread = estimate.pose, estimate.covariance
        (x, y, z, yaw), (east, north, up, turn) = pose.tolist(), spread.tolist()
        east[0], north[1], up[2], turn[3] = (
            max(variance, _MIN_VARIANCE) for variance in (east[0], north[1], up[2], turn[3])
        )
        height = (z, up[2]) if estimate.has_height else (np.nan, np.nan)
        motion = estimate.stamp, x, y, height[0], wrap_angle(yaw), estimate.twist[0], turn[3]
        self._rows.extend((*motion, *east[:2], *north[:2], *estimate.tilt.tolist(), height[1]))

    def move_to(self, datum: Datum | None) -> None:
        """Rows that lie beyond the new datum's reach are lost."""
        moved = SpooledRows(_COLUMNS)
        for rows in map(np.array, blocks_of(self._rows.array())):
            if self.datum and datum:
                rows[:, 1], rows[:, 2] = datum.to_local(*self.datum.to_geodetic(*rows[:, 1:3].T))
                rows[:, 3] += self.datum.altitude - datum.altitude
            moved.extend(rows[np.isfinite(rows[:, 1])])
        self.datum, self._rows = datum, moved

    def track(self) -> Track:
        rows = self._rows.array()
        return Track(self.datum, rows[::-1] if len(rows) and rows[0, 0] > rows[-1, 0] else rows)


def errors(stamps: Array, positions: Array, reference: Array) -> Array:
    """Positions less the interpolated reference; NaN outside it and in its gaps."""
    times = reference[:, 0]
    truth = np.column_stack([np.interp(stamps, times, reference[:, axis]) for axis in (1, 2)])
    padded = np.concatenate(([-np.inf], times, [np.inf]))
    after = padded[np.searchsorted(padded, stamps - 1e-6)]
    before = padded[np.searchsorted(padded, stamps + 1e-6, "right") - 1]
    return np.where((after - before <= _LONGEST_REFERENCE_GAP)[:, None], positions - truth, np.nan)
