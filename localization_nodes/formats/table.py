"""The one reader of numeric tables, however a person or a spreadsheet saved them.

    table = read_table(path, [TIME, Column("speed", ("v",)), Column("slope", required=False)])
    table["time"], table["speed"], "slope" in table

Columns are found by name, in any order, case and spacing. Fields may be separated by commas,
semicolons, tabs or blanks. Titles, comments, blank rows and unknown columns are skipped.
"""

import math
import re
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, takewhile
from pathlib import Path

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.formats.cells import CellParser
from localization_nodes.formats.table_layout import (
    Column,
    TableLayout,
    as_first_row,
    as_header,
    describe_missing_columns,
    expected,
    has_digit_first,
    split,
    take_units,
)
from localization_nodes.formats.text import read_lines

__all__ = ["TIME", "Column", "DataTable", "has_header", "read_rows", "read_table"]

MAX_ROWS = 50_000_000
MAX_LINES_ABOVE_HEADER = 1000
_COMMENT = ("#", "%")


TIME = Column(
    "time",
    ("timestamp", "stamp", "t", "datetime", "utc", "utc time", "unix time", "epoch", "seconds"),
    units={"s": 1, "sec": 1, "utc": 1, "ms": 1e-3, "millis": 1e-3, "us": 1e-6, "ns": 1e-9},
    is_time=True,
)


@dataclass(frozen=True, eq=False)
class DataTable:
    """The columns found, by name; `lines` gives each row's line in the file."""

    columns: dict[str, Array]
    lines: Array

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    def stacked(self, *names: str) -> Array:
        return np.column_stack([self.columns[name] for name in names])


def read_table(
    path: Path,
    columns: Sequence[Column],
    *,
    headerless: bool = False,
    exact: bool = False,
    max_rows: int = MAX_ROWS,
) -> DataTable:
    """Rows in order of time if a column is a time, else in the file's order. There is at least one.

    With `headerless`, a file without a header is read too: its columns are `columns`, in order.
    With `exact`, such a file may have no further ones.
    """
    values, lines = array("d"), array("q")
    names: list[str] = []
    for number, row in read_rows(path, columns, headerless=headerless, exact=exact):
        if len(lines) >= max_rows:
            raise InputError(f"{path}, line {number}: more than {max_rows} rows; split the file")
        names = names or list(row)
        values.extend(row.values())
        lines.append(number)
    if not lines:
        raise InputError(f"{path}: has no rows of data; expected {expected(columns)}")
    rows = np.array(values).reshape(len(lines), len(names))
    clock = next((c.name for c in columns if c.is_time and c.name in names), None)
    order = np.argsort(rows[:, names.index(clock)], kind="stable") if clock else slice(None)
    return DataTable({name: rows[order, i] for i, name in enumerate(names)}, np.array(lines)[order])


def read_rows(
    path: Path, columns: Sequence[Column], *, headerless: bool = False, exact: bool = False
) -> Iterator[tuple[int, dict[str, float]]]:
    """Stream (line number, values by name) in the file's order."""
    layout, cells, started = None, CellParser(), False
    nearest = ""
    for number, line in read_lines(path):
        text = line.strip(" \x00\x1a\ufeff")
        if not text.strip(',;|"\t '):
            continue
        header = None if started and has_digit_first(text) else as_header(text, columns)
        if header:
            layout = header
            continue
        if text.startswith(_COMMENT):
            continue
        if '"' not in text:
            text = text.partition(" #")[0].rstrip(" ")
        if layout is None and headerless:
            layout = as_first_row(text, columns)
            if exact and layout and layout.width != len(columns):
                raise InputError(
                    f"{path}, line {number}: has {layout.width} fields; "
                    f"expected {expected(columns)}"
                )
            if exact and not layout and not re.search(r"[^\d\s.,;eE+-]", text):
                raise InputError(f"{path}, line {number}: too few numbers for {expected(columns)}")
        if layout is None:
            nearest = nearest or describe_missing_columns(number, text, columns)
            if number > MAX_LINES_ABOVE_HEADER:
                break
            continue
        fields = split(text, layout.separator)
        if not started and take_units(layout, fields):
            continue
        started = True
        yield number, _parse(f"{path}, line {number}", fields, layout, cells)
    if layout is None:
        raise InputError(f"{path}{nearest or ': no header found'}; expected {expected(columns)}")


def has_header(path: Path, columns: Sequence[Column]) -> bool:
    """Whether a line that is no comment names the columns, before the numbers begin."""
    texts = (line.strip() for _, line in islice(read_lines(path), MAX_LINES_ABOVE_HEADER))
    above = takewhile(lambda text: not has_digit_first(text), texts)
    return any(as_header(text, columns) for text in above if not text.startswith(_COMMENT))


def _parse(
    where: str, fields: list[str], layout: TableLayout, cells: CellParser
) -> dict[str, float]:
    if any(cell.strip() for cell in fields[layout.width :]):
        raise InputError(
            f"{where}: has {len(fields)} fields but the table has {layout.width}; "
            "with decimal commas, separate the fields by semicolons"
        )
    row = {}
    for place in layout.places:
        column = place.column
        cell = fields[place.index].strip() if place.index < len(fields) else ""
        factor = column.units.get(place.unit, 1.0)
        try:
            if not column.is_time:
                value = cells.number(cell) * factor
            elif layout.date_index is not None and re.match(r"\d\d?:", cell):
                value = cells.time(f"{''.join(fields[layout.date_index :][:1]).strip()} {cell}")
            else:
                value = cells.time(cell, round(-math.log10(factor)) or None)
        except ValueError as error:
            raise InputError(f"{where}: {column.name} {cell[:40]!r} {error}") from None
        if math.isnan(value) and column.required and not column.may_be_empty:
            raise InputError(f"{where}: {column.name} has no value; fill it in or delete the row")
        row[column.name] = value
    return row
