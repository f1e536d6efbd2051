"""GNSS, odometry and IMU readings from files. `names` stand in for a table's header."""

import logging
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.formats import nmea, px4, rtklib, ubx
from localization_nodes.formats.fix_table import read_fix_table
from localization_nodes.formats.gpx import read_gpx
from localization_nodes.formats.table import (
    TIME,
    Column,
    DataTable,
    MissingColumnsError,
    read_table,
)
from localization_nodes.formats.text import read_blocks
from localization_nodes.formats.time_column import IMU_PERIODS, WHEEL_PERIODS
from localization_nodes.formats.units import (
    ACCELERATION_UNITS,
    ANGLE_UNITS,
    RATE_UNITS,
    SPEED_UNITS,
)
from localization_nodes.fusion.measurements import (
    Fix,
    GroundVelocity,
    Gyro,
    Heading,
    LocalFix,
    Wheels,
)
from localization_nodes.spool import SpooledList

_log = logging.getLogger(__name__)

_BARE_RATE = re.compile(r"\bz ?[(\[]rad/s", re.IGNORECASE)
_MAX_SIDEWAYS_SHARE = 0.3  # Of the RMS speed; more than skidding or a lever arm gives.
_MAX_GRAVITY_ERROR = 0.1  # In g. Acceleration without gravity seldom stays this near 1 m/s².
_MAX_YAW_RATE = 2 * math.tau  # No ground robot keeps up two turns a second.
_OTHER_BINARY_FORMATS = {
    "ULog": "a PX4 log; convert it with ulog2csv",
    "PK\x03\x04": "a spreadsheet or an archive; export or unpack it",
}


def _rate(name: str, axis: str, *aliases: str) -> Column:
    spellings = ("angular_velocity_{}", "angular_{}", "gyro_{}", "gyroscope {}", "w{}")
    short = ("omega_{}", "gyr_{}", "g{}", "ang_vel_{}", "rate_{}")
    # Stray Scanner's alpha is a rate. Kalibr's is an acceleration, but its omega is found first.
    apps = ("gyroRotation{}", "w_RS_S_{}", "alpha_{}")
    of_axis = (spelling.format(axis) for spelling in (*spellings, *short, *apps))
    return Column(name, (*aliases, *of_axis), required=False, units=RATE_UNITS)


def _also_named(column: Column, name: str) -> Column:
    return replace(column, aliases=(*column.aliases, name))


def _acceleration(axis: str) -> Column:
    spellings = ("linear_acceleration_{}", "accel_{}", "acc_{}", "accelerometer {}", "a_RS_S_{}")
    aliases = tuple(spelling.format(axis) for spelling in spellings)
    return Column(f"a{axis}", aliases, required=False, units=ACCELERATION_UNITS)


_YAW_RATE = _rate("yaw_rate", "z", "omega", "turn_rate")
_TURN_NAMES = (
    "angular_velocity",
    "angular_vel",
    "angular_speed",
    "ang_vel",
    "yaw_velocity",
    "vth",
    "vtheta",
)
_YAW_RATE = replace(_YAW_RATE, aliases=(*_YAW_RATE.aliases, *_TURN_NAMES))
_ODOMETRY = (
    replace(TIME, periods=WHEEL_PERIODS),
    Column(
        "speed",
        (
            "velocity",
            "linear_velocity",
            "forward_speed",
            "vel",
            "v",
            "vx",
            "linear_x",
            "linear_vel",
            "linear_speed",
            "lin_vel",
        ),
        may_be_empty=True,
        units=SPEED_UNITS,
    ),
    _YAW_RATE,
)
_SIDEWAYS = Column("vy", ("linear_y",), required=False, units=SPEED_UNITS)
# Without a v beside it, or with a z, w is a quaternion's.
_V_AND_W = re.compile(r"^(?=.*\bv\b)(?!.*\bz\b).*\bw\b", re.IGNORECASE | re.MULTILINE)
_IMU = (
    replace(TIME, periods=IMU_PERIODS),
    Column("yaw", required=False, units=ANGLE_UNITS),
    *(_rate("roll_rate", "x"), _rate("pitch_rate", "y"), _YAW_RATE),
    *map(_acceleration, "xyz"),
    *(Column(f"orientation {axis}", required=False) for axis in "xyzw"),
)


def read_gnss(path: Path, names: str = "") -> Sequence[Fix | LocalFix | GroundVelocity]:
    """NMEA, u-blox's binary, RTKLIB, GPX or a table, told apart by content."""
    start = next(read_blocks(path), "")
    if "<gpx" in start.lower() or start.lstrip().startswith("<?xml"):
        return read_gpx(path)
    if ubx.is_ubx(path):
        return _read_ublox(path, start)
    if nmea.SENTENCE.search(start) or path.suffix.lower() in (".nmea", ".nma", ".ubx"):
        return nmea.read_nmea(path)
    if rtklib.HEADER.search(start) or path.suffix.lower() == ".pos":
        return rtklib.read_pos(path)
    _check_is_text(path, start)
    return read_fix_table(path, start, names)


