"""Data sets and apps that can be told by their files, and what their authors state."""

import re
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from localization_nodes.formats.text import read_lines
from localization_nodes.geometry.camera import Camera

MILLIMETRES, TUM_UNITS = 1000.0, 5000.0


@dataclass(frozen=True)
class DataSet:
    """`camera` serves a folder without a calibration; `rate` counts its frame numbers."""

    name: str
    scale: float
    rate: float = 30.0
    camera: Camera | None = None


SEVEN_SCENES = DataSet("7-Scenes", MILLIMETRES, camera=Camera(640, 480, 585.0, 585.0, 320.0, 240.0))
REDWOOD = DataSet("Redwood", MILLIMETRES, camera=Camera(640, 480, 525.0, 525.0, 319.5, 239.5))
SCANNET = DataSet("ScanNet", MILLIMETRES)
STRAY_SCANNER = DataSet("Stray Scanner", MILLIMETRES, rate=60.0)
# Their depth is registered to colour, and the authors advise against undistorting it.
_FREIBURG = {
    "1": Camera(640, 480, 517.3, 516.5, 318.6, 255.3),
    "2": Camera(640, 480, 520.9, 521.0, 325.1, 249.7),
    "3": Camera(640, 480, 535.4, 539.2, 320.1, 247.6),
}


def data_set_of(folder: Path) -> DataSet | None:
    has_own_files = (folder / "odometry.csv").is_file() or (folder / "confidence").is_dir()
    if (folder / "camera_matrix.csv").is_file() and has_own_files:
        return STRAY_SCANNER
    if any(folder.glob("frame-*.depth.*")) or any(folder.glob("*/frame-*.depth.*")):
        return SEVEN_SCENES
    if any(folder.glob("intrinsic/intrinsic_depth.txt")) or any(
        folder.glob("intrinsic*_depth.txt")
    ):
        return SCANNET
    listing = folder / "depth.txt"
    is_scan = any(folder.glob(f"rgb/{'[0-9]' * 7}-{'[0-9]' * 12}.jpg"))
    if (redwood_log(folder) or is_scan) and not listing.is_file():
        return REDWOOD
    # A download's list names its bag, so the folder may have been renamed.
    titles = [line for _, line in islice(read_lines(listing), 3)] if listing.is_file() else []
    if camera := re.search(r"freiburg([123])_", " ".join([*titles, folder.resolve().name])):
        return DataSet("TUM RGB-D", TUM_UNITS, camera=_FREIBURG[camera[1]])
    return None


def redwood_log(folder: Path) -> Path | None:
    """A file of poses that starts with three whole numbers on a line."""
    for pattern in ("trajectory.log", "*traj.txt", "*.log"):
        for file in filter(Path.is_file, sorted(folder.glob(pattern))):
            with file.open("rb") as opened:
                if re.match(rb"\s*\d+[ \t]+\d+[ \t]+\d+\s*[\r\n]", opened.read(100)):
                    return file
    return None
