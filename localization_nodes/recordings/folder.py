"""Folders in the layout of the TUM RGB-D benchmark."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path

from localization_nodes.arrays import Array
from localization_nodes.depth.capture import Capture
from localization_nodes.depth.timeline import Timeline
from localization_nodes.errors import InputError
from localization_nodes.formats.camera_file import read_camera
from localization_nodes.formats.depth_file import read_depth
from localization_nodes.formats.image_file import read_colour
from localization_nodes.formats.image_list import read_image_list
from localization_nodes.formats.tum import read_trajectory
from localization_nodes.geometry.trajectory import Trajectory
from localization_nodes.recordings.recording import Recording
from localization_nodes.settings.depth import DepthSettings

_log = logging.getLogger(__name__)


def is_tum_folder(path: Path) -> bool:
    return (path / "depth.txt").is_file() or (path / "depth").is_dir()


class FolderRecording(Recording):
    """`depth.txt` and `rgb.txt` list the images; `groundtruth.txt` is optional."""

    def __init__(
        self, path: Path, scale: float, depth: DepthSettings, camera_file: Path | None
    ) -> None:
        self.path, self._scale, self._tolerance = path, scale, depth.colour_tolerance
        self._depths = self._images("depth")
        if not self._depths:
            raise InputError(f"{path}: the recording is empty: depth.txt lists no image")
        self.frame_count = len(self._depths)
        self._camera_file = camera_file or path / "camera.yaml"
        if not camera_file and not self._camera_file.is_file():
            raise InputError(
                f"{path}: the camera info is missing: put the depth camera's calibration in "
                "camera.yaml there, or give --camera FILE"
            )
        colours = [] if depth.depth_only else self._images("rgb")
        self._colours = Timeline[Path](len(colours))
        for stamp, file in colours:
            self._colours.add(stamp, file)
        self._colour_has_failed = False

    def ground_truth(self) -> Trajectory | None:
        file = self.path / "groundtruth.txt"
        try:
            truth = read_trajectory(file) if file.is_file() else None
        except InputError as error:
            _log.warning("going on without ground truth: %s", error)
            return None
        if truth is None or self.mount is None:
            return truth
        to_base = self.mount.inverse()
        return Trajectory.from_poses((stamp, pose @ to_base) for stamp, pose in truth)

    def _read(self) -> Iterator[Capture | InputError]:
        camera = None
        for stamp, file in self._depths:
            try:
                depth = read_depth(file, self._scale)
            except InputError as error:
                yield error
                continue
            camera = camera or read_camera(self._camera_file, (depth.shape[1], depth.shape[0]))
            yield Capture(stamp, depth, camera, *self._colour_near(stamp))

    def _colour_near(self, stamp: float) -> tuple[Array | None, float | None]:
        nearest = self._colours.nearest(stamp, self._tolerance)
        try:
            return (read_colour(nearest[1]), nearest[0]) if nearest else (None, None)
        except InputError as error:
            if not self._colour_has_failed:
                _log.warning("%s; frames with such images go without colour", error)
            self._colour_has_failed = True
            return None, None

    def _images(self, kind: str) -> list[tuple[float, Path]]:
        """From the list, or without one from files that are named after their stamps."""
        listing = self.path / f"{kind}.txt"
        if listing.is_file():
            return read_image_list(listing)
        files = (self.path / kind).glob("*.*")
        return sorted((float(f.stem), f) for f in files if re.fullmatch(r"\d+\.\d+", f.stem))
