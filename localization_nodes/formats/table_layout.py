"""Where a table's columns are: told from its header, or from its first row."""

import csv
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import takewhile

from localization_nodes.formats.cells import is_placeholder

_SEPARATORS = (";", "\t", ",", "|", " ")
# Between blanks, a date and its time of day are one field.
_WORD = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4} +\d\d?:\S+|\S+")
_BRACKETED = re.compile(r"\s*[(\[].*")
_SEPARATED = re.compile(r",$|[;\t|]")
_SPACED_UNIT = re.compile(r" +(?=[(\[])")
_LABEL = re.compile(r"^[#%] *[A-Za-z ]+: +(?=\w)")  # As in "# format: time x y z".
_SECONDS_PART = re.compile(r"sec(ond)?s?$")
# A field's path may end in x or t for many reasons, so only longer names are looked for there.
_MIN_PATH_END = 3


@dataclass(frozen=True)
class Column:
    """A column to look for. Earlier names win when a file has several of them."""

    name: str
    aliases: tuple[str, ...] = ()
    required: bool = True
    may_be_empty: bool = False  # Cells without a value give NaN, as they do in optional columns.
    units: Mapping[str, float] = field(default_factory=dict)  # Factor for each unit in a header.
    # For a time: the usual and the longest credible seconds between rows.
    periods: tuple[float, float] | None = None
    element: int | None = None  # Which number to take from a cell that holds a list.
    signs: Mapping[str, float] = field(default_factory=dict)  # Letters that stand for a sign.

    @cached_property
    def keys(self) -> list[str]:
        return [_key(name) for name in (self.name, *self.aliases)]

    @cached_property
    def factors(self) -> dict[str, float]:
        return {_key(unit): factor for unit, factor in self.units.items()}


@dataclass(frozen=True)
class FoundColumn:
    """`factor` is None where no unit is stated."""

    column: Column
    index: int
    factor: float | None = None


@dataclass
class TableLayout:
    separator: str
    places: list[FoundColumn]
    width: int
    date_index: int | None = None
    nanoseconds_index: int | None = None
    received: FoundColumn | None = None  # The recorder's time, for messages without a stamp.
    is_sparse: bool = False  # Several topics share the table, each in rows of its own.
    warnings: list[str] = field(default_factory=list)


def split(text: str, separator: str) -> list[str]:
    if separator == " ":
        return _WORD.findall(text) if ":" in text else text.split()
    if '"' not in text:
        return text.split(separator)
    try:
        return next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [text]


def split_names(text: str, separator: str) -> list[str]:
    """Between blanks, a unit in brackets stays with its name."""
    text = _LABEL.sub("", text).lstrip("#% ")
    names = split(_SPACED_UNIT.sub("", text) if separator == " " else text, separator)
    return _with_parents(names) if names and _key(names[0]) == "rosbagtimestamp" else names


def _with_parents(names: list[str]) -> list[str]:
    """bag2csv gives each nested message an empty column, and its fields only their own names."""
    paths, parent = [], ""
    for name in map(_key, names):
        is_field = name in ("x", "y", "z", "w", "secs", "nsecs") or name == parent
        paths.append(f"{parent}.{name}" if is_field else "-" if name == "stamp" else name)
        parent = parent if is_field else "header.stamp" if name == "stamp" else name
    return ["time", *paths[1:]]


def has_digit_first(text: str) -> bool:
    return text.lstrip('"+-. \t')[:1].isdigit()


def as_header(text: str, columns: Sequence[Column]) -> TableLayout | None:
    """Raises ValueError for a header that has a column twice, under different paths."""
    has_words = text.lstrip()[:1] not in "#%" and any(text.count(mark) > 1 for mark in ",;")
    for separator in _SEPARATORS[:-1] if has_words else _SEPARATORS:
        if layout := named_layout(split_names(text, separator), separator, columns):
            return layout
    return None


