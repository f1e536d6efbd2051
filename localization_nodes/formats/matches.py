"""Tables of matches: `x1,y1,x2,y2` in pixels, or `x1,y1,z1,x2,y2,z2` for 3D points."""

import re
from pathlib import Path

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.formats.atomic import write_file
from localization_nodes.formats.table import Column, DataTable, read_table
from localization_nodes.formats.text import read_lines

MAX_MATCHES = 200_000
MAX_TERMS = 50
_MAX_VALUE = 1e12
_PIXEL_NAMES = {"x": "u", "y": "v"}
_SIDES = {"1": ("a", "left"), "2": ("b", "right")}


def read_matches(path: Path, axes: str = "xy") -> tuple[Array, Array]:
    """The points of both views, in the file's order. Without a header, so are the columns."""
    columns = [Column(axis + view, _aliases(axis, view)) for view in _SIDES for axis in axes]
    rows = _rows(path, read_table(path, columns, headerless=True, max_rows=MAX_MATCHES), columns)
    return rows[:, : len(axes)].copy(), rows[:, len(axes) :].copy()


def read_regression(path: Path) -> tuple[Array, Array]:
    """A design with an intercept first, and the last column as what is observed."""
    lines = (text.strip() for _, text in read_lines(path))
    header = next((text for text in lines if text and text[0] not in "#%"), "")
    names = re.split(r"[,;\t]" if re.search(r"[,;\t]", header) else r"\s+", header)
    columns = [Column(name) for name in (name.strip('" ') for name in names) if name]
    if not 2 <= len(columns) <= MAX_TERMS or any(c.name[0] in "+-.0123456789" for c in columns):
        raise InputError(f"{path}: expected a header that names 2 to {MAX_TERMS} columns")
    rows = _rows(path, read_table(path, columns, max_rows=MAX_MATCHES), columns)
    return np.column_stack((np.ones(len(rows)), rows[:, :-1])), rows[:, -1]


def write_matches(path: Path, first: Array, second: Array) -> None:
    rows = (",".join(map(repr, row)) + "\n" for row in np.hstack((first, second)).tolist())
    write_file(path, "x1,y1,x2,y2\n" + "".join(rows))


def _aliases(axis: str, view: str) -> tuple[str, ...]:
    sides = [name for side in _SIDES[view] for name in (axis + side, side + axis)]
    return (_PIXEL_NAMES.get(axis, axis) + view, *sides)


def _rows(path: Path, table: DataTable, columns: list[Column]) -> Array:
    rows = table.stacked(*(column.name for column in columns))
    beyond = table.lines[(np.abs(rows) > _MAX_VALUE).any(axis=1)]
    if len(beyond):
        raise InputError(
            f"{path}, line {beyond[0]}: a value is beyond {_MAX_VALUE:g}; delete the row"
        )
    return rows
