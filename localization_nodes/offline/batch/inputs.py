"""Finding the recordings that a batch's inputs hold, and the command that suits each."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from localization_nodes.errors import InputError
from localization_nodes.recordings.folder import is_depth_folder
from localization_nodes.recordings.layout.cameras import find_camera_file
from localization_nodes.recordings.layout.data_sets import SEVEN_SCENES, data_set_of
from localization_nodes.recordings.layout.frames import has_depth_list
from localization_nodes.recordings.storage.files import bag_files

# The flag of `localize fuse` for each name that a file in a folder of logs may have.
_LOG_FLAGS = {
    **dict.fromkeys(("gnss", "gps", "fix"), "--gnss"),
    **dict.fromkeys(("odometry", "odom", "wheels"), "--odometry"),
    "imu": "--imu",
    "reference": "--reference",
}
_RECEIVER_SUFFIXES = (".nmea", ".ubx", ".pos", ".gpx")
_LOG_SUFFIXES = (".csv", ".tsv", ".txt", ".log", *_RECEIVER_SUFFIXES)
_FIX = "sensor_msgs/msg/NavSatFix"


def find_recordings(inputs: Sequence[Path], output: Path) -> dict[str, Path]:
    """By name. A folder that is no recording is searched; nothing in `output` counts."""
    found: dict[Path, Path] = {}
    for path in inputs:
        if not path.exists():
            raise InputError(f"{path}: no such file or folder")
        recordings = list(_search(path.absolute(), {output.resolve()})) if path.is_dir() else [path]
        if not recordings:
            raise InputError(f"{path}: it holds no bag, depth folder or folder of sensor logs")
        for recording in recordings:
            found.setdefault(recording.resolve(), recording)
    return short_names(list(found.values()))


def short_names(paths: Sequence[Path], *, with_suffix: bool = True) -> dict[str, Path]:
    """Each one's own name, after as many of its folders as it takes to tell it from the others."""
    parts = [
        (*path.absolute().parent.parts[1:], (path.name if with_suffix else path.stem))
        for path in (each.resolve() if each.name in ("", "..") else each for each in paths)
    ]
    lengths = [1] * len(paths)
    for _ in range(max(map(len, parts)) + 1):
        names = ["_".join(each[-length:]) for each, length in zip(parts, lengths, strict=True)]
        counts = Counter(names)
        if len(counts) == len(paths):
            return {name: path.absolute() for name, path in zip(names, paths, strict=True)}
        lengths = [n + (counts[name] > 1) for n, name in zip(lengths, names, strict=True)]
    raise InputError(f"two inputs would both be named {counts.most_common(1)[0][0]}; rename one")


def command_for(path: Path, prefers_run: bool) -> list[str]:
    """`run` for a depth camera, unless there are fixes to fuse with it; else `fuse`."""
    if is_depth_folder(path):
        return ["run", str(path)]
    logs = _log_arguments(path)
    if not bag_files(path):
        return ["fuse", *(logs or ["--gnss", str(path)])]
    # Loading the bag libraries takes a while, which folders need not wait for.
    from localization_nodes.recordings.bag import Bag
    from localization_nodes.recordings.discovery import depth_candidates

    with Bag(path) as bag:
        if depth_candidates(bag) and (prefers_run or not bag.topics_of(_FIX)):
            return ["run", str(path)]
    return ["fuse", str(path), *logs]


def _search(folder: Path, seen: set[Path]) -> Iterator[Path]:
    if folder.resolve() in seen:
        return
    seen.add(folder.resolve())
    bags = bag_files(folder)
    if (
        _is_one_bag(folder, bags)
        or _is_one_depth_recording(folder)
        or (not bags and _has_logs(folder))
    ):
        yield folder
        return
    yield from bags
    for entry in sorted(folder.glob("[!.]*")):
        if entry.is_dir():
            yield from _search(entry, seen)
        elif entry.suffix.lower() in _RECEIVER_SUFFIXES:
            yield entry


def _is_one_bag(folder: Path, bags: list[Path]) -> bool:
    """rosbag2 names a bag's files after its folder; other files are each a recording."""
    part = re.compile(rf"{re.escape(folder.name)}_\d+\.")
    is_rosbag2 = (folder / "metadata.yaml").is_file() or all(part.match(bag.name) for bag in bags)
    return bool(bags) and is_rosbag2


def _is_one_depth_recording(folder: Path) -> bool:
    """Rather than the parent of some that keep their images at their top."""
    if not is_depth_folder(folder):
        return False
    # A scene of 7-Scenes holds its sequences.
    if has_depth_list(folder) or data_set_of(folder) not in (None, SEVEN_SCENES):
        return True
    inner = filter(Path.is_dir, folder.glob("[!.]*"))
    return not any(data_set_of(each) or _has_own_camera(each) for each in inner)


def _has_own_camera(folder: Path) -> bool:
    file = find_camera_file(folder)
    return file is not None and file.parent == folder and is_depth_folder(folder)


def _has_logs(folder: Path) -> bool:
    return bool({"--gnss", "--odometry"} & set(_log_arguments(folder)))


def _log_arguments(folder: Path) -> list[str]:
    files = (file for file in sorted(folder.glob("*.*")) if file.suffix.lower() in _LOG_SUFFIXES)
    flags = ((_LOG_FLAGS.get(file.stem.lower()), file) for file in files)
    return [word for flag, file in flags if flag for word in (flag, str(file))]
