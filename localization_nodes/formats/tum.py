"""TUM trajectories (`time x y z qx qy qz qw`), and the covariance files written beside them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import LocalizationError
from localization_nodes.formats.atomic import atomic_path
from localization_nodes.formats.table import TIME, Column, read_rows, read_table
from localization_nodes.formats.trajectory_file import read_poses
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.trajectory import Trajectory

_KITTI_RATE = 10.0
_UPPER = np.triu_indices(6)
_COVARIANCE_COLUMNS = tuple(Column(f"c{row}{column}") for row, column in np.transpose(_UPPER))


def read_trajectory(path: Path, names: str = "") -> Trajectory:
    """In order of time, from any form that `read_poses` takes. Poses without times are at 10 Hz."""
    trajectory, is_timed = read_poses(path, names)
    return trajectory if is_timed else replace(trajectory, stamps=trajectory.stamps / _KITTI_RATE)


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
    table = read_table(path, (TIME, *_COVARIANCE_COLUMNS), headerless=True, exact=True)
    return _covariances(table.stacked(*table.columns))


def covariance_blocks(path: Path, size: int) -> Iterator[tuple[Array, Array]]:
    """The same in pieces, in the file's order."""
    rows = read_rows(path, (TIME, *_COVARIANCE_COLUMNS), headerless=True, exact=True)
    while block := [list(row.values()) for _, row in islice(rows, size)]:
        yield _covariances(np.array(block))


@contextmanager
def covariance_writer(path: Path) -> Iterator[Callable[[float, Array], None]]:
    """Gives `write(stamp, covariance)`, and keeps what was written as `trajectory_writer` does."""
    # Open and fixed directions differ by many orders of magnitude, so no digit is spare.
    line = "{:.6f}" + " {!r}" * 21 + "\n"
    with line_writer(path) as write:
        write("# time, then the upper triangle, by rows, of the covariance of x y z rx ry rz\n")
        yield lambda stamp, covariance: write(line.format(stamp, *covariance[_UPPER].tolist()))


def _covariances(rows: Array) -> tuple[Array, Array]:
    covariances = np.empty((len(rows), 6, 6))
    covariances[:, _UPPER[0], _UPPER[1]] = covariances[:, _UPPER[1], _UPPER[0]] = rows[:, 1:]
    return rows[:, 0], covariances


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
