"""GNSS, odometry and IMU readings from files."""

import math
from pathlib import Path

import numpy as np

from localization_nodes.errors import InputError
from localization_nodes.formats import nmea, rtklib
from localization_nodes.formats.gpx import read_gpx
from localization_nodes.formats.table import TIME, Column, DataTable, read_table
from localization_nodes.formats.text import read_blocks
from localization_nodes.fusion.measurements import Fix, GroundVelocity, Gyro, Heading, Wheels

_DEGREE = math.pi / 180
_ANGLE = {"rad": 1.0, "radians": 1.0, "deg": _DEGREE, "degrees": _DEGREE}
_RATE = {"rad/s": 1.0, "deg/s": _DEGREE, "dps": _DEGREE}
_SPEED = {"m/s": 1.0, "mps": 1.0, "km/h": 1 / 3.6, "kph": 1 / 3.6, "mph": 0.44704, "kn": 0.514444}
_IN_DEGREES = {"deg": 1.0, "degrees": 1.0}
_METRES = {"m": 1.0, "meters": 1.0, "metres": 1.0, "ft": 0.3048}

_YAW_RATE = Column(
    "yaw_rate",
    ("omega", "turn_rate", "angular_velocity_z", "angular_velocity", "angular_z", "gyro_z", "wz"),
    required=False,
    units=_RATE,
)
_GNSS = (
    TIME,
    Column("latitude", ("lat",), may_be_empty=True, units=_IN_DEGREES),
    Column("longitude", ("lon", "lng", "long"), may_be_empty=True, units=_IN_DEGREES),
    Column("altitude", ("alt", "height", "elevation", "ele"), required=False, units=_METRES),
    Column("sigma", ("accuracy", "horizontal_accuracy", "hacc", "std"), False, units=_METRES),
    Column("sigma_east", ("sde", "std_east"), required=False, units=_METRES),
    Column("sigma_north", ("sdn", "std_north"), required=False, units=_METRES),
)
_ODOMETRY = (
    TIME,
    Column(
        "speed",
        ("velocity", "linear_velocity", "forward_speed", "vel", "v", "vx", "linear_x"),
        may_be_empty=True,
        units=_SPEED,
    ),
    _YAW_RATE,
)
_IMU = (
    TIME,
    Column("yaw", required=False, units=_ANGLE),
    _YAW_RATE,
)


def read_gnss(path: Path) -> list[Fix | GroundVelocity]:
    """NMEA, RTKLIB, GPX or a table, told apart by content."""
    start = next(read_blocks(path), "")
    if "<gpx" in start.lower() or start.lstrip().startswith("<?xml"):
        return list(read_gpx(path))
    if nmea.SENTENCE.search(start) or path.suffix.lower() in (".nmea", ".nma", ".ubx"):
        return nmea.read_nmea(path)
    if rtklib.HEADER.search(start) or path.suffix.lower() == ".pos":
        return rtklib.read_pos(path)
    table = read_table(path, _GNSS)
    _check(path, table, "latitude", 90, "degrees; are latitude and longitude swapped?")
    _check(path, table, "longitude", 360, "degrees")
    fixes: list[Fix | GroundVelocity] = []
    for stamp, latitude, longitude, altitude, sigma, east, north in _rows(table, _GNSS):
        east, north = (sigma, sigma) if math.isnan(east + north) else (east, north)
        stated = None if math.isnan(east) else (east, north, east + north)
        fixes.append(Fix(stamp, latitude, longitude, _given(altitude), stated))
    return fixes


def read_odometry(path: Path) -> list[Wheels]:
    table = read_table(path, _ODOMETRY)
    return [Wheels(stamp, speed, _given(rate)) for stamp, speed, rate in _rows(table, _ODOMETRY)]


def read_imu(path: Path) -> list[Gyro | Heading]:
    table = read_table(path, _IMU)
    if all(np.isnan(table[name]).all() for name in table.columns if name != "time"):
        raise InputError(
            f"{path}: has no value of yaw (radians, counter-clockwise) or of yaw_rate (rad/s)"
        )
    if "yaw" in table and np.percentile(np.nan_to_num(abs(table["yaw"])), 90) > math.tau:
        turns = np.abs(np.diff(table["yaw"]))  # Unwrapped radians are large too, but smooth.
        if np.any(turns > 1.5 * math.tau):
            _check(path, table, "yaw", math.tau, "radians; for degrees, name it 'yaw (deg)'")
    rows = _rows(table, _IMU)
    return [
        *(Heading(stamp, yaw) for stamp, yaw, _ in rows if not math.isnan(yaw)),
        *(Gyro(stamp, rate) for stamp, _, rate in rows if not math.isnan(rate)),
    ]


def _rows(table: DataTable, columns: tuple[Column, ...]) -> list[list[float]]:
    absent = np.full(len(table), np.nan)
    return np.column_stack([table.columns.get(c.name, absent) for c in columns]).tolist()


def _given(value: float) -> float | None:
    return None if math.isnan(value) else value


def _check(path: Path, table: DataTable, name: str, limit: float, expected: str) -> None:
    """A few wild values are glitches, which fusion drops; many mean another unit."""
    wild = np.abs(table[name]) > limit
    if wild.mean() > 0.1:
        row = wild.argmax()
        raise InputError(
            f"{path}, line {table.lines[row]}: {name} {table[name][row]:g} is not in {expected}"
        )
