"""Lists of stamped images, such as TUM's depth.txt: `time file` on each line."""

import logging
import re
from pathlib import Path

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.formats.cells import CellParser, without_comment
from localization_nodes.formats.table import TIME, Column, DataTable, has_header, read_table
from localization_nodes.formats.text import read_lines
from localization_nodes.formats.time_column import FRAME_PERIODS, to_seconds

_log = logging.getLogger(__name__)

# A comma between digits is a decimal comma only if another separator follows.
_DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[T ][\d:]+(?:[.,]\d+)?(?:Z|[+-][\d:]+)?"
_NUMBER = r"\d+(?:[.,]\d*)?(?:[eE]\+?\d\d?)?"
_STAMP = rf'"?({_DATE}|{_NUMBER})"?[\s;,|]+"?'
_ROW = re.compile(rf'{_STAMP}([^\s;,|"].*\.\w+)[";,]*')
# The true pose may follow, if a list was associated with that too.
_NAMED = rf'{_STAMP}([^\s;,|"].*?\.[A-Za-z]+)"?'
_PAIR = re.compile(rf'{_NAMED}[\s;,|]+{_NAMED}[-+.\deE\s";,]*')
_MAX_ROW_LENGTH = 2000
_FILE = Column("file", ("filename", "path", "image", "name"))
_ENDING = r"\.(?i:png|jpe?g|bmp|tiff?|p[gp]m|webp)"
_IMAGE_CELL = re.compile(rf'"[^"]+{_ENDING}"|[^,;|\t"]+{_ENDING}\b')
_IMAGE_WORD = re.compile(rf"\S+{_ENDING}\b")

_Row = tuple[int, tuple[str, ...]]  # A line's number, and its times and files in turn.


def read_image_list(path: Path) -> list[tuple[float, Path]]:
    """(seconds, file) in order of time. Comments and titles are passed over."""
    if has_header(path, [TIME, _FILE]):
        table = read_table(path, [TIME])
        _check_order(path, table.lines)
        return list(zip(table["time"].tolist(), named_images(path, table), strict=True))
    return _stamped(path, _listed_rows(path, _ROW))


def read_associations(path: Path) -> list[list[tuple[float, Path]]]:
    """The two lists of a file with `time file time file` on each line, each in order of time."""
    rows = _listed_rows(path, _PAIR)
    return [_stamped(path, [(n, row[at : at + 2]) for n, row in rows]) for at in (0, 2)]


def named_images(path: Path, table: DataTable) -> list[Path]:
    """The image that each row of a table names, in whichever column."""
    texts, images = dict(read_lines(path)), []
    for line in table.lines:
        text = texts[line][:_MAX_ROW_LENGTH]
        pattern = _IMAGE_CELL if re.search(r'[,;|\t"]', text) else _IMAGE_WORD
        if not (match := pattern.search(text)):
            raise InputError(f"{path}, line {line}: it names no image file")
        images.append(path.parent / match[0].strip('" ').replace("\\", "/"))
    return images


def _listed_rows(path: Path, pattern: re.Pattern[str]) -> list[_Row]:
    rows: list[_Row] = []
    broken = None
    for number, line in read_lines(path):
        text = without_comment(line.strip())
        if not text.strip(",;"):
            continue
        if broken:
            raise InputError(f"{path}, line {broken}: expected a time and an image file")
        if row := len(text) <= _MAX_ROW_LENGTH and pattern.fullmatch(text):
            rows.append((number, row.groups()))
        elif rows:
            broken = number
    if broken:
        _log.warning("%s, line %d: the list is truncated; using the lines before", path, broken)
    return rows


def _stamped(path: Path, rows: list[_Row]) -> list[tuple[float, Path]]:
    if not rows:
        return []
    cells, times = CellParser(), []
    for number, (cell, _) in rows:
        try:
            times.append(cells.time(cell))
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {cell[:40]!r} {error}") from None
    values, forms = zip(*times, strict=True)
    stamps = to_seconds(path, np.array(values), set(forms), *FRAME_PERIODS)
    order = np.argsort(stamps, kind="stable")
    _check_order(path, np.array([number for number, _ in rows])[order])
    return [(float(stamps[i]), path.parent / rows[i][1][1].replace("\\", "/")) for i in order]


def _check_order(path: Path, lines: Array) -> None:
    """`lines` are the rows' line numbers, in order of time."""
    if len(early := lines[:-1][np.diff(lines) < 0]):
        _log.warning(
            "%s, line %d: the stamps are out of order; the images are taken in order of time, so "
            "correct the stamps if it is they that are wrong",
            *(path, early.min()),
        )
