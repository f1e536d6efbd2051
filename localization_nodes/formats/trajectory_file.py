"""Trajectories as other programs write them: TUM, EuRoC, KITTI, Redwood and ROS's exports."""

import re
from pathlib import Path

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.formats.matrix_file import read_number_rows
from localization_nodes.formats.table import (
    TIME,
    Column,
    DataTable,
    first_row,
    has_header,
    read_table,
)
from localization_nodes.formats.units import LENGTH_UNITS
from localization_nodes.geometry.trajectory import Trajectory

_POSITIONS = ("t{}", "p{}", "position {}", "pos {}", "translation {}", "p_RS_R_{}")
_ROTATIONS = ("orientation {}", "rotation {}", "quaternion {}", "quat {}", "q_RS_{}")
# The scalar part is the one that is numbered 0 or 4.
_NUMBERED = {"x": ("q1",), "y": ("q2",), "z": ("q3",), "w": ("q0", "q4")}
_POSE = (
    *(
        Column(a, (*(name.format(a) for name in _POSITIONS), f"position[{i}]"), units=LENGTH_UNITS)
        for i, a in enumerate("xyz")
    ),
    *(Column(f"q{a}", (*(name.format(a) for name in _ROTATIONS), *_NUMBERED[a])) for a in "xyzw"),
)
_MATRIX = tuple(Column(f"m{row}{column}", may_be_empty=True) for row, column in np.ndindex(4, 4))
_SCALAR_FIRST = "time,x,y,z,qw,qx,qy,qz"
_EUROC_FIELDS = 17  # The pose, the velocity and two biases.
_VINS_FIELDS, _NANOSECOND_DIGITS = 11, 19  # VINS-Mono writes the pose and the velocity.
_MAX_ROTATION_ERROR = 0.1


def read_poses(path: Path, names: str = "") -> tuple[Trajectory, bool]:
    """The poses, and whether they have times. If not, their stamps are frame numbers."""
    columns = (TIME, *_POSE)
    if names or has_header(path, columns, commented=True):
        return _from_quaternions(path, read_table(path, columns, names=names)), True
    above, fields = first_row(path)
    if len(fields) == len(_POSE) and has_header(path, _POSE):
        table = read_table(path, _POSE)
        table.columns["time"] = np.arange(len(table), dtype=float)
        return _from_quaternions(path, table), False
    if len(fields) == 3 and _is_redwood(path):
        return _read_redwood(path), False
    if len(fields) in (12, 13, 16) or (len(fields) == 17 and _ends_like_a_matrix(path)):
        return _read_matrices(path, len(fields))
    is_vins = (
        len(fields) == _VINS_FIELDS and len(fields[0]) == _NANOSECOND_DIGITS and fields[0].isdigit()
    )
    is_euroc = (len(fields) == _EUROC_FIELDS or is_vins) and not above
    if is_euroc or (len(fields) == len(columns) and any(map(_puts_scalar_first, above))):
        names = _SCALAR_FIRST
    table = read_table(path, columns, headerless=True, exact=True, names=names)
    return _from_quaternions(path, table), True


def read_times(path: Path) -> Array:
    """From a file with one time on each line."""
    return read_table(path, [TIME], headerless=True, exact=True)["time"]


def from_matrices(stamps: Array, matrices: Array) -> Trajectory:
    """`matrices` are (n, 3 or 4, 4)."""
    from scipy.spatial.transform import Rotation  # Slow to import.

    rotations = np.ascontiguousarray(matrices[:, :3, :3])
    return Trajectory(stamps, matrices[:, :3, 3].copy(), Rotation.from_matrix(rotations).as_quat())


def is_rigid(matrices: Array) -> Array:
    """For each of (n, 3 or 4, 4), whether it is finite and starts with a rotation."""
    is_finite = np.asarray((np.abs(matrices) < 1e12).all(axis=(1, 2)))
    rotations = np.where(is_finite[:, None, None], matrices[:, :3, :3], 0.0)
    errors = np.abs(rotations @ rotations.transpose(0, 2, 1) - np.eye(3)).max(axis=(1, 2))
    return (errors < _MAX_ROTATION_ERROR) & (np.linalg.det(rotations) > 0)


def _from_quaternions(path: Path, table: DataTable) -> Trajectory:
    quaternions = table.stacked("qx", "qy", "qz", "qw")
    lengths = np.hypot.reduce(quaternions, axis=1)
    if len(wrong := table.lines[np.abs(lengths - 1) > _MAX_ROTATION_ERROR]):
        raise InputError(f"{path}, line {wrong.min()}: qx qy qz qw is no unit quaternion")
    quaternions /= lengths[:, None]
    return Trajectory(table["time"].copy(), table.stacked("x", "y", "z"), quaternions)


def _puts_scalar_first(header: str) -> bool:
    """Whether its axes end in w, x, y, z, as in `rot_w rot_x ...` or `quaternion (wxyz)`."""
    words = re.findall(r"[a-z]+", header.lower())
    axes = (word if set(word) <= set("wxyz") else word[-1] for word in words)
    return re.sub("[^wxyz]", "", "".join(axes)).endswith("wxyz")


def _read_matrices(path: Path, width: int) -> tuple[Trajectory, bool]:
    """KITTI's: a 3x4 or 4x4 matrix on each line, perhaps after a time."""
    has_time, entries = width % 4, _MATRIX[: width - width % 4]
    table = read_table(path, (TIME, *entries) if has_time else entries, headerless=True)
    matrices = table.stacked(*(column.name for column in entries)).reshape(len(table), -1, 4)
    if matrices.shape[1] == 4 and not matrices[:, :3, 3].any() and matrices[:, 3, :3].any():
        matrices = matrices.transpose(0, 2, 1)  # OpenGL and ARKit list columns.
    _check_rigid(path, table.lines, matrices)
    stamps = table["time"] if has_time else _kitti_times(path, len(table))
    frames = np.arange(len(table), dtype=float)
    return from_matrices(frames if stamps is None else stamps, matrices), stamps is not None


def _kitti_times(path: Path, count: int) -> Array | None:
    folder = path.absolute().parent
    for file in (folder / "times.txt", folder.parent / "sequences" / path.stem / "times.txt"):
        if file.is_file() and len(times := read_times(file)) == count:
            return times
    return None


def _ends_like_a_matrix(path: Path) -> bool:
    return read_number_rows(path, 1)[0][1][-4:] == [0, 0, 0, 1]


def _is_redwood(path: Path) -> bool:
    rows = read_number_rows(path, 5)
    return [len(row) for _, row in rows] == [3, 4, 4, 4, 4]


def _read_redwood(path: Path) -> Trajectory:
    """A line of three whole numbers, and then a 4x4 matrix, for each frame in turn."""
    rows = read_number_rows(path)
    for index, (line, row) in enumerate(rows):
        if len(row) != (4 if index % 5 else 3):
            raise InputError(f"{path}, line {line}: expected three numbers, then a 4x4 matrix")
    starts = range(0, len(rows) - 4, 5)
    matrices = np.array([[row for _, row in rows[start + 1 : start + 5]] for start in starts])
    _check_rigid(path, np.array([rows[start][0] for start in starts]), matrices)
    return from_matrices(np.arange(len(matrices), dtype=float), matrices)


def _check_rigid(path: Path, lines: Array, matrices: Array) -> None:
    if len(wrong := lines[~is_rigid(matrices)]):
        raise InputError(
            f"{path}, line {wrong.min()}: these numbers are no pose matrix; if they are "
            "something else, name the columns in a header"
        )
