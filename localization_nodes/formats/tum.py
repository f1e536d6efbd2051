"""TUM trajectories (`time x y z qx qy qz qw`), and the covariance files written beside them."""

import math
from array import array
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError, LocalizationError
from localization_nodes.formats.atomic import atomic_path
from localization_nodes.formats.text import read_lines
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.trajectory import Trajectory

_POSE_COLUMNS = "time x y z qx qy qz qw"
_COVARIANCE_COLUMNS = "time and the upper triangle of a 6x6 covariance"
_UPPER = np.triu_indices(6)


def read_trajectory(path: Path) -> Trajectory:
    """Poses in order of time. Comments, blank lines and titles above the numbers are skipped."""
    values = array("d")
    for number, row in numeric_rows(path, 8, _POSE_COLUMNS):
        length = math.hypot(*row[4:])
        if not 0.9 < length < 1.1:
            raise InputError(
                f"{path}, line {number}: the last four numbers are no unit quaternion; "
                f"expected {_POSE_COLUMNS}"
            )
        values.extend(row[:4] + [part / length for part in row[4:]])
    if not values:
        raise InputError(f"{path}: holds no poses; expected lines of {_POSE_COLUMNS}")
    return Trajectory.from_rows(np.array(values).reshape(-1, 8))


def write_trajectory(path: Path, trajectory: Trajectory) -> None:
    rows = zip(trajectory.stamps, trajectory.positions, trajectory.quaternions, strict=True)
    with atomic_path(path) as partial, partial.open("w", encoding="ascii") as file:
        file.writelines(_pose_line(*row) for row in rows)


@contextmanager
def trajectory_writer(path: Path) -> Iterator[Callable[[float, Pose], None]]:
    """Gives `write(stamp, pose)`. The poses so far become `path` however the block ends."""
    with line_writer(path) as write:
        yield lambda stamp, pose: write(_pose_line(stamp, pose.translation, pose.quaternion()))


def read_covariances(path: Path) -> tuple[Array, Array]:
    """Stamps (n,) and covariances (n, 6, 6), in order of time."""
    values = array("d")
    for _, row in numeric_rows(path, 22, _COVARIANCE_COLUMNS):
        values.extend(row)
    rows = np.array(values).reshape(-1, 22)
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    covariances = np.empty((len(rows), 6, 6))
    covariances[:, _UPPER[0], _UPPER[1]] = covariances[:, _UPPER[1], _UPPER[0]] = rows[:, 1:]
    return rows[:, 0], covariances


@contextmanager
def covariance_writer(path: Path) -> Iterator[Callable[[float, Array], None]]:
    """Gives `write(stamp, covariance)`, and keeps what was written as `trajectory_writer` does."""
    # Open and fixed directions differ by many orders of magnitude, so no digit is spare.
    line = "{:.6f}" + " {!r}" * 21 + "\n"
    with line_writer(path) as write:
        write("# time, then the upper triangle, by rows, of the covariance of x y z rx ry rz\n")
        yield lambda stamp, covariance: write(line.format(stamp, *covariance[_UPPER].tolist()))


def _pose_line(stamp: float, position: Array, quaternion: Array) -> str:
    return ("{:.6f}" + " {:.6f}" * 3 + " {:.9f}" * 4 + "\n").format(stamp, *position, *quaternion)


@contextmanager
def line_writer(path: Path) -> Iterator[Callable[[str], None]]:
    fault: BaseException | None = None
    with atomic_path(path) as partial, partial.open("w", encoding="ascii") as file:

        def write(line: str) -> None:
            try:
                file.write(line)
            except OSError as error:
                raise LocalizationError(f"{path}: cannot be written: {error.strerror}") from None

        try:
            yield write
        except BaseException as error:
            fault = error
    if fault is not None:
        raise fault


def numeric_rows(path: Path, count: int, expected: str) -> Iterator[tuple[int, list[float]]]:
    started = False
    for number, line in read_lines(path):
        fields = _fields(line.partition("#")[0], count)
        if not fields:
            continue
        try:
            row = [float(field) for field in fields]
        except ValueError:
            if not started and not fields[0][0].isdigit():
                continue
            row = []
        if len(row) != count or not all(map(math.isfinite, row)):
            raise InputError(f"{path}, line {number}: expected {count} finite numbers: {expected}")
        started = True
        yield number, row


def _fields(line: str, count: int) -> list[str]:
    """Commas are decimal marks if blanks or semicolons alone already give `count` fields."""
    fields = line.replace(";", " ").split()
    if len(fields) == count:
        return [field.strip(",").replace(",", ".") for field in fields]
    return line.replace(";", " ").replace(",", " ").split()
