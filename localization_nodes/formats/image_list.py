"""Lists of stamped images, such as TUM's depth.txt: `time file` on each line."""

import logging
import re
from pathlib import Path

from localization_nodes.errors import InputError
from localization_nodes.formats.text import read_lines

_log = logging.getLogger(__name__)

# A comma between digits is a decimal comma only if another separator follows.
_ROW = re.compile(r'"?(\d+(?:[.,]\d*)?(?:[eE]\+?\d{1,2})?)"?\s*[\s;,]\s*"?([^\s;,"].*\.\w+)[";,]*')


def read_image_list(path: Path) -> list[tuple[float, Path]]:
    """(seconds, file) in order of time. Comments, titles and a header are passed over."""
    images: list[tuple[float, Path]] = []
    broken = None
    for number, line in read_lines(path):
        text = line.partition(" #")[0].strip()
        if not text.strip(",;") or text.startswith("#"):
            continue
        if broken:
            raise InputError(f"{path}, line {broken}: expected a time and an image file")
        if row := _ROW.fullmatch(text):
            file = path.parent / row[2].replace("\\", "/")
            images.append((_seconds(float(row[1].replace(",", "."))), file))
        elif images:
            broken = number
    if broken:
        _log.warning("%s, line %d: the list is truncated; using the lines before", path, broken)
    return sorted(images)


def _seconds(stamp: float) -> float:
    """Epoch milli-, micro- and nanoseconds are told by their size."""
    return next((stamp / unit for unit in (1e9, 1e6, 1e3) if stamp > 1e8 * unit), stamp)
