"""The one reader of numeric tables, however a person or a spreadsheet saved them.

    table = read_table(path, [TIME, Column("speed", ("v",)), Column("slope", required=False)])
    table["time"], table["speed"], "slope" in table

Columns are found by name, in any order, case and spacing, or by the end of a message field's
path, as in `/fix/latitude`. Fields may be separated by commas, semicolons, tabs or blanks.
Titles, comments, blank rows and unknown columns are skipped.
"""

import logging
import math
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.formats.cells import CellParser, TimeForm, without_comment
from localization_nodes.formats.table_layout import (
    Column,
    FoundColumn,
    TableLayout,
    as_first_row,
    as_header,
    as_numbers,
    describe_missing_columns,
    expected,
    has_digit_first,
    named_layout,
    split,
    split_names,
    take_units,
)
from localization_nodes.formats.text import read_lines
from localization_nodes.formats.time_column import FRAME_PERIODS, to_seconds
from localization_nodes.formats.units import TIME_UNITS

__all__ = [
    "TIME",
    "Column",
    "DataTable",
    "MissingColumnsError",
    "first_row",
    "has_header",
    "read_rows",
    "read_table",
]

_log = logging.getLogger(__name__)

MAX_ROWS = 50_000_000
MAX_LINES_ABOVE_HEADER = 1000
_MAX_LINES_IN_CELL = 20
_BLOCK_ROWS = 4096
_MAX_SHARED_STAMPS = 0.1
_OPEN_CELL = re.compile(r'(?:^|[,;\t|]) ?"[^"]*$')

TIME = Column(
    "time",
    (
        *("timestamp", "stamp", "t", "datetime", "utc", "utc time", "time utc", "unix time"),
        *("epoch", "seconds", "secs", "sec", "seconds elapsed", "time since start in"),
        *("time since start", "time since start of day", "time of day", "utc time in", "gps time"),
        *("millis", "micros", "loggingTime (txt)"),
    ),
    units=TIME_UNITS,
    periods=FRAME_PERIODS,
)


class MissingColumnsError(InputError):
    """No line of the file names the columns that are wanted."""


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

    def get(self, name: str) -> Array:
        """All NaN for a column that the file lacks."""
        return self.columns[name] if name in self else np.full(len(self), np.nan)

    def where(self, kept: Array | slice) -> "DataTable":
        return DataTable(
            {name: each[kept] for name, each in self.columns.items()}, self.lines[kept]
        )

    def check_limit(self, path: Path, name: str, limit: float, unit: str) -> None:
        """A few values beyond it are glitches, which estimators drop; many mean another unit."""
        values = self.get(name)
        is_beyond = np.abs(values) > limit
        share, row = is_beyond.sum() / max(np.isfinite(values).sum(), 1), is_beyond.argmax()
        fault = f"{path}, line {self.lines[row]}: {name} {values[row]:g} is not in {unit}"
        if share > 0.1:
            raise InputError(fault)
        if share > 0.005:
            _log.warning("%s (%.1f%% of its values are like it)", fault, 100 * share)

    def check_stamps(self, path: Path) -> None:
        """Rows that differ but share their time would be dropped as duplicates."""
        is_lost = np.zeros(len(self) - 1, bool)
        for values in self.columns.values():
            is_lost |= np.abs(np.diff(values)) > 0
        is_lost &= np.diff(self["time"]) == 0
        if is_lost.sum() > _MAX_SHARED_STAMPS * len(self):
            _log.warning(
                "%s, line %d: %.0f%% of the rows have the time of the row before, but other "
                "values; only the first of each is used, so give finer times",
                *(path, self.lines[1 + is_lost.argmax()], 100 * is_lost.sum() / len(self)),
            )

    def rows(self, *names: str) -> Iterator[list[float]]:
        """Likewise NaN for a column that the file lacks."""
        for start in range(0, len(self), _BLOCK_ROWS):
            block = self.where(slice(start, start + _BLOCK_ROWS))
            yield from np.column_stack([*map(block.get, names)]).tolist()

    def stacked(self, *names: str) -> Array:
        return np.column_stack([self.columns[name] for name in names])


