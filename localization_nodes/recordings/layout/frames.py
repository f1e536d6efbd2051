"""A folder's images with their times: from lists, from their names, or from their numbers."""

import logging
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from localization_nodes.errors import InputError
from localization_nodes.formats.image_list import read_associations, read_image_list
from localization_nodes.formats.table import TIME, Column, has_header, read_table
from localization_nodes.formats.trajectory_file import read_times
from localization_nodes.recordings.image_names import frame_numbers, stamps_in_names
from localization_nodes.recordings.layout.data_sets import STRAY_SCANNER, DataSet
from localization_nodes.recordings.layout.series import ImageSeries, find_series, holds_depth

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


def find_frames(
    folder: Path, data_set: DataSet | None, rate: float, with_colour: bool
) -> FolderFrames:
    """`rate` is in hertz, for images that have no times; 0 if it is not known."""
    if (listing := folder / "depth.txt").is_file():
        if not (depths := read_image_list(listing)):
            raise InputError(f"{folder}: the recording is empty: depth.txt lists no image")
        return FolderFrames(depths, _colours(folder, depths) if with_colour else [], True)
    for listing in filter(Path.is_file, (folder / name for name in _ASSOCIATIONS)):
        colours, depths = sorted(read_associations(listing), key=_is_depth)
        if not depths:
            raise InputError(f"{listing}: expected lines of `time colour_file time depth_file`")
        return FolderFrames(depths, colours if with_colour else [], True, True)
    series = find_series(folder)
    files = _only(folder, series.get("depth", []))
    depths = sorted(zip(_stamps(folder, files, data_set, rate), files, strict=True))
    levels = [file for each in series.get("confidence", [])[:1] for file in each.files]
    maps = dict(zip(frame_numbers(levels), levels, strict=True))
    confidences = {
        f: maps[n] for f, n in zip(files, frame_numbers(files), strict=True) if n in maps
    }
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


def _is_depth(images: StampedFiles) -> tuple[bool, bool]:
    """By the first one's pixels, and else by its name."""
    first = [file for _, file in images[:1]]
    return any(map(holds_depth, first)), any(
        "depth" in "/".join(f.parts[-2:]).lower() for f in first
    )


def _stamps(folder: Path, files: list[Path], data_set: DataSet | None, rate: float) -> list[float]:
    if named := stamps_in_names(files):
        return named
    numbers = np.array(frame_numbers(files), float)
    poses = folder / "odometry.csv"
    if data_set is STRAY_SCANNER and poses.is_file() and has_header(poses, _STRAY_FRAMES):
        table = read_table(poses, _STRAY_FRAMES)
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
    if named := stamps_in_names(files):
        return sorted(zip(named, files, strict=True))
    numbers, depth_numbers = frame_numbers(files), frame_numbers([file for _, file in depths])
    stamps = {number: stamp for number, (stamp, _) in zip(depth_numbers, depths, strict=True)}
    are_unique = len(stamps) == len(depths)
    if len(files) == len(depths) and (numbers[0] != depth_numbers[0] or not are_unique):
        return [(stamp, file) for (stamp, _), file in zip(depths, files, strict=True)]
    pairs = zip(numbers, files, strict=True)
    paired = sorted(
        (stamps[number], file) for number, file in pairs if are_unique and number in stamps
    )
    if not paired:
        _log.warning("%s: leaving colour out, as its numbers are not those of the depth", folder)
    return paired
