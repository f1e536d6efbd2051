"""The one reader of numeric tables, however a person or a spreadsheet saved them.

    table = read_table(path, [TIME, Column("speed", ("v",)), Column("slope", required=False)])
    table["time"], table["speed"], "slope" in table

Columns are found by name, in any order, case and spacing. Fields may be separated by commas,
semicolons, tabs or blanks. Titles, comments, blank rows and unknown columns are skipped.
"""

import csv
import math
import re
import unicodedata
from array import array
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice, takewhile
from pathlib import Path

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.formats.cells import Cells
from localization_nodes.formats.text import read_lines

MAX_ROWS = 50_000_000
MAX_LINES_ABOVE_HEADER = 1000
_SEPARATORS = (";", "\t", ",", "|", " ")
_COMMENT = ("#", "%")
# Between blanks, a date and its time of day are one field.
_WORD = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4} +\d\d?:\S+|\S+")


@dataclass(frozen=True)
class Column:
    """A column to look for. Earlier names win when a file has several of them."""

    name: str
    aliases: tuple[str, ...] = ()
    required: bool = True
    may_be_empty: bool = False  # Cells without a value give NaN, as they do in optional columns.
    units: Mapping[str, float] = field(default_factory=dict)  # Factor for each unit in a header.
    is_time: bool = False  # Takes dates and epoch milli- to nanoseconds too; gives seconds.


TIME = Column(
    "time",
    ("timestamp", "stamp", "t", "datetime", "utc", "utc time", "unix time", "epoch", "seconds"),
    units={"s": 1, "sec": 1, "utc": 1, "ms": 1e-3, "millis": 1e-3, "us": 1e-6, "ns": 1e-9},
    is_time=True,
)


@dataclass(frozen=True, eq=False)
class Table:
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


@dataclass(frozen=True)
class _Place:
    column: Column
    index: int
    unit: str


@dataclass
class _Layout:
    separator: str
    places: list[_Place]
    width: int
    date_index: int | None = None


def read_table(
    path: Path,
    columns: Sequence[Column],
    *,
    headerless: bool = False,
    exact: bool = False,
    max_rows: int = MAX_ROWS,
) -> Table:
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
        raise InputError(f"{path}: has no rows of data; expected {_expected(columns)}")
    rows = np.array(values).reshape(len(lines), len(names))
    clock = next((c.name for c in columns if c.is_time and c.name in names), None)
    order = np.argsort(rows[:, names.index(clock)], kind="stable") if clock else slice(None)
    return Table({name: rows[order, i] for i, name in enumerate(names)}, np.array(lines)[order])


def read_rows(
    path: Path, columns: Sequence[Column], *, headerless: bool = False, exact: bool = False
) -> Iterator[tuple[int, dict[str, float]]]:
    """Stream (line number, values by name) in the file's order."""
    layout, cells, started = None, Cells(), False
    nearest = ""
    for number, line in read_lines(path):
        text = line.strip(" \x00\x1a\ufeff")
        if not text.strip(',;|"\t '):
            continue
        header = None if started and _has_digit_first(text) else _as_header(text, columns)
        if header:
            layout = header
            continue
        if text.startswith(_COMMENT):
            continue
        if '"' not in text:
            text = text.partition(" #")[0].rstrip(" ")
        if layout is None and headerless:
            layout = _as_first_row(text, columns)
            if exact and layout and layout.width != len(columns):
                raise InputError(
                    f"{path}, line {number}: has {layout.width} fields; "
                    f"expected {_expected(columns)}"
                )
            if exact and not layout and not re.search(r"[^\d\s.,;eE+-]", text):
                raise InputError(f"{path}, line {number}: too few numbers for {_expected(columns)}")
        if layout is None:
            nearest = nearest or _lacking(number, text, columns)
            if number > MAX_LINES_ABOVE_HEADER:
                break
            continue
        fields = _split(text, layout.separator)
        if not started and _take_units(layout, fields):
            continue
        started = True
        yield number, _parse(f"{path}, line {number}", fields, layout, cells)
    if layout is None:
        raise InputError(f"{path}{nearest or ': no header found'}; expected {_expected(columns)}")


