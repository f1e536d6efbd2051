"""Where a table's columns are: told from its header, or from its first row."""

import csv
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

_SEPARATORS = (";", "\t", ",", "|", " ")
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


@dataclass(frozen=True)
class _FoundColumn:
    column: Column
    index: int
    unit: str


@dataclass
class TableLayout:
    separator: str
    places: list[_FoundColumn]
    width: int
    date_index: int | None = None


def split(text: str, separator: str) -> list[str]:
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


def has_digit_first(text: str) -> bool:
    return text.lstrip('"+-. \t')[:1].isdigit()


def _locate(names: list[str], columns: Sequence[Column]) -> list[_FoundColumn]:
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
            places.append(_FoundColumn(column, *found))
    return places


def as_header(text: str, columns: Sequence[Column]) -> TableLayout | None:
    required = {column.name for column in columns if column.required}
    for separator in _SEPARATORS:
        names = split(text.lstrip("#% "), separator)
        places = _locate(names, columns) if len(names) >= len(required) else []
        if places and required <= {place.column.name for place in places}:
            keys = [_key(name) for name in names]
            date = keys.index("date") if "date" in keys else None
            return TableLayout(separator, places, len(names), date)
    return None


def as_first_row(text: str, columns: Sequence[Column]) -> TableLayout | None:
    for separator in (";", "\t", " ", ",", "|"):
        fields = split(text.rstrip(separator), separator)
        numeric = all(has_digit_first(cell) and not cell.endswith(",") for cell in fields)
        if numeric and len(fields) >= sum(column.required for column in columns):
            places = [
                _FoundColumn(column, i, "") for i, column in enumerate(columns[: len(fields)])
            ]
            return TableLayout(separator, places, len(fields))
    return None


def take_units(layout: TableLayout, fields: list[str]) -> bool:
    """Use a row of units below the header, if this is one."""
    if any(has_digit_first(cell) for cell in fields):
        return False
    for position, place in enumerate(layout.places):
        key = _key("".join(fields[place.index :][:1]))
        unit = next((unit for unit in place.column.units if _key(unit) == key), place.unit)
        layout.places[position] = _FoundColumn(place.column, place.index, unit)
    return True


def describe_missing_columns(number: int, text: str, columns: Sequence[Column]) -> str:
    """Says which columns a line that is nearly a header lacks."""
    for separator in _SEPARATORS[:-1]:
        found = {place.column.name for place in _locate(split(text, separator), columns)}
        if found:
            missing = [c.name for c in columns if c.required and c.name not in found]
            return f", line {number}: the header has no column {', '.join(missing)}"
    return ""


def expected(columns: Sequence[Column]) -> str:
    return "the columns " + ", ".join(column.name for column in columns if column.required)
