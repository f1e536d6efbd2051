"""RTKLIB solutions (.pos): degrees, degrees-minutes-seconds, ECEF or baselines, in any time."""

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timezone
from pathlib import Path

import numpy as np
import pymap3d

from localization_nodes.errors import InputError
from localization_nodes.formats.cells import parse_date
from localization_nodes.formats.text import read_lines
from localization_nodes.fusion.measurements import Fix, GroundVelocity, Triple
from localization_nodes.spool import SpooledList

_log = logging.getLogger(__name__)
HEADER = re.compile(
    r"%\s*(GPST|UTC|JST)\W+(latitude\(d'|latitude|x-ecef|e-baseline)", re.IGNORECASE
)
_GPS_EPOCH = 315_964_800
_LEAP_MONTHS = (
    "1981-07 1982-07 1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 "
    "1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01"
)
_LEAPS = [
    datetime.strptime(month, "%Y-%m").replace(tzinfo=timezone.utc).timestamp() + count
    for count, month in enumerate(_LEAP_MONTHS.split(), start=1)
]
# RTKLIB's deviations leave out multipath. The least that each quality Q is good to, in metres:
_MIN_SIGMA_BY_QUALITY = {1: 0.01, 2: 0.2, 3: 1.0, 4: 0.5, 5: 2.0, 6: 0.05}


def utc_from_gps(seconds: float) -> float:
    """Both as seconds since 1970 on their own calendars."""
    return seconds - sum(seconds >= leap for leap in _LEAPS)


@dataclass
class _SolutionFormat:
    clock: str = "GPST"
    coordinates: str = "latitude"
    has_velocity: bool = False
    base: Triple | None = None


def read_pos(path: Path) -> Sequence[Fix | GroundVelocity]:
    """In Unix UTC seconds. Without a header, the form is RTKLIB's default: GPS time and degrees."""
    form = _SolutionFormat()
    readings = SpooledList[Fix | GroundVelocity]()
    fault = ""
    for number, line in read_lines(path):
        text = line.strip(" \t\x00\x1a")
        try:
            if text.startswith("%"):
                _take_header(form, text)
            elif text[:1].isdigit():
                if fault:
                    raise InputError(fault)
                readings.extend(_solution(form, _fields(text)))
        except (ValueError, OverflowError) as error:
            fault = f"{path}, line {number}: not an RTKLIB solution: {error}"
    if not readings:
        raise InputError(fault or f"{path}: holds no solution")
    if fault:
        _log.warning("%s; the file seems cut off there", fault)
    return readings


def _fields(text: str) -> list[str]:
    has_decimal_commas = "." not in text
    return text.replace(",", "." if has_decimal_commas else " ").replace(";", " ").split()


def _take_header(form: _SolutionFormat, text: str) -> None:
    if found := HEADER.match(text):
        form.clock, form.coordinates = found[1].upper(), found[2].lower()
        form.has_velocity = "(m/s)" in text.lower()
    elif re.match(r"%\s*ref pos\s*:", text, re.IGNORECASE):
        values = [float(field) for field in _fields(text.partition(":")[2])]
        if len(values) == 7:
            values = [_degrees(*values[:3]), _degrees(*values[3:6]), values[6]]
        if len(values) != 3 or not all(abs(value) < 1e9 for value in values):
            raise ValueError("expected the base's position")
        first, second, third = values
        is_ecef = abs(first) > 90 or abs(second) > 360
        form.base = pymap3d.ecef2geodetic(*values) if is_ecef else (first, second, third)


def _degrees(degrees: float, minutes: float, seconds: float) -> float:
    return math.copysign(abs(degrees) + minutes / 60 + seconds / 3600, degrees)


def _stamp(form: _SolutionFormat, day: str, time: str) -> float:
    is_week = ":" not in time
    stamp = (
        _GPS_EPOCH + int(day) * 604_800 + float(time) if is_week else parse_date(f"{day} {time}")
    )
    if not abs(stamp) < 1e11:
        raise ValueError("its time is out of range")
    return utc_from_gps(stamp) if form.clock == "GPST" else stamp - 9 * 3600 * (form.clock == "JST")


def _solution(form: _SolutionFormat, fields: list[str]) -> list[Fix | GroundVelocity]:
    values = [float(field) for field in fields[2:]]
    if form.coordinates == "latitude(d'" and len(values) > 6:
        values[:6] = _degrees(*values[:3]), _degrees(*values[3:6])
    if len(values) < 11 or not all(abs(value) < 1e9 for value in values):
        raise ValueError("expected a time, a position, Q, ns and six deviations")
    stamp, quality = _stamp(form, *fields[:2]), int(values[3])
    if quality not in _MIN_SIGMA_BY_QUALITY:
        return []
    axes = np.eye(3)  # From the file's axes to east, north and up.
    if form.coordinates == "x-ecef":
        with np.errstate(all="ignore"):
            position = pymap3d.ecef2geodetic(*values[:3])
        axes = np.array(pymap3d.ecef2enuv(*axes, *position[:2]))
    elif form.coordinates == "e-baseline":
        if form.base is None:
            raise ValueError("baselines need the base's position, from a '% ref pos' line above")
        position = pymap3d.enu2geodetic(*values[:3], *form.base)
    else:
        if abs(values[0]) > 90:
            raise ValueError("no latitude; keep the header, which says what the columns are")
        position, axes = values[:3], axes[[1, 0, 2]]
    xx, yy, zz, xy, yz, zx = (value * abs(value) for value in values[5:11])
    variances = (axes @ np.array([[xx, xy, zx], [xy, yy, yz], [zx, yz, zz]]) @ axes.T).diagonal()
    east, north, up = np.sqrt(np.maximum(variances, _MIN_SIGMA_BY_QUALITY[quality] ** 2)).tolist()
    latitude, longitude, altitude = map(float, position)
    readings: list[Fix | GroundVelocity] = [
        Fix(stamp, latitude, longitude, altitude, (east, north, up))
    ]
    if form.has_velocity and len(values) >= 19 and max(values[16:19]) > 0:
        towards_east, towards_north, _ = (axes @ values[13:16]).tolist()
        readings.append(GroundVelocity(stamp, towards_east, towards_north, max(values[16:18]) ** 2))
    return readings
