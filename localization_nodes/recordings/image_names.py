"""What the names of a series of images say of their times or their order."""

import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import numpy as np

from localization_nodes.formats.cells import parse_date

_log = logging.getLogger(__name__)

# Each gives whole seconds and the digits of a fraction. A count, as in 0001.png, is no time.
_PREFIX = r"(?:.*[^\d.])?"
_COUNT_AND_MICROSECONDS = re.compile(r"\d{7}-(\d{6})(\d{6})")  # Redwood's scans and SUN3D.
_SECONDS_AND_NANOSECONDS = re.compile(rf"{_PREFIX}([1-9]\d{{9}})[._-](\d{{1,9}})\D*")
_DECIMAL = re.compile(rf"{_PREFIX}(\d+)\.(\d+)\D*")
_UNIX_TICKS = re.compile(rf"{_PREFIX}([1-9]\d{{9}})((?:\d{{3}}){{0,3}})\D*")
_DATE = re.compile(
    r"(?:.*\D)?((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)[-_T ]?(\d\d)[-_.:]?(\d\d)[-_.:]?(\d\d)"
    r"([-_.]?)(\d*)\D*"
)
_LEAST_UNIX_SECONDS, _LEAST_UNIX_MILLISECONDS = 6e8, 1e11
_MAX_SECONDS_PER_FRAME = 10.0


def stamps_in_names(files: Sequence[Path]) -> list[float] | None:
    """Seconds, if each name holds a time."""
    if not files:
        return None
    if dated := _dates(files):
        return dated
    if (parts := _parts(_SECONDS_AND_NANOSECONDS, files)) and _are_nanoseconds(parts):
        return [float(f"{whole}.{fraction:0>9}") for whole, fraction in parts]
    for pattern in (_COUNT_AND_MICROSECONDS, _DECIMAL, _UNIX_TICKS):
        if parts := _parts(pattern, files):
            return _in_seconds(files[0].parent, [float(".".join(each)) for each in parts])
    return None


def frame_numbers(files: Sequence[Path]) -> list[int]:
    """Of the numbers in each name, the last that differs between them, as in 12_cam0.png."""
    numbers = [[0, *map(int, re.findall(r"\d+", file.stem))] for file in files]
    places = range(-1, -min(map(len, numbers), default=0), -1)
    place = next((p for p in places if len({each[p] for each in numbers}) > 1), -1)
    return [each[place] for each in numbers]


def _parts(pattern: re.Pattern[str], files: Sequence[Path]) -> list[tuple[str, ...]]:
    found = [pattern.fullmatch(file.stem) for file in files]
    return [each.groups() for each in found if each] if all(found) else []


def _dates(files: Sequence[Path]) -> list[float]:
    """Nothing for a date with a count after it, which unlike milliseconds never starts again."""
    parts = _parts(_DATE, files)
    endings = [int(each[7] or 0) for each in parts]
    is_count = all(before < after for before, after in pairwise(endings))
    is_count &= not any(each[6] == "." for each in parts)
    if len({each[:6] for each in parts}) > 1 and len(set(parts)) == len(parts) and not is_count:
        with suppress(ValueError):
            return [parse_date("{}-{}-{}T{}:{}:{}.{}0".format(*p[:6], p[7])) for p in parts]
    return []


def _are_nanoseconds(parts: list[tuple[str, ...]]) -> bool:
    """Scripts print ROS's nanoseconds without leading zeros; a decimal lacks the trailing ones."""
    lengths = {len(fraction) for _, fraction in parts}
    is_untrimmed = any(len(fraction) > 1 and fraction[-1] == "0" for _, fraction in parts)
    return max(lengths) == 9 and (len(lengths) == 1 or is_untrimmed)


def _in_seconds(folder: Path, times: list[float]) -> list[float]:
    """The RealSense tools write milliseconds with a fraction."""
    steps = np.diff(np.sort(times))
    is_slow = len(steps) > 0 and np.median(steps) > _MAX_SECONDS_PER_FRAME
    if is_slow and times[0] < _LEAST_UNIX_SECONDS:
        _log.warning("%s: the times in its images' names are read as milliseconds", folder)
    elif times[0] < _LEAST_UNIX_MILLISECONDS:
        return times
    return [time / 1e3 for time in times]
