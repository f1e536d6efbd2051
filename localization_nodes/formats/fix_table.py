"""Tables of fixes, in degrees or in local metres, from people, ROS, PX4 and phones."""

import logging
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pymap3d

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

_log = logging.getLogger(__name__)

# Android's GnssLogger and GPSTest mix kinds of record, and fixes from several providers.
_ANDROID_HEADER = re.compile(r"^(?=.*\bProvider\b).*# ?Fix\b", re.MULTILINE | re.IGNORECASE)
_FUSED_PROVIDERS, _NETWORK_PROVIDERS = {"flp", "fused"}, {"nlp", "network", "passive"}


def _coordinate(name: str, letters: str, *short: str) -> tuple[Column, Column]:
    """The column of degrees, and the one that may name their hemisphere."""
    signs, words = dict(zip(letters, (1.0, -1.0), strict=True)), (name, *short)
    prefixed = (f"{source} {word}" for source in ("gps", "location") for word in words)
    sides = (
        f"{word} {side}" for word in words for side in ("dir", "direction", "hemisphere", "ref")
    )
    return (
        Column(name, (*short, *prefixed), may_be_empty=True, units=COORDINATE_UNITS, signs=signs),
        Column(f"{name} sign", (*sides, "/".join(letters)), required=False, signs=signs),
    )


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
        *("location horizontal accuracy", "location accuracy", "gps accuracy"),
    ),
    _metres("sigma_east", "sde", "std_east"),
    _metres("sigma_north", "sdn", "std_north"),
    *map(_variance, range(3)),
    Column("status.status", required=False),
)
_TIME = replace(TIME, aliases=("locationTimestamp_since1970", *TIME.aliases), periods=FIX_PERIODS)
_HEIGHTS = "alt", "height", "elevation", "ele", "gps altitude", "location altitude"
_GEODETIC = (
    _TIME,
    *_coordinate("latitude", "NS", "lat"),
    *_coordinate("longitude", "EW", "lon", "lng", "long"),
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
_EARTH_RADIUS, _MAX_HEIGHT = 6_367_000.0, 25_000.0  # The radius varies by 11 km either way.
_MAX_DEGREES_PER_FIX = 3e-4  # 30 m. As metres, that is less than any receiver's noise.


def read_fix_table(path: Path, start: str, names: str = "") -> Sequence[Fix | LocalFix]:
    """`start` is the beginning of the file's text."""
    table = _table(path, start, names)
    is_local = "east" in table
    first, second = ("east", "north") if is_local else ("latitude", "longitude")
    is_placed = np.isfinite(table[first] + table[second])
    table = table.where(is_placed & (table.get("status.status") != _NO_FIX))
    if not len(table):
        raise InputError(f"{path}: no row holds a fix; did the receiver see the sky?")
    table.check_stamps(path)
    if is_local and _is_ecef(table):
        place = pymap3d.ecef2geodetic(table["east"], table["north"], table["altitude"])
        table.columns.update(
            zip(("latitude", "longitude", "altitude"), map(np.atleast_1d, place), strict=True)
        )
        is_local, first, second = False, "latitude", "longitude"
    elif is_local:
        _check_metres(path, table)
    else:
        for name in (first, second):
            is_negative = table.get(f"{name} sign") == -1
            table.columns[name] = np.where(is_negative, -np.abs(table[name]), table[name])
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
        return px4.read_px4_gps(path, start)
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
    """The receiver's own, or else those of Android's fused provider."""

    def lines(unwanted: set[str]) -> Iterator[tuple[int, str]]:
        for number, line in read_lines(path):
            words = set(re.findall(r"\w+", unicodedata.normalize("NFKC", line).lower()))
            if "fix" in words and not words & unwanted:
                yield number, line

    others = _FUSED_PROVIDERS | _NETWORK_PROVIDERS
    has_own = any("provider" not in line.lower() for _, line in lines(others))
    return lines(others if has_own else _NETWORK_PROVIDERS)


def _sigmas(table: DataTable) -> Array:
    """East, north and up, from the most detailed columns that have a value."""
    east, north = table.get("sigma_east"), table.get("sigma_north")
    east, north = np.where(np.isnan(east + north), table.get("sigma"), (east, north))
    sigmas = np.column_stack((east, north, 0 * east))
    variances = np.column_stack([table.get(f"variance {axis}") for axis in range(3)])
    sigmas = np.where(variances[:, :1] > 0, np.sqrt(variances.clip(0)), sigmas)
    sigmas[:, 2] = np.where(sigmas[:, 2] > 0, sigmas[:, 2], sigmas[:, 0] + sigmas[:, 1])
    return sigmas


def _is_ecef(table: DataTable) -> bool:
    """Whether x, y and z count from the Earth's centre. No map's z is that far from zero."""
    x, y, z = (np.median(table.get(name)) for name in ("east", "north", "altitude"))
    return bool(abs(z) > _MAX_HEIGHT and abs(math.hypot(x, y, z) - _EARTH_RADIUS) < _MAX_HEIGHT)


def _check_metres(path: Path, table: DataTable) -> None:
    places = table.stacked("east", "north")
    steps = np.abs(np.diff(places, axis=0)).max(axis=1)
    could_be_degrees = 1 < np.abs(places).max() <= 180 and steps.any()
    if could_be_degrees and np.median(steps[steps > 0]) < _MAX_DEGREES_PER_FIX:
        _log.warning(
            "%s: its positions are read as metres, but hardly change; if they are degrees, name "
            "the columns 'longitude' and 'latitude'",
            path,
        )


def _check_degrees(path: Path, table: DataTable) -> None:
    size = np.median(np.abs(table.stacked("latitude", "longitude")), axis=0).max()
    cure = "are latitude and longitude swapped?"
    if size > 18_000:
        cure = "for 1e-7 degrees name it 'latitude [degE7]', and for metres 'north'"
    elif size > 360:
        cure = "if it is NMEA's ddmm.mmmm, give the NMEA log itself, or convert it"
    table.check_limit(path, "latitude", 90, f"degrees; {cure}")
    table.check_limit(path, "longitude", 360, "degrees")
    # As degrees, all radians lie in the Gulf of Guinea. Simulators start at its very middle.
    if 0.1 < size <= math.pi and np.abs(table["latitude"]).max() <= math.pi / 2:
        _log.warning(
            "%s: its fixes lie in the sea near 0° N, 0° E; if they are radians, name the columns "
            "'latitude (rad)' and 'longitude (rad)'",
            path,
        )
