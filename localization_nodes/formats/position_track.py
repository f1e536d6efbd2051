"""Rough positions over time: geodetic as in `track.csv`, local x, y, z, or a TUM trajectory."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.formats.table import (
    TIME,
    Column,
    DataTable,
    MissingColumnsError,
    read_table,
)
from localization_nodes.formats.tum import read_trajectory
from localization_nodes.geometry.geodesy import Datum

_HEIGHT = Column("z", ("altitude", "alt", "height", "up", "elevation"), required=False)
_GEODETIC = (
    Column("latitude", ("lat",), may_be_empty=True),
    Column("longitude", ("lon", "lng", "long"), may_be_empty=True),
)
_LOCAL = Column("x", ("east",), may_be_empty=True), Column("y", ("north",), may_be_empty=True)
_MAX_COORDINATE_METRES = 1e8


@dataclass(frozen=True, eq=False)
class PositionTrack:
    """`positions` (n, 3) are east, north and up from `datum`, if there is one. Unknown z is NaN."""

    stamps: Array
    positions: Array
    datum: Datum | None = None


def read_position_track(path: Path) -> PositionTrack:
    if path.suffix.lower() == ".tum":
        return _from_trajectory(path)
    try:
        table = read_table(path, [TIME, *_GEODETIC, _HEIGHT])
    except InputError as fault:
        try:
            table = read_table(path, [TIME, *_LOCAL, _HEIGHT])
        except InputError as other:
            if not isinstance(fault, MissingColumnsError):
                raise fault from None
            if not isinstance(other, MissingColumnsError):
                raise other from None
            if path.suffix.lower() == ".txt":
                return _from_trajectory(path)
            raise InputError(f"{fault}, or time, x, y") from None
        return _checked(path, _track(table, table["x"], table["y"], None))
    latitude, longitude = table["latitude"], table["longitude"]
    if len(beyond := table.lines[(np.abs(latitude) > 90) | (np.abs(longitude) > 360)]):
        raise InputError(f"{path}, line {beyond[0]}: latitude and longitude must be in degrees")
    first = int(np.isfinite(latitude + longitude).argmax())
    datum = Datum(float(latitude[first]), float(longitude[first]))
    return _checked(path, _track(table, *datum.to_local(latitude, longitude), datum))


def _from_trajectory(path: Path) -> PositionTrack:
    trajectory = read_trajectory(path)
    return _checked(path, PositionTrack(trajectory.stamps, trajectory.positions))


def _track(table: DataTable, x: Array, y: Array, datum: Datum | None) -> PositionTrack:
    z = table["z"] if "z" in table else np.full(len(table), np.nan)
    known = np.isfinite(x + y)
    return PositionTrack(table["time"][known], np.column_stack((x, y, z))[known], datum)


def _checked(path: Path, track: PositionTrack) -> PositionTrack:
    if len(track.stamps) < 2 or (np.abs(track.positions) > _MAX_COORDINATE_METRES).any():
        raise InputError(f"{path}: a track needs two or more positions, in metres or degrees")
    return track
