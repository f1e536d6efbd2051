"""GPX tracks."""

import logging
import math
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from xml.parsers import expat

from localization_nodes.errors import InputError
from localization_nodes.formats.atomic import atomic_path
from localization_nodes.formats.cells import CellParser, parse_date
from localization_nodes.formats.text import MAX_LINE_LENGTH, read_blocks
from localization_nodes.fusion.measurements import Fix
from localization_nodes.spool import SpooledList

_log = logging.getLogger(__name__)
MAX_NESTING = 100


class _Points:
    """Collects the track points while the parser streams through the file."""

    def __init__(self, path: Path) -> None:
        self.fixes = SpooledList[Fix]()
        self.untimed = 0
        self._path, self._depth, self._text = path, 0, ""
        self._point: dict[str, str] | None = None
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._start, self._end
        self.parser.CharacterDataHandler = self._characters
        self.parser.EntityDeclHandler = self._declaration
        self.parser.AttlistDeclHandler = self._declaration

    def refuse(self, cause: str) -> None:
        raise InputError(f"{self._path}, line {self.parser.CurrentLineNumber}: {cause}")

    def _declaration(self, *_: object) -> None:
        self.refuse("GPX declares no entities or attributes; remove the DOCTYPE")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self._depth, self._text = self._depth + 1, ""
        if self._depth > MAX_NESTING:
            self.refuse(f"elements are nested more than {MAX_NESTING} deep")
        if name.rpartition(":")[2].lower() == "trkpt":
            self._point = {key.lower(): value for key, value in attributes.items()}

    def _characters(self, text: str) -> None:
        self._text = (self._text + text).lstrip()[:100]

    def _end(self, name: str) -> None:
        self._depth, name = self._depth - 1, name.rpartition(":")[2].lower()
        if self._point is not None and name != "trkpt":
            self._point.setdefault(name, self._text)
        elif self._point is not None:
            point, self._point = self._point, None
            self._add(point)

    def _add(self, point: dict[str, str]) -> None:
        try:
            latitude, longitude, height, hdop = (
                CellParser().number(point.get(name, "")) for name in ("lat", "lon", "ele", "hdop")
            )
        except ValueError as error:
            return self.refuse(f"a value of this track point {error}")
        try:
            stamp = parse_date(point.get("time", ""))
        except ValueError:
            stamp = -1.0
        # Devices that do not know the time write 1901; tracks in plain seconds start in 1970.
        if stamp < 0:
            self.untimed += 1
        elif point.get("fix") != "none":
            sigma = 4.0 * max(hdop, 0.7)
            stated = (sigma, sigma, 2 * sigma) if hdop > 0 else None
            altitude = None if math.isnan(height) else height
            self.fixes.append(Fix(stamp, latitude, longitude, altitude, stated))
        return None


def read_gpx(path: Path) -> Sequence[Fix]:
    """The track points that have a time. Waypoints and routes are plans, not fixes."""
    points, size = _Points(path), 0
    try:
        for block in read_blocks(path):
            text = block if size else block.lstrip()
            points.parser.Parse(text, False)
            size += len(text.encode())
            if size - points.parser.CurrentByteIndex > 4 * MAX_LINE_LENGTH:
                points.refuse(f"a tag or comment is longer than {MAX_LINE_LENGTH} characters")
    except expat.ExpatError as error:
        points.refuse(f"not well-formed XML: {expat.ErrorString(error.code)}")
    try:
        points.parser.Parse("", True)
    except expat.ExpatError:
        _log.warning("%s: the file is cut off; using the points before that", path)
    if not points.fixes:
        cause = "no track point has a real time" if points.untimed else "it has no track points"
        raise InputError(f"{path}: {cause}; fusion needs a recorded track with times")
    if points.untimed:
        _log.warning("%s: skipped %d track points without a real time", path, points.untimed)
    return points.fixes


def write_gpx(path: Path, points: Iterable[tuple[float, float, float, float]]) -> None:
    """From (time, latitude, longitude, altitude or NaN)."""
    with atomic_path(path) as partial, partial.open("w", encoding="ascii") as file:
        file.write(
            '<?xml version="1.0" encoding="UTF-8"?>\n<gpx version="1.1" '
            'creator="localization_nodes" xmlns="http://www.topografix.com/GPX/1/1">\n'
            "<trk><trkseg>\n"
        )
        for stamp, latitude, longitude, altitude in points:
            time = datetime(1970, 1, 1) + timedelta(seconds=max(stamp, -1e10))
            height = "" if math.isnan(altitude) else f"<ele>{altitude:.3f}</ele>"
            file.write(
                f'<trkpt lat="{latitude:.9f}" lon="{longitude:.9f}">{height}'
                f"<time>{time.isoformat(timespec='microseconds')}Z</time></trkpt>\n"
            )
        file.write("</trkseg></trk>\n</gpx>\n")