def read_table(
    path: Path,
    columns: Sequence[Column],
    *,
    headerless: bool = False,
    exact: bool = False,
    names: str = "",
    lines: Iterable[tuple[int, str]] | None = None,
    max_rows: int = MAX_ROWS,
) -> DataTable:
    """Rows in order of time if a column is a time, else in the file's order. There is at least one.

    With `headerless`, a file without a header is read too: its columns are `columns`, in order.
    With `exact`, such a file may have no further ones. `names`, separated by commas, stand in for
    the header. `lines` are the numbered lines to read, if not all.
    """
    reader = _TableReader(path, columns, headerless, exact, names)
    values, numbers = array("d"), array("q")
    found: list[str] = []
    for number, row in reader.rows(read_lines(path) if lines is None else lines):
        if len(numbers) >= max_rows:
            raise InputError(f"{path}, line {number}: more than {max_rows} rows; split the file")
        found = found or list(row)
        if len(row) != len(found) or not all(name in row for name in found):
            raise InputError(f"{path}, line {number}: the columns differ from those further up")
        values.extend(row.values())
        numbers.append(number)
    if not numbers:
        raise InputError(f"{path}: has no rows of data; expected {expected(columns)}")
    rows, places = np.frombuffer(values).reshape(len(numbers), -1), np.frombuffer(numbers, np.int64)
    for column in columns:
        if column.periods and column.name in found:
            times = rows[:, found.index(column.name)]
            times[:] = to_seconds(path, times, reader.time_forms, *column.periods)
            if (times[1:] < times[:-1]).any():
                order = np.argsort(times, kind="stable")
                rows, places = rows[order], places[order]
    return DataTable(dict(zip(found, rows.T, strict=True)), places)


def read_rows(
    path: Path, columns: Sequence[Column], *, headerless: bool = False, exact: bool = False
) -> Iterator[tuple[int, dict[str, float]]]:
    """Stream (line number, values by name) in the file's order. Bare times stay as they are."""
    return _TableReader(path, columns, headerless, exact, "").rows(read_lines(path))


def first_row(path: Path) -> tuple[list[str], list[str]]:
    """The lines above the first row that holds only numbers, and that row's fields if any."""
    above: list[str] = []
    for _, text in islice(_filled(read_lines(path)), MAX_LINES_ABOVE_HEADER):
        if row := as_numbers(without_comment(text)):
            return above, row[1]
        above.append(text)
    return above, []


def has_header(path: Path, columns: Sequence[Column], *, commented: bool = False) -> bool:
    """Whether a line names the columns before the numbers begin; a comment only if `commented`."""
    for number, text in islice(_filled(read_lines(path)), MAX_LINES_ABOVE_HEADER):
        if as_numbers(without_comment(text)) or (has_digit_first(text) and not commented):
            return False
        if (commented or without_comment(text)) and _header(path, number, text, columns):
            return True
    return False


