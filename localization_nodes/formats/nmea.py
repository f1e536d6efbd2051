"""NMEA 0183 logs, from any talker, with whatever else a receiver or a phone wrote between."""

import logging
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timezone
from itertools import chain
from pathlib import Path
from typing import Any

import pynmea2

from localization_nodes.errors import InputError
from localization_nodes.formats.text import read_lines
from localization_nodes.fusion.measurements import Fix, GroundVelocity, Triple
from localization_nodes.spool import SpooledList

_log = logging.getLogger(__name__)
SENTENCE = re.compile(
    r"\$[A-OQ-Z][A-Z](?:GGA|RMC|GNS|GLL|GST|ZDA),[\w.,+ -]{0,200}(\*[0-9A-Fa-f]{2})?", re.ASCII
)
_DAY = 86_400
_INTERLEAVED_EPOCHS = 3
_KNOT = 1852 / 3600
# Metres along each axis at an HDOP of 1, by GGA quality. Other qualities are no measurement.
_SIGMA_BY_QUALITY = {1: 4.0, 2: 2.0, 3: 4.0, 4: 0.02, 5: 0.5, 8: 4.0, 9: 2.0}
_QUALITY_OF_MODE = {"R": 4, "F": 5, "D": 2, "P": 3, "A": 1, "S": 8}


@dataclass
class _Epoch:
    """What the sentences of one instant say."""

    seconds: float  # Since midnight.
    midnight: float | None = None
    position: tuple[float, float] | None = None
    altitude: float | None = None
    quality: int | None = None
    hdop: float = 1.0
    sigma: Triple | None = None
    velocity: tuple[float, float] | None = None


def read_nmea(path: Path) -> Sequence[Fix | GroundVelocity]:
    """In Unix UTC seconds; in seconds since the first midnight if the log has no date."""
    epochs, readings = SpooledList(_epochs(path)), SpooledList[Fix | GroundVelocity]()
    for stamp, epoch in _dated(path, epochs):
        if epoch.position and epoch.quality in _SIGMA_BY_QUALITY:
            typical = _SIGMA_BY_QUALITY[epoch.quality] * max(epoch.hdop, 0.7)
            sigma = epoch.sigma or (typical, typical, 2 * typical)
            readings.append(Fix(stamp, *epoch.position, epoch.altitude, sigma))
            if epoch.velocity:
                readings.append(GroundVelocity(stamp, *epoch.velocity))
    if not epochs:
        raise InputError(f"{path}: it has no intact GGA, RMC, GNS or GLL sentence with a time")
    if not readings:
        raise InputError(f"{path}: no sentence holds a fix; did the receiver see the sky?")
    return readings


def _epochs(path: Path) -> Iterator[_Epoch]:
    recent: list[_Epoch] = []
    for sentence in _sentences(path):
        with suppress(ValueError, TypeError, AttributeError, IndexError):
            clock = sentence.data[4 if sentence.sentence_type == "GLL" else 0]
            seconds = int(clock[:2]) * 3600 + int(clock[2:4]) * 60 + float(clock[4:])
            if not 0 <= seconds <= _DAY + 1:
                continue
            epoch = next((e for e in recent if abs(e.seconds - seconds) < 1e-4), None)
            if epoch is None:
                recent.append(epoch := _Epoch(seconds))
            _take(epoch, sentence)
        if len(recent) > _INTERLEAVED_EPOCHS:
            yield recent.pop(0)
    yield from recent


def _sentences(path: Path) -> Iterator[Any]:
    damaged, has_checksums = 0, False
    for _, line in read_lines(path):
        for found in () if line.startswith("# ") else SENTENCE.finditer(line):
            has_checksums |= bool(found[1])
            try:  # Among sentences with checksums, one without has been cut short.
                yield pynmea2.parse(found[0], check=has_checksums)
            except ValueError:
                damaged += 1
    if damaged:
        _log.warning("%s: skipped %d sentences with a bad checksum", path, damaged)


def _take(epoch: _Epoch, sentence: Any) -> None:
    kind = sentence.sentence_type
    if kind == "ZDA":
        epoch.midnight = _midnight(sentence.year, sentence.month, sentence.day)
    elif kind == "GST":
        north, east, up = (float(value or 0) for value in sentence.data[5:8])
        epoch.sigma = (east, north, up) if east > 0 and north > 0 else None
    elif kind in ("GGA", "GNS"):
        if kind == "GGA":
            epoch.quality = int(sentence.gps_qual)
        elif epoch.quality is None:
            epoch.quality = _quality(sentence.mode_indicator)
        _take_position(epoch, sentence)
        epoch.hdop = float(sentence.data[7] or 1)
        if sentence.data[8] and epoch.altitude is None:
            epoch.altitude = float(sentence.data[8]) + float(sentence.geo_sep or 0)
    elif sentence.status == "A":
        mode = "".join(sentence.data[11:12] if kind == "RMC" else sentence.data[6:7])
        if epoch.quality is None:
            epoch.quality = _quality(mode or "A")
        if epoch.position is None:
            _take_position(epoch, sentence)
        if kind == "RMC":
            day = sentence.datestamp
            epoch.midnight = _midnight(day.year, day.month, day.day)
            speed = float(sentence.spd_over_grnd) * _KNOT
            if sentence.true_course is not None or speed < 0.2:
                course = math.radians(sentence.true_course or 0.0)
                speed *= sentence.true_course is not None
                epoch.velocity = speed * math.sin(course), speed * math.cos(course)


def _take_position(epoch: _Epoch, sentence: Any) -> None:
    if sentence.lat_dir in ("N", "S") and sentence.lon_dir in ("E", "W") and sentence.lat:
        epoch.position = float(sentence.latitude), float(sentence.longitude)


def _quality(modes: str) -> int:
    return next((quality for mode, quality in _QUALITY_OF_MODE.items() if mode in modes), 0)


def _midnight(year: int, month: int, day: int) -> float:
    return datetime(year, month, day, tzinfo=timezone.utc).timestamp()


def _dated(path: Path, epochs: Sequence[_Epoch]) -> Iterator[tuple[float, _Epoch]]:
    """An epoch without a date lies within half a day of its neighbour."""
    # Before their first fix, receivers make dates up.
    placed = (each for each in epochs if each.position)
    dated = chain(
        (e for e in epochs if e.midnight and e.position), (e for e in epochs if e.midnight)
    )
    first = next(chain(dated, placed), None)
    if first and not first.midnight:
        _log.warning("%s: no RMC or ZDA sentence gives a date; times count from midnight", path)
    stamp = (first.midnight or 0.0) + first.seconds if first else 0.0
    for epoch in epochs:
        if epoch.position:
            midnight = epoch.midnight or _DAY * round((stamp - epoch.seconds) / _DAY)
            stamp = round(midnight + epoch.seconds, 6)
            yield stamp, epoch