def read_odometry(path: Path, names: str = "") -> Sequence[Wheels]:
    if not names and px4.HEADER.search(next(read_blocks(path), "")):
        raise InputError(
            f"{path}: PX4's velocities point north and east, and are its own estimates; give "
            "wheel odometry, or name a column of forward speed with --odometry-columns"
        )
    time, speed, rate = _ODOMETRY
    if _V_AND_W.search(names or next(read_blocks(path), "")):
        rate = _also_named(rate, "w")
    table = _read(path, (time, speed, rate, _SIDEWAYS), names, "--odometry-columns")
    if np.nansum(table.get("vy") ** 2) > _MAX_SIDEWAYS_SHARE**2 * np.nansum(table["speed"] ** 2):
        _log.warning(
            "%s: its velocity has a large y part, which is not used; the speed must be along the "
            "robot's own forward axis, not a map's",
            path,
        )
    return SpooledList(
        Wheels(stamp, forward, None if math.isnan(turn) else turn)
        for stamp, forward, turn in table.rows("time", "speed", "yaw_rate")
    )


def imu_table(path: Path, names: str = "") -> DataTable:
    """Time, and those of yaw, roll_rate, pitch_rate, yaw_rate, ax, ay and az that the file has."""
    start, columns = next(read_blocks(path), ""), _IMU
    if not names and px4.HEADER.search(start):
        return px4.read_px4_imu(path)
    if "gyro" in path.name.lower() or _BARE_RATE.search(start):  # Phones write a file per sensor.
        axes = {"roll_rate": "x", "pitch_rate": "y", "yaw_rate": "z"}
        columns = tuple(_also_named(c, axes[c.name]) if c.name in axes else c for c in _IMU)
    table = _read(path, columns, names, "--imu-columns")
    if "yaw" not in table and "orientation w" in table:
        table.columns["yaw"] = _yaw(*(table.get(f"orientation {axis}") for axis in "xyzw"))
    if np.isnan(table.get("yaw")).all() and np.isnan(table.get("yaw_rate")).all():
        raise InputError(
            f"{path}: has no value of yaw (radians, counter-clockwise) or of yaw_rate (rad/s); "
            "--imu-columns can name the columns"
        )
    if "yaw" in table and np.percentile(np.nan_to_num(abs(table["yaw"])), 90) > math.tau:
        turns = np.abs(np.diff(table["yaw"]))  # Unwrapped radians are large too, but smooth.
        cure = "radians; for degrees, name it 'yaw (deg)'"
        if np.any(turns > 1.5 * math.tau):
            table.check_limit(path, "yaw", math.tau, cure)
        elif abs(table["yaw"][0]) > math.tau:
            _log.warning("%s: yaw starts at %g, and is read as %s", path, table["yaw"][0], cure)
    force = np.sqrt(sum(table.get(f"a{axis}") ** 2 for axis in "xyz"))
    if np.mean(np.abs(force - 1) < _MAX_GRAVITY_ERROR) > 0.5:
        _log.warning("%s: gravity reads 1, so the accelerations are taken to be in g", path)
        for axis in "xyz":
            table.columns[f"a{axis}"] = ACCELERATION_UNITS["g"] * table[f"a{axis}"]
    return table


def read_imu(path: Path, names: str = "") -> Sequence[Gyro | Heading]:
    table = imu_table(path, names)
    yaws = table.rows("time", "yaw")
    readings = SpooledList[Gyro | Heading](
        Heading(t, yaw) for t, yaw in yaws if not math.isnan(yaw)
    )
    rates = table.rows("time", "yaw_rate", "roll_rate", "pitch_rate", "ax", "ay", "az")
    readings.extend(_gyro(*row) for row in rates if not math.isnan(row[1]))
    return readings


def _gyro(stamp: float, rate: float, roll: float, pitch: float, *force: float) -> Gyro:
    if math.isnan(roll + pitch + sum(force)):
        return Gyro(stamp, rate)
    return Gyro(stamp, rate, tilt_rates=(roll, pitch), force=(force[0], force[1], force[2]))


def _read(path: Path, columns: Sequence[Column], names: str, flag: str) -> DataTable:
    _check_is_text(path, next(read_blocks(path), ""))
    try:
        table = read_table(path, columns, names=names)
    except MissingColumnsError as error:
        raise MissingColumnsError(f"{error}; {flag} can name them") from None
    cure = "rad/s; for degrees, name it 'yaw_rate (deg/s)'"
    table.check_limit(path, "yaw_rate", _MAX_YAW_RATE, cure)
    table.check_stamps(path)
    return table


def _read_ublox(path: Path, start: str) -> Sequence[Fix | GroundVelocity]:
    """A receiver that writes both forms says the same in each."""
    if nmea.SENTENCE.search(start):
        with suppress(InputError):
            return nmea.read_nmea(path)
    return ubx.read_ubx(path)


def _check_is_text(path: Path, start: str) -> None:
    for magic, what in _OTHER_BINARY_FORMATS.items():
        if start.startswith(magic):
            raise InputError(f"{path}: this is {what}, and give a CSV file")
    if sum(letter < "\t" for letter in start.strip("\0")) > 0.02 * len(start):
        raise InputError(f"{path}: it is binary, and no u-blox log; export it as CSV or NMEA")


def _yaw(x: Array, y: Array, z: Array, w: Array) -> Array:
    """Drivers without an orientation leave it zero or the identity."""
    yaw = np.arctan2(2 * (w * z + x * y), w**2 + x**2 - y**2 - z**2)
    return np.where(x**2 + y**2 + z**2 > 0, yaw, np.nan)