def _filled(lines: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    for number, line in _joined(iter(lines)):
        text = line.strip(" \x00\x1a\ufeff")
        if text.strip(',;|"\t '):
            yield number, text


def _joined(lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """A cell in quotes may hold line breaks."""
    for number, line in lines:
        held = [(number, line)]
        if line.count('"') % 2 and _OPEN_CELL.search(line) and without_comment(line) == line:
            for later in islice(lines, _MAX_LINES_IN_CELL):
                held.append(later)
                if later[1].count('"') % 2:
                    held = [(number, " ".join(text for _, text in held))]
                    break
        yield from held


def _header(path: Path, number: int, text: str, columns: Sequence[Column]) -> TableLayout | None:
    try:
        return as_header(text, columns)
    except ValueError as error:
        raise InputError(f"{path}, line {number}: {error}") from None


class _TableReader:
    def __init__(
        self, path: Path, columns: Sequence[Column], headerless: bool, exact: bool, names: str
    ) -> None:
        self._path, self._columns, self._names = path, columns, names
        self._headerless, self._exact = headerless, exact
        self._cells = CellParser()
        self.time_forms: set[TimeForm] = set()

    def rows(self, lines: Iterable[tuple[int, str]]) -> Iterator[tuple[int, dict[str, float]]]:
        path, columns = self._path, self._columns
        layout, started, nearest, above = None, False, "", (0, "")
        for number, line in _filled(lines):
            may_be_header = not self._names and not (started and has_digit_first(line))
            if may_be_header and (header := _header(path, number, line, columns)):
                layout = header
                continue
            text = without_comment(line)
            if text and layout is None:
                layout = self._layout_of_row(number, text)
                if layout:
                    self._check_line_above(*above, layout)
            if layout is None:
                if text:
                    nearest = nearest or self._describe(number, text)
                if number > MAX_LINES_ABOVE_HEADER and text:
                    break
                above = number, line
            if layout is None or not text:
                continue
            fields = split(text, layout.separator)
            if not started and take_units(layout, fields):
                continue
            while layout.warnings:
                _log.warning("%s: %s", path, layout.warnings.pop(0))
            started = True
            if row := self._parse(number, fields, layout):
                yield number, row
        if layout is None:
            raise MissingColumnsError(
                f"{path}{nearest or ': no header found'}; expected {expected(columns)}"
            )

    def _describe(self, number: int, text: str) -> str:
        if as_numbers(text):
            return f", line {number}: no header above the numbers names the columns"
        return describe_missing_columns(number, text, self._columns)

    def _layout_of_row(self, number: int, text: str) -> TableLayout | None:
        """For the first row of a table that has no header, or whose columns have been named."""
        where, columns = f"{self._path}, line {number}", self._columns
        if self._names:
            return self._named_layout(where, text)
        layout = as_first_row(text, columns) if self._headerless else None
        if self._exact and layout and layout.width != len(columns):
            raise InputError(f"{where}: has {layout.width} fields; expected {expected(columns)}")
        if self._exact and not layout and not re.search(r"[^\d\s.,;eE+-]", text):
            raise InputError(f"{where}: too few numbers for {expected(columns)}")
        return layout

    def _check_line_above(self, number: int, text: str, layout: TableLayout) -> None:
        """As wide as the first row, it is no title but a damaged row or an unknown header."""
        fields = split_names(text, layout.separator)
        if not len(fields) == layout.width > 1:
            return
        if without_comment(text) and 2 * sum(map(has_digit_first, fields)) > len(fields):
            self._parse(number, fields, layout)
        if not self._names:
            order = ", ".join(place.column.name for place in layout.places)
            layout.warnings.append(f"the header is not understood; taking the columns as {order}")

    def _named_layout(self, where: str, text: str) -> TableLayout | None:
        names = [name.strip() for name in self._names.split(",")]
        row = as_numbers(text)
        rows = [row] if row else [(mark, split(text, mark)) for mark in ";\t, |"]
        for separator, fields in rows:
            layout = named_layout(names, separator, self._columns)
            if layout is None:
                raise MissingColumnsError(
                    f"{self._path}: the names '{self._names}' lack some of "
                    f"{expected(self._columns)}"
                )
            if row and len(fields) < len(names):
                raise InputError(f"{where}: has {len(fields)} fields, but {len(names)} are named")
            wanted = ("".join(fields[place.index :][:1]) for place in layout.places)
            if row or all(map(has_digit_first, wanted)):
                layout.width = len(split(text, separator))
                return layout
        return None

    def _parse(self, number: int, fields: list[str], layout: TableLayout) -> dict[str, float]:
        """Nothing for a row that is of another topic."""
        where = f"{self._path}, line {number}"
        if any(cell.strip() for cell in fields[layout.width :]):
            raise InputError(
                f"{where}: has {len(fields)} fields but the table has {layout.width}; "
                "with decimal commas, separate the fields by semicolons"
            )
        fields += [""] * (layout.width - len(fields))
        if layout.is_sparse and not any(
            fields[place.index].strip() for place in layout.places if not place.column.periods
        ):
            return {}
        row = {}
        for place in layout.places:
            column, cell = place.column, fields[place.index].strip()
            try:
                if column.periods:
                    value = self._time(fields, place, layout)
                else:
                    if column.element is not None and cell[:1] in ("(", "["):
                        cell = "".join(cell[1:-1].replace(",", " ").split()[column.element :][:1])
                    value = (
                        self._cells.signed(cell, column.signs)
                        if column.signs
                        else self._cells.number(cell)
                    )
                    value *= place.factor or 1.0
            except ValueError as error:
                raise InputError(f"{where}: {column.name} {cell[:40]!r} {error}") from None
            if math.isnan(value) and column.required and not column.may_be_empty:
                raise InputError(
                    f"{where}: {column.name} has no value; fill it in or delete the row"
                )
            row[column.name] = value
        return row

    def _time(self, fields: list[str], place: FoundColumn, layout: TableLayout) -> float:
        cell = fields[place.index].strip()
        if layout.date_index is not None and re.match(r"\d\d?:", cell):
            cell = f"{fields[layout.date_index].strip()} {cell}"
        value, form = self._cells.time(cell, place.factor)
        if layout.nanoseconds_index is not None and not math.isnan(value):
            nanoseconds = self._cells.number(fields[layout.nanoseconds_index])
            if abs(nanoseconds / 1e9 - value) < 1 < value:  # The same time again, and whole.
                value = 0.0
            elif not 0 <= nanoseconds < 1e9 or value > 2**32:
                raise ValueError("and its nanoseconds are no time in two parts")
            value, form = value + nanoseconds / 1e9, TimeForm.SECONDS
        if layout.received and not value > 0:
            value, form = self._cells.time(fields[layout.received.index], layout.received.factor)
        self.time_forms.add(form)
        return value
