"""Lists of stamped images, such as TUM's depth.txt: `time file` on each line."""

import logging
import re
from pathlib import Path

from localization_nodes.errors import InputError
from localization_nodes.formats.cells import CellParser
from localization_nodes.formats.table import TIME, Column, DataTable, has_header, read_table
from localization_nodes.formats.text import read_lines

_log = logging.getLogger(__name__)

# A comma between digits is a decimal comma only if another separator follows.
_DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[T ][\d:]+(?:[.,]\d+)?(?:Z|[+-][\d:]+)?"
_NUMBER = r"\d+(?:[.,]\d*)?(?:[eE]\+?\d\d?)?"
_ROW = re.compile(rf'"?({_DATE}|{_NUMBER})"?[\s;,|]+"?([^\s;,|"].*\.\w+)[";,]*')
_MAX_ROW_LENGTH = 2000
_FILE = Column("file", ("filename", "path", "image", "name"))
_ENDING = r"\.(?i:png|jpe?g|bmp|tiff?|p[gp]m|webp)"
_IMAGE_CELL = re.compile(rf'"[^"]+{_ENDING}"|[^,;|\t"]+{_ENDING}\b')
_IMAGE_WORD = re.compile(rf"\S+{_ENDING}\b")


def read_image_list(path: Path) -> list[tuple[float, Path]]:
    """(seconds, file) in order of time. Comments and titles are passed over."""
    if has_header(path, [TIME, _FILE]):
        table = read_table(path, [TIME])
        return list(zip(table["time"].tolist(), named_images(path, table), strict=True))
    return _read_plain_list(path)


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


def _read_plain_list(path: Path) -> list[tuple[float, Path]]:
    images: list[tuple[float, Path]] = []
    broken, cells = None, CellParser()
    for number, line in read_lines(path):
        text = line.partition(" #")[0].strip()
        if not text.strip(",;") or text.startswith("#"):
            continue
        if broken:
            raise InputError(f"{path}, line {broken}: expected a time and an image file")
        if row := len(text) <= _MAX_ROW_LENGTH and _ROW.fullmatch(text):
            file = path.parent / row[2].replace("\\", "/")
            try:
                images.append((cells.time(row[1]), file))
            except ValueError as error:
                raise InputError(f"{path}, line {number}: {row[1][:40]!r} {error}") from None
        elif images:
            broken = number
    if broken:
        _log.warning("%s, line %d: the list is truncated; using the lines before", path, broken)
    return sorted(images)