def has_header(path: Path, columns: Sequence[Column]) -> bool:
    """Whether a line that is no comment names the columns, before the numbers begin."""
    texts = (line.strip() for _, line in islice(read_lines(path), MAX_LINES_ABOVE_HEADER))
    above = takewhile(lambda text: not _has_digit_first(text), texts)
    return any(_as_header(text, columns) for text in above if not text.startswith(_COMMENT))


def _parse(where: str, fields: list[str], layout: _Layout, cells: Cells) -> dict[str, float]:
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


def _split(text: str, separator: str) -> list[str]:
    if separator == " ":
        return _WORD.findall(text) if ":" in text else text.split()
    if '"' not in text:
        return text.split(separator)
    try:
        return next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [text]


def _key(name: str) -> str:
    text = unicodedata.normalize("NFKC", name).casefold().replace("°", "deg")
    return "".join(filter(str.isalnum, text.strip().removeprefix("field.")))


def _has_digit_first(text: str) -> bool:
    return text.lstrip('"+-. \t')[:1].isdigit()


def _locate(names: list[str], columns: Sequence[Column]) -> list[_Place]:
    keys = [_key(name) for name in names]
    places = []
    for column in columns:
        spellings = (
            (_key(name) + _key(unit), unit)
            for name in (column.name, *column.aliases)
            for unit in ("", *column.units)
        )
        found = next(((keys.index(key), unit) for key, unit in spellings if key in keys), None)
        if found is None and not column.units:
            bare = [_key(re.sub(r"[(\[].*", "", name)) for name in names]
            wanted = map(_key, (column.name, *column.aliases))
            found = next(((bare.index(key), "") for key in wanted if key in bare), None)
        if found:
            places.append(_Place(column, *found))
    return places


def _as_header(text: str, columns: Sequence[Column]) -> _Layout | None:
    required = {column.name for column in columns if column.required}
    for separator in _SEPARATORS:
        names = _split(text.lstrip("#% "), separator)
        places = _locate(names, columns) if len(names) >= len(required) else []
        if places and required <= {place.column.name for place in places}:
            keys = [_key(name) for name in names]
            date = keys.index("date") if "date" in keys else None
            return _Layout(separator, places, len(names), date)
    return None


def _as_first_row(text: str, columns: Sequence[Column]) -> _Layout | None:
    for separator in (";", "\t", " ", ",", "|"):
        fields = _split(text.rstrip(separator), separator)
        numeric = all(_has_digit_first(cell) and not cell.endswith(",") for cell in fields)
        if numeric and len(fields) >= sum(column.required for column in columns):
            places = [_Place(column, i, "") for i, column in enumerate(columns[: len(fields)])]
            return _Layout(separator, places, len(fields))
    return None


def _take_units(layout: _Layout, fields: list[str]) -> bool:
    """Use a row of units below the header, if this is one."""
    if any(_has_digit_first(cell) for cell in fields):
        return False
    for position, place in enumerate(layout.places):
        key = _key("".join(fields[place.index :][:1]))
        unit = next((unit for unit in place.column.units if _key(unit) == key), place.unit)
        layout.places[position] = _Place(place.column, place.index, unit)
    return True


def _lacking(number: int, text: str, columns: Sequence[Column]) -> str:
    """Says which columns a line that is nearly a header lacks."""
    for separator in _SEPARATORS[:-1]:
        found = {place.column.name for place in _locate(_split(text, separator), columns)}
        if found:
            missing = [c.name for c in columns if c.required and c.name not in found]
            return f", line {number}: the header has no column {', '.join(missing)}"
    return ""


def _expected(columns: Sequence[Column]) -> str:
    return "the columns " + ", ".join(column.name for column in columns if column.required)
