"""Bearings to numbered landmarks: a table, or a folder of the UTIAS MRCLAM data set."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.formats.table import TIME, Column, read_table
from localization_nodes.formats.units import ANGLE_UNITS

_ID = Column("id", ("landmark", "feature", "subject"))
_BEARING = Column("bearing", ("angle", "azimuth"), units=ANGLE_UNITS)
_MRCLAM_ROBOTS = 5  # Its first subjects are robots, which move.


@dataclass(frozen=True, eq=False)
class BearingLog:
    """Rows in order of time. Angles are counter-clockwise from straight ahead."""

    stamps: Array
    ids: Array
    angles: Array


def read_bearings(path: Path) -> BearingLog:
    table = read_table(path, [TIME, _ID, _BEARING], headerless=True)
    is_odd = (table["id"] % 1 != 0) | (np.abs(table["id"]) > 2**53)
    if is_odd.any():
        raise InputError(f"{path}, line {table.lines[is_odd][0]}: the id is not a whole number")
    return BearingLog(table["time"], table["id"].astype(int), table["bearing"])


def is_mrclam(folder: Path) -> bool:
    return (folder / "Barcodes.dat").is_file()


def read_mrclam(folder: Path) -> tuple[BearingLog, Array]:
    """The first robot's bearings to landmarks, and its rows of time, speed and turn rate."""
    measurements = min(folder.glob("Robot*_Measurement.dat"), default=None)
    if measurements is None:
        raise InputError(f"{folder}: it has no Robot*_Measurement.dat")
    subjects, barcodes = _numbers(folder / "Barcodes.dat", 2).T
    landmarks = dict(
        zip(barcodes[subjects > _MRCLAM_ROBOTS], subjects[subjects > _MRCLAM_ROBOTS], strict=True)
    )
    rows = _numbers(measurements, 4)
    rows = rows[np.isin(rows[:, 1], list(landmarks))]
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    ids = np.array([landmarks[barcode] for barcode in rows[:, 1]], int)
    wheels = _numbers(
        measurements.with_name(measurements.name.replace("Measurement", "Odometry")), 3
    )
    return BearingLog(rows[:, 0], ids, rows[:, 3]), wheels[np.argsort(wheels[:, 0], kind="stable")]


def _numbers(path: Path, count: int) -> Array:
    names = [f"column {index + 1}" for index in range(count)]
    return read_table(path, [Column(name) for name in names], headerless=True).stacked(*names)
