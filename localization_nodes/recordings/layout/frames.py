"""A folder's images with their times: from lists, from their names, or from their numbers."""

import logging
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from localization_nodes.errors import InputError
from localization_nodes.formats.image_list import read_associations, read_image_list
from localization_nodes.formats.table import TIME, Column, has_header, read_table
from localization_nodes.formats.trajectory_file import read_times
from localization_nodes.recordings.image_sequence import stamp_in_name
from localization_nodes.recordings.layout.data_sets import STRAY_SCANNER, DataSet
from localization_nodes.recordings.layout.series import ImageSeries, find_series

_log = logging.getLogger(__name__)

_USUAL_RATE = 30.0
_ASSOCIATIONS = ("associations.txt", "association.txt", "associate.txt", "associated.txt")
_TIMES = ("times.txt", "timestamps.txt")
_STRAY_FRAMES = TIME, Column("frame")

StampedFiles = list[tuple[float, Path]]


@dataclass(frozen=True, eq=False)
class FolderFrames:
    """Both lists are in order of time. If `is_paired`, they go together row by row."""

    depths: StampedFiles
    colours: StampedFiles
    is_listed: bool = False
    is_paired: bool = False
    confidences: dict[Path, Path] = field(default_factory=dict)  # By depth file.


def has_depth_list(folder: Path) -> bool:
    return any((folder / name).is_file() for name in ("depth.txt", *_ASSOCIATIONS))


def frame_number(file: Path) -> int:
    return int([0, *re.findall(r"\d+", file.stem)][-1])


def find_frames(
    folder: Path, data_set: DataSet | None, rate: float, with_colour: bool
) -> FolderFrames:
    """`rate` is in hertz, for images that have no times; 0 if it is not known."""
    if (listing := folder / "depth.txt").is_file():
        if not (depths := read_image_list(listing)):
            raise InputError(f"{folder}: the recording is empty: depth.txt lists no image")
        return FolderFrames(depths, _colours(folder, depths) if with_colour else [], True)
    for listing in filter(Path.is_file, (folder / name for name in _ASSOCIATIONS)):
        colours, depths = sorted(read_associations(listing), key=_is_named_depth)
        if not depths:
            raise InputError(f"{listing}: expected lines of `time colour_file time depth_file`")
        return FolderFrames(depths, colours if with_colour else [], True, True)
    series = find_series(folder)
    files = _only(folder, series.get("depth", []))
    depths = sorted(zip(_stamps(folder, files, data_set, rate), files, strict=True))
    maps = {frame_number(f): f for each in series.get("confidence", [])[:1] for f in each.files}
    confidences = {f: maps[n] for f in files if (n := frame_number(f)) in maps}
    colours = _colours(folder, depths) if with_colour else []
    return FolderFrames(depths, colours, confidences=confidences if data_set else {})


def _only(folder: Path, candidates: list[ImageSeries]) -> list[Path]:
    if not candidates:
        raise InputError(
            f"{folder}: the recording is empty: it has no depth.txt, and no 16-bit images that "
            "are named by time or by number"
        )
    if len(candidates) > 1:
        raise InputError(
            f"{folder}: several series of images could be the depth: "
            f"{', '.join(series.pattern for series in candidates[:6])}; give the folder of one, "
            "list it in depth.txt, or run them all with `localize batch`"
        )
    return candidates[0].files


def _is_named_depth(images: StampedFiles) -> bool:
    return any("depth" in "/".join(file.parts[-2:]).lower() for _, file in images[:1])


def _stamps(folder: Path, files: list[Path], data_set: DataSet | None, rate: float) -> list[float]:
    named = [stamp for file in files if (stamp := stamp_in_name(file)) is not None]
    if len(named) == len(files):
        return named
    numbers = np.array([frame_number(file) for file in files], float)
    if data_set is STRAY_SCANNER and has_header(folder / "odometry.csv", _STRAY_FRAMES):
        table = read_table(folder / "odometry.csv", _STRAY_FRAMES)
        # The app may stop between an image and its row.
        overrun = (numbers - table["frame"][-1]).clip(0) / data_set.rate
        return (np.interp(numbers, table["frame"], table["time"]) + overrun).tolist()
    for file in filter(Path.is_file, (folder / name for name in _TIMES)):
        if len(times := read_times(file)) == len(files):
            return times.tolist()
        _log.warning("%s: not used: it has %d times for %d images", file, len(times), len(files))
    steps = np.diff(numbers)
    if not len(steps) or steps.min() <= 0:
        numbers = np.arange(len(files), dtype=float)
    elif not data_set:  # Gaps are dropped frames, but every tenth number is one frame in turn.
        numbers = (numbers - numbers[0]) / np.sort(steps)[(len(steps) - 1) // 2]
    if not rate and not data_set:
        _log.warning(
            "%s: the images have no times, so they are taken to come at %g Hz; --rate HZ says "
            "otherwise",
            *(folder, _USUAL_RATE),
        )
    return (numbers / (rate or (data_set.rate if data_set else _USUAL_RATE))).tolist()


def _colours(folder: Path, depths: StampedFiles) -> StampedFiles:
    if (folder / "rgb.txt").is_file():
        return read_image_list(folder / "rgb.txt")
    candidates = find_series(folder).get("colour", [])
    if len(candidates) > 1:
        patterns = ", ".join(series.pattern for series in candidates[:6])
        _log.warning("%s: leaving colour out, as it could be any of %s", folder, patterns)
    if len(candidates) != 1:
        return []
    files = candidates[0].files
    named = [(stamp, file) for file in files if (stamp := stamp_in_name(file)) is not None]
    if len(named) == len(files):
        return sorted(named)
    stamps = {frame_number(file): stamp for stamp, file in depths}
    if len(files) == len(depths) and frame_number(files[0]) != frame_number(depths[0][1]):
        return [(stamp, file) for (stamp, _), file in zip(depths, files, strict=True)]
    paired = sorted((stamps[n], file) for file in files if (n := frame_number(file)) in stamps)
    if not paired:
        _log.warning("%s: leaving colour out, as its numbers are not those of the depth", folder)
    return paired