def named_layout(names: list[str], separator: str, columns: Sequence[Column]) -> TableLayout | None:
    """None unless `names` has every required column."""
    required = [column for column in columns if column.required]
    if len(names) < len(required):
        return None
    matches, beside = {}, ""
    for column in columns:
        matches[column.name] = places = _matches(names, column, beside)
        if places and not beside and not column.periods:
            beside = names[places[0].index]
    clock = next((column for column in columns if column.periods), None)
    layout = TableLayout(separator, [], len(names))
    if clock and (stamp := _message_stamp(names, clock, beside)):
        layout.received = next((p for p in matches[clock.name] if p.index != stamp.index), None)
        matches[clock.name] = [stamp]
    if not any(matches.values()) or not all(matches[column.name] for column in required):
        return None
    for name, places in matches.items():
        if len(places) > 1:
            raise ValueError(
                f"{' and '.join(names[place.index].strip() for place in places[:2])} could both be "
                f"the {name}; export one topic, or name the one to use '{name}'"
            )
        layout.places += places
    if clock and matches[clock.name]:
        _find_time_parts(layout, names, matches[clock.name][0])
    layout.is_sparse = any(name.strip('" ').lower() == "__time" for name in names)
    used = [names[place.index] for place in layout.places]
    doubts = (_unread_name(names, used, c) for c in columns if not matches[c.name])
    layout.warnings = [f"{doubt}, so it is not used" for doubt in doubts if doubt]
    return layout


def as_numbers(text: str) -> tuple[str, list[str]] | None:
    """The separator and the fields, if this is a row of numbers; some may lack their value."""
    rows = []
    for separator in (";", "\t", " ", ",", "|"):
        fields = split(text.rstrip(separator), separator)
        is_filled = len(fields) > 1 or has_digit_first(text)
        if is_filled and all(
            (has_digit_first(cell) or is_placeholder(cell)) and not _SEPARATED.search(cell)
            for cell in fields
        ):
            rows.append((separator, fields))
    return next((row for row in rows if len(row[1]) > 1), rows[0] if rows else None)


def as_first_row(text: str, columns: Sequence[Column]) -> TableLayout | None:
    separator, fields = as_numbers(text) or ("", [])
    if not fields or len(fields) < sum(column.required for column in columns):
        return None
    places = [FoundColumn(column, i) for i, column in enumerate(columns[: len(fields)])]
    return TableLayout(separator, places, len(fields))


def take_units(layout: TableLayout, fields: list[str]) -> bool:
    """Use a row of units below the header, if this is one."""
    stated = [cell for cell in fields if not is_placeholder(cell)]
    if not stated or any(has_digit_first(cell) for cell in fields):
        return False
    for position, place in enumerate(layout.places):
        cell, column = "".join(fields[place.index :][:1]), place.column
        if (factor := column.factors.get(_key(cell))) is not None:
            layout.places[position] = replace(place, factor=factor)
        elif column.units and not column.periods and not is_placeholder(cell):
            layout.warnings.append(
                f"{cell.strip()[:40]!r} is no known unit of {column.name}, so it is passed over"
            )
    return True


def describe_missing_columns(number: int, text: str, columns: Sequence[Column]) -> str:
    """Says which columns a line that is nearly a header lacks."""
    for separator in _SEPARATORS[:-1]:
        names = split_names(text, separator)
        used = [names[place.index] for column in columns for place in _matches(names, column)]
        if used:
            missing = [c for c in columns if c.required and not _matches(names, c)]
            doubts = filter(None, (_unread_name(names, used, column) for column in missing))
            lack = f"the header has no column {', '.join(column.name for column in missing)}"
            return f", line {number}: {next(doubts, lack)}"
    return ""


def expected(columns: Sequence[Column]) -> str:
    return "the columns " + ", ".join(column.name for column in columns if column.required)


def _key(name: str) -> str:
    text = unicodedata.normalize("NFKC", name).casefold().replace("°", "deg")
    return "".join(filter(str.isalnum, text.strip().removeprefix("field.")))


