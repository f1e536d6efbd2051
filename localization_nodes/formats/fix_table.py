"""Tables of fixes, in degrees or in local metres, from people, ROS, PX4 and phones."""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.formats import px4
from localization_nodes.formats.table import (
    TIME,
    Column,
    DataTable,
    MissingColumnsError,
    read_table,
)
from localization_nodes.formats.text import read_lines
from localization_nodes.formats.time_column import FIX_PERIODS
from localization_nodes.formats.units import COORDINATE_UNITS, LENGTH_UNITS
from localization_nodes.fusion.measurements import Fix, LocalFix
from localization_nodes.spool import SpooledList

# Android's GnssLogger and GPSTest mix kinds of record, and fixes from several providers.
_ANDROID_HEADER = re.compile(r"^(?=.*\bProvider\b).*# ?Fix\b", re.MULTILINE | re.IGNORECASE)
_OTHER_PROVIDERS = {"nlp", "flp", "network", "fused", "passive"}


def _coordinate(name: str, *short: str) -> Column:
    prefixed = (f"{source} {word}" for source in ("gps", "location") for word in (name, *short))
    return Column(name, (*short, *prefixed), may_be_empty=True, units=COORDINATE_UNITS)


def _metres(name: str, *aliases: str, required: bool = False) -> Column:
    return Column(name, aliases, required, may_be_empty=True, units=LENGTH_UNITS)


def _variance(axis: int) -> Column:
    """From NavSatFix, whose matrix comes as nine columns or as one list."""
    spellings = (f"{4 * axis}", f"[{axis};{axis}]", "")
    aliases = tuple(f"position_covariance{spelling}" for spelling in spellings)
    return Column(f"variance {axis}", aliases, required=False, element=4 * axis)


_SHARED = (
    _metres(
        *("sigma", "accuracy", "horizontal_accuracy", "hacc", "std", "eph"),
        *("location horizontal accuracy", "location accuracy"),
    ),
    _metres("sigma_east", "sde", "std_east"),
    _metres("sigma_north", "sdn", "std_north"),
    *map(_variance, range(3)),
    Column("status.status", required=False),
)
_TIME = replace(TIME, periods=FIX_PERIODS)
_HEIGHTS = "alt", "height", "elevation", "ele", "gps altitude", "location altitude"
_GEODETIC = (
    _TIME,
    _coordinate("latitude", "lat"),
    _coordinate("longitude", "lon", "lng", "long"),
    _metres("altitude", *_HEIGHTS),
    *_SHARED,
)
_LOCAL = (
    _TIME,
    _metres("east", "easting", "x", "position x", "gps x", "utm x", required=True),
    _metres("north", "northing", "y", "position y", "gps y", "utm y", required=True),
    _metres("altitude", "up", "z", "position z", "gps z", *_HEIGHTS),
    *_SHARED,
)
_NO_FIX = -1  # NavSatStatus.


def read_fix_table(path: Path, start: str, names: str = "") -> Sequence[Fix | LocalFix]:
    """`start` is the beginning of the file's text."""
    table = _table(path, start, names)
    is_local = "east" in table
    first, second = ("east", "north") if is_local else ("latitude", "longitude")
    is_placed = np.isfinite(table[first] + table[second])
    table = table.where(is_placed & (table.get("status.status") != _NO_FIX))
    if not len(table):
        raise InputError(f"{path}: no row holds a fix; did the receiver see the sky?")
    if not is_local:
        _check_degrees(path, table)
    rows = np.column_stack(
        (table.stacked("time", first, second), table.get("altitude"), _sigmas(table))
    )
    fixes = (
        (stamp, a, b, None if math.isnan(up) else up, (east, north, high) if east > 0 else None)
        for stamp, a, b, up, east, north, high in map(np.ndarray.tolist, rows)
    )
    return SpooledList(LocalFix(*fix) if is_local else Fix(*fix) for fix in fixes)


def _table(path: Path, start: str, names: str) -> DataTable:
    if px4.HEADER.search(start) and not names:
        return px4.read_px4_gps(path)
    if _ANDROID_HEADER.search(start) and not names:
        return read_table(path, _GEODETIC, lines=_android_fixes(path))
    try:
        return read_table(path, _GEODETIC, names=names)
    except MissingColumnsError as error:
        try:
            return read_table(path, _LOCAL, names=names)
        except MissingColumnsError:
            raise MissingColumnsError(
                f"{error}, or time, east, north; --gnss-columns can name them"
            ) from None


def _android_fixes(path: Path) -> Iterator[tuple[int, str]]:
    for number, line in read_lines(path):
        words = set(re.findall(r"\w+", unicodedata.normalize("NFKC", line).lower()))
        if "fix" in words and not words & _OTHER_PROVIDERS:
            yield number, line


def _sigmas(table: DataTable) -> Array:
    """East, north and up, from the most detailed columns that have a value."""
    east, north = table.get("sigma_east"), table.get("sigma_north")
    east, north = np.where(np.isnan(east + north), table.get("sigma"), (east, north))
    sigmas = np.column_stack((east, north, 0 * east))
    variances = np.column_stack([table.get(f"variance {axis}") for axis in range(3)])
    sigmas = np.where(variances[:, :1] > 0, np.sqrt(variances.clip(0)), sigmas)
    sigmas[:, 2] = np.where(sigmas[:, 2] > 0, sigmas[:, 2], sigmas[:, 0] + sigmas[:, 1])
    return sigmas


def _check_degrees(path: Path, table: DataTable) -> None:
    size = np.median(np.abs(table.stacked("latitude", "longitude")), axis=0).max()
    cure = "are latitude and longitude swapped?"
    if size > 18_000:
        cure = "for 1e-7 degrees name it 'latitude [degE7]', and for metres 'north'"
    elif size > 360:
        cure = "if it is NMEA's ddmm.mmmm, give the NMEA log itself, or convert it"
    table.check_limit(path, "latitude", 90, f"degrees; {cure}")
    table.check_limit(path, "longitude", 360, "degrees")
