"""PX4's topics as `ulog2csv` writes them: microseconds since boot; forward, right and down."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.formats.table import Column, DataTable, read_table

_log = logging.getLogger(__name__)

_OWN_NAMES = (
    "time.?utc.?usec|timestamp.?sample|gyro.?rad.?[012]|xy.?valid|ref.?timestamp|yawspeed"
    "|lat.?lon.?reset.?counter"
)
HEADER = re.compile(
    rf"^(?=.*\b(?:timestamp|__time)\b).*\b(?:{_OWN_NAMES})\b", re.IGNORECASE | re.MULTILINE
)
_BOOT = Column("timestamp", required=False)
_PLOTJUGGLER_BOOT = Column("__time", required=False)  # In seconds.
_UTC = Column("time_utc_usec", required=False)
_GPS = (
    _BOOT,
    _PLOTJUGGLER_BOOT,
    _UTC,
    Column("latitude", ("latitude_deg", "lat"), may_be_empty=True),
    Column("longitude", ("longitude_deg", "lon"), may_be_empty=True),
    Column("metres", ("altitude_ellipsoid_m", "altitude_msl_m"), required=False),
    Column("alt_ellipsoid", ("alt",), required=False),
    Column("eph", required=False),
    Column("fix_type", required=False),
)
_LOCAL = (
    _BOOT,
    *(Column(axis, may_be_empty=True) for axis in "xyz"),
    Column("eph", required=False),
)
_RATES = {"roll_rate": "x", "pitch_rate": "y", "yaw_rate": "z"}
_FORCES = tuple(
    Column(name, (f"accelerometer_m_s2[{axis}]",), required=False)
    for axis, name in enumerate(("ax", "ay", "az"))
)
_RIGHT_OR_DOWN = ("pitch_rate", "yaw_rate", "ay", "az")
_GYRO_TOPIC = re.compile("sensor_gyro|angular_velocity")  # Others name their axes alike.
_GPS_TOPIC = re.compile(r"(.*)_(?:sensor_gps|vehicle_gps_position)_\d+")


def read_px4_gps(path: Path, start: str) -> DataTable:
    """Columns time, latitude, longitude, altitude and sigma. Rows without a fix are left out.

    The local position gives east and north in place of degrees. `start` is the file's first text.
    """
    if re.search(r"\bref.?timestamp\b", start, re.IGNORECASE):
        table = _read(path, _LOCAL)
        time = (table["timestamp"] + _utc_beside(path)) / 1e6
        columns = {"east": table["y"], "north": table["x"], "altitude": -table["z"]}
        return DataTable({"time": time, "sigma": table.get("eph"), **columns}, table.lines)
    table = _read(path, _GPS)
    # Before version 1.15, positions are whole numbers of 1e-7 degrees and of millimetres.
    is_scaled = (np.abs(table.stacked("latitude", "longitude")) > 360).any()
    degree, metre = (1e7, 1e3) if is_scaled else (1.0, 1.0)
    stamps, utc = table["timestamp"] + (_utc_at_boot(table) or 0.0), table.get(_UTC.name)
    is_coarse = (np.diff(utc[utc > 0]) == 0).any()  # Some receivers give whole seconds.
    columns = {
        "time": np.where((utc > 0) & ~is_coarse, utc, stamps) / 1e6,
        "latitude": table["latitude"] / degree,
        "longitude": table["longitude"] / degree,
        "altitude": table["metres"] if "metres" in table else table.get("alt_ellipsoid") / metre,
        "sigma": table.get("eph"),
    }
    return DataTable(columns, table.lines).where(~(table.get("fix_type") < 2))


def read_px4_imu(path: Path) -> DataTable:
    """From `sensor_combined` or a topic of rates, along forward, left and up.

    The log's GPS file gives it UTC.
    """
    rates = []
    for index, (name, axis) in enumerate(_RATES.items()):
        bare = (f"xyz[{index}]", axis) if _GYRO_TOPIC.search(path.name) else ()
        aliases = f"gyro_rad[{index}]", name.replace("_rate", "speed"), *bare
        rates.append(Column(name, aliases, required=name == "yaw_rate", may_be_empty=True))
    table = _read(path, (_BOOT, _PLOTJUGGLER_BOOT, *rates, *_FORCES))
    columns: dict[str, Array] = {
        name: -values if name in _RIGHT_OR_DOWN else values
        for name, values in table.columns.items()
    }
    columns["time"] = (columns.pop("timestamp") + _utc_beside(path)) / 1e6
    return DataTable(columns, table.lines)


def _read(path: Path, columns: Sequence[Column]) -> DataTable:
    """With `timestamp` in microseconds."""
    table = read_table(path, columns)
    if _PLOTJUGGLER_BOOT.name in table:
        table.columns["timestamp"] = np.round(1e6 * table.columns.pop(_PLOTJUGGLER_BOOT.name))
    if "timestamp" not in table:
        raise InputError(f"{path}: the header has no column timestamp")
    return table


def _utc_at_boot(gps: DataTable) -> float | None:
    """In microseconds. The receiver gives 0 until it knows the time."""
    utc = gps.get(_UTC.name)
    offsets = (utc - gps["timestamp"])[utc > 0]
    return float(np.round(np.median(offsets))) if len(offsets) else None


def _utc_beside(path: Path) -> float:
    for file in sorted(path.parent.glob("*.csv")):
        log = _GPS_TOPIC.fullmatch(file.stem)
        if log and path.name.startswith(f"{log[1]}_"):
            try:
                return _utc_at_boot(_read(file, (_BOOT, _UTC))) or 0.0
            except InputError as error:
                _log.warning("%s; the times of %s count from boot", error, path.name)
    return 0.0
