"""Folders of depth images: TUM's layout, those of other data sets and apps, or plain series."""

import logging
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from localization_nodes.arrays import Array
from localization_nodes.depth.capture import Capture
from localization_nodes.depth.timeline import Timeline
from localization_nodes.errors import InputError
from localization_nodes.formats.camera_file import read_camera, read_depth_scale
from localization_nodes.formats.depth_file import read_depth, read_depth_pixels
from localization_nodes.formats.image_file import read_colour
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.trajectory import Trajectory
from localization_nodes.recordings.assembly import is_same_view
from localization_nodes.recordings.image_names import frame_numbers
from localization_nodes.recordings.image_sequence import VideoFrames
from localization_nodes.recordings.layout import cameras
from localization_nodes.recordings.layout.data_sets import (
    MILLIMETRES,
    STRAY_SCANNER,
    TUM_UNITS,
    data_set_of,
)
from localization_nodes.recordings.layout.depth_scale import (
    check_depth_scale,
    float_unit,
    infer_depth_scale,
)
from localization_nodes.recordings.layout.frames import find_frames, has_depth_list
from localization_nodes.recordings.layout.series import find_series
from localization_nodes.recordings.layout.truth import read_truth
from localization_nodes.recordings.recording import Recording
from localization_nodes.recordings.rig import calibrated_mount, named_file
from localization_nodes.settings.depth import DepthSettings
from localization_nodes.settings.recording import RecordingSettings

_log = logging.getLogger(__name__)

_STRAY_VIDEO, _STRAY_VIDEO_SIZE = "rgb.mp4", (1920, 1440)
_MIN_CONFIDENCE = 1  # Of ARKit's 0, 1 and 2; the app's own viewer keeps the same.
_BAG_FILES = ("metadata.yaml", "*.bag", "*.mcap", "*.db3")


def is_depth_folder(path: Path) -> bool:
    if has_depth_list(path) or (path / "depth").is_dir():
        return True
    is_bag = any(file for pattern in _BAG_FILES for file in path.glob(pattern))
    return path.is_dir() and not is_bag and "depth" in find_series(path)


class FolderRecording(Recording):
    """docs/recordings.md lists the layouts."""

    def __init__(
        self,
        path: Path,
        settings: RecordingSettings,
        depth: DepthSettings,
        camera_file: Path | None,
    ) -> None:
        self.path, self._settings, self._depth = path, settings, depth
        self._data_set = data_set_of(path)
        self._frames = find_frames(path, self._data_set, settings.frame_rate, not depth.depth_only)
        self.frame_count, self.mount = len(self._frames.depths), calibrated_mount(settings)
        self._camera_file = camera_file or cameras.find_camera_file(path)
        self._colours = Timeline[Path](len(self._frames.colours))
        for stamp, file in self._frames.colours:
            self._colours.add(stamp, file)
        self._colour_has_failed = False

    def ground_truth(self) -> Trajectory | None:
        try:
            truth = read_truth(self.path, self._data_set, self._frames.depths)
        except InputError as error:
            _log.warning("going on without ground truth: %s", error)
            return None
        if truth is None or self.mount is None:
            return truth
        to_base = self.mount.inverse()
        return Trajectory.from_poses((stamp, pose @ to_base) for stamp, pose in truth)

    def _read(self) -> Iterator[Capture | InputError]:
        files = [file for _, file in self._frames.depths]
        scale, unit = self._depth_scale(files), float_unit(self.path, files)
        views, has_colour = None, False
        with closing(VideoFrames(self.path / _STRAY_VIDEO)) as video:
            for index, (stamp, file) in enumerate(self._frames.depths):
                try:
                    depth = self._read_depth(file, scale)
                except InputError as error:
                    yield error
                    continue
                depth = depth if unit == 1 else depth * unit
                views = views or self._views(depth, video)
                colour, colour_stamp = self._colour(index, video)
                has_colour |= colour is not None
                yield Capture(stamp, depth, views[0], colour, colour_stamp, *views[1:])
        if views and self._frames.colours and not has_colour and not self._colour_has_failed:
            _log.warning("%s: no colour image is near a depth image in time", self.path)

    def _depth_scale(self, files: list[Path]) -> float:
        if self._settings.depth_scale:
            return self._settings.depth_scale
        stated = read_depth_scale(self._camera_file) if self._camera_file else None
        if scale := stated or (self._data_set and self._data_set.scale):
            check_depth_scale(self.path, files, scale)
            return scale
        is_like_tum = self._frames.is_listed or "." in files[0].stem
        return infer_depth_scale(self.path, files, TUM_UNITS if is_like_tum else MILLIMETRES)

    def _read_depth(self, file: Path, scale: float) -> Array:
        depth = read_depth(file, scale)
        if confidence_file := self._frames.confidences.get(file):
            confidence = read_depth_pixels(confidence_file)
            if confidence.shape != depth.shape:
                raise InputError(f"{confidence_file}: its size is not that of {file.name}")
            depth[confidence < _MIN_CONFIDENCE] = 0
        return depth

    def _views(self, depth: Array, video: VideoFrames) -> tuple[Camera, Camera | None, Pose | None]:
        """The depth camera; and the colour camera and its extrinsics, if it has its own view."""
        size = _size(depth)
        if self._data_set is STRAY_SCANNER and self._camera_file == self.path / "camera_matrix.csv":
            size = video.size() or _STRAY_VIDEO_SIZE
        camera = cameras.depth_camera(self.path, self._camera_file, self._data_set, size)
        file = named_file(self._settings.colour_camera_file)
        if not (file := file or cameras.find_colour_camera_file(self.path)):
            return camera, None, None
        numbers = self._depth.colour_from_depth
        offset = Pose.from_euler(numbers[:3], *numbers[3:]) if numbers else None
        for _, image in self._frames.colours[:1]:
            try:
                colour = read_camera(file, _size(read_colour(image)))
            except InputError as error:
                _log.warning("%s; colour is taken to have the depth's view", error)
                break
            if offset or not is_same_view(camera, colour):
                return camera, colour, offset
        return camera, None, None

    def _colour(self, index: int, video: VideoFrames) -> tuple[Array | None, float | None]:
        stamp, file = self._frames.depths[index]
        nearest = self._colours.nearest(stamp, self._depth.colour_tolerance)
        if self._frames.is_paired and self._frames.colours:
            nearest = self._frames.colours[index]
        try:
            if nearest:
                return read_colour(nearest[1]), nearest[0]
            if (
                self._data_set is STRAY_SCANNER
                and video.path.exists()
                and not self._depth.depth_only
            ):
                return video.at(frame_numbers([file])[0]), stamp
        except InputError as error:
            if not self._colour_has_failed:
                _log.warning("%s; frames with such images go without colour", error)
            self._colour_has_failed = True
        return None, None


def _size(image: Array) -> tuple[int, int]:
    return image.shape[1], image.shape[0]