def _path_ends(name: str) -> list[str]:
    """Keys of the ends of a message field's path, as in /odom/twist/twist/linear/x."""
    path = _BRACKETED.sub("", name)
    parts = re.split(r"[/.]", path)
    ends = (_key("".join(parts[start:]) + name[len(path) :]) for start in range(1, len(parts)))
    return [end for end in ends if len(end) >= _MIN_PATH_END]


def _matches(names: list[str], column: Column, beside: str = "") -> list[FoundColumn]:
    """The field that has one of the column's names, else all whose paths end in one.

    Of several topics, only the one nearest to that of the field `beside` counts.
    """
    keys = [_key(name) for name in names]
    if not column.units:
        keys += [_key(_BRACKETED.sub("", name)) for name in names]
    if whole := _best_named(column, [(i % len(names), key) for i, key in enumerate(keys)]):
        return [min(whole, key=lambda place: place.factor is not None)]
    ends = [(index, end) for index, name in enumerate(names) for end in _path_ends(name)]
    if not beside.strip('" ').startswith("/"):
        return _best_named(column, ends)
    shared = [_shared_steps(name, beside) for name in names]
    levels = ([end for end in ends if shared[end[0]] == n] for n in range(max(shared), 1, -1))
    return next(filter(None, (_best_named(column, level) for level in levels)), [])


def _best_named(column: Column, keys: list[tuple[int, str]]) -> list[FoundColumn]:
    """The fields that have the earliest of the column's names, with or without a unit."""
    for wanted in column.keys:
        units = ((index, key[len(wanted) :]) for index, key in keys if key.startswith(wanted))
        if known := {index: unit for index, unit in units if not unit or unit in column.factors}:
            implied = wanted if wanted in ("millis", "micros") else ""
            factors = (column.factors.get(unit or implied) for unit in known.values())
            return [FoundColumn(column, *found) for found in zip(known, factors, strict=True)]
    return []


def _shared_steps(first: str, second: str) -> int:
    steps = zip(*(name.strip('" ').split("/") for name in (first, second)), strict=False)
    return len(list(takewhile(lambda pair: pair[0] == pair[1], steps)))


def _message_stamp(names: list[str], clock: Column, beside: str) -> FoundColumn | None:
    """The header stamp of the ROS message that the field `beside` is of."""
    stamps = [i for i, name in enumerate(names) if re.search(r"headerstamp(secs?)?$", _key(name))]

    def topic(index: int) -> str:
        return names[index].strip('" ').lower().rpartition("header")[0]

    stamps = [i for i in stamps if beside.strip('" ').lower().startswith(topic(i))]
    return FoundColumn(clock, max(stamps, key=lambda i: len(topic(i)))) if stamps else None


def _find_time_parts(layout: TableLayout, names: list[str], time: FoundColumn) -> None:
    keys = [_key(name) for name in names]
    layout.date_index = keys.index("date") if "date" in keys else None
    stem, count = _SECONDS_PART.subn("", keys[time.index])
    fraction = re.compile(rf"{re.escape(stem)}(n|nano){_SECONDS_PART.pattern}")
    parts = (index for index, key in enumerate(keys) if count and fraction.match(key))
    layout.nanoseconds_index = next(parts, None)
    if any(name.strip('" ').lower().startswith("field.") for name in names):
        # `rostopic echo -p` writes nanoseconds, however few they are in simulation.
        layout.places[layout.places.index(time)] = replace(time, factor=time.factor or 1e-9)
        layout.received = layout.received and replace(layout.received, factor=1e-9)


def _unread_name(names: list[str], used: list[str], column: Column) -> str:
    """Describes a name that is the column's but for its unit."""
    is_shared = any(_key(name).startswith(column.keys[0]) for name in used)
    for name in names if column.units else ():
        is_extended = _key(name).startswith(column.keys[0]) and len(column.name) >= _MIN_PATH_END
        is_bracketed = _key(_BRACKETED.sub("", name)) in column.keys
        if name not in used and (is_bracketed or (is_extended and not is_shared)):
            example = f"{column.name} ({next(iter(column.units))})"
            return f"the column {name.strip()[:60]!r} has no known unit, as {example!r} has"
    return ""
