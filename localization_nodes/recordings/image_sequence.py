"""The stamped images of a folder or of a video file."""

import logging
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import cv2

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.formats.image_file import check_size, read_colour
from localization_nodes.formats.image_list import read_image_list
from localization_nodes.recordings.image_names import stamps_in_names

_log = logging.getLogger(__name__)
IMAGE_SUFFIXES = {".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".pgm", ".ppm", ".webp"}


@dataclass(frozen=True, eq=False)
class ImageSequence:
    """`images` yields (seconds, RGB) once. Unless `is_stamped`, the seconds count from zero."""

    count: int
    images: Iterator[tuple[float, Array]]
    is_stamped: bool


def open_images(path: Path, rate: float | None = None) -> ImageSequence:
    """Times come from `rate` if it is given, else from rgb.txt, the files' names or the video."""
    if path.is_file():
        return _video(path, rate)
    if not path.is_dir():
        raise InputError(f"{path}: no such file or folder; give a folder of images or a video")
    listed = read_image_list(path / "rgb.txt") if (path / "rgb.txt").is_file() else []
    files = [file for _, file in listed] or images_in(path)
    if not files:
        raise InputError(f"{path}: it holds no image; give a folder of images or a video")
    if rate:
        listed = [(index / rate, file) for index, file in enumerate(files)]
    elif not listed:
        if not (stamps := stamps_in_names(files)):
            raise InputError(
                f"{path}: the images have no times; give --rate HZ, name each by its time in "
                "seconds, or list `time file` in rgb.txt"
            )
        listed = sorted(zip(stamps, files, strict=True))
    return ImageSequence(len(listed), _read_files(listed), not rate)


def images_in(folder: Path, suffixes: set[str] = IMAGE_SUFFIXES) -> list[Path]:
    """In order of their names, with 9 before 10. Hidden files are a file manager's own."""
    files = (file for file in folder.glob("[!.]*") if file.suffix.lower() in suffixes)
    return sorted(files, key=_natural_order)


class VideoFrames:
    """A video's frames by rising number. The file is opened when one is first wanted."""

    def __init__(self, path: Path) -> None:
        self.path, self._next = path, 0
        self._video: cv2.VideoCapture | None = None

    def size(self) -> tuple[int, int] | None:
        """None if the video cannot be read."""
        with suppress(InputError):
            return _video_size(self._opened())
        return None

    def at(self, number: int) -> Array:
        video = self._opened()
        while self._next <= number and video.grab():
            self._next += 1
        if self._next != number + 1 or (image := video.retrieve()[1]) is None:
            raise InputError(f"{self.path}: it has no frame {number}")
        return cv2.cvtColor(image, cv2.COLOR_BGR2RGB)

    def close(self) -> None:
        if self._video:
            self._video.release()

    def _opened(self) -> cv2.VideoCapture:
        self._video = self._video or _open_video(self.path)
        return self._video


def _natural_order(file: Path) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(24), file.name)


def _read_files(listed: list[tuple[float, Path]]) -> Iterator[tuple[float, Array]]:
    for stamp, file in listed:
        try:
            yield stamp, read_colour(file)
        except InputError as error:
            _log.warning("skipping %s", error)


def _open_video(path: Path) -> cv2.VideoCapture:
    video = cv2.VideoCapture(str(path.absolute())) if path.is_file() else None
    if video is None or not video.isOpened():
        raise InputError(f"{path}: not a video that OpenCV can read; export its frames to a folder")
    video.set(cv2.CAP_PROP_ORIENTATION_AUTO, 0)  # A calibration knows nothing of rotation tags.
    check_size(*_video_size(video))
    return video


def _video_size(video: cv2.VideoCapture) -> tuple[int, int]:
    return int(video.get(cv2.CAP_PROP_FRAME_WIDTH)), int(video.get(cv2.CAP_PROP_FRAME_HEIGHT))


def _video(path: Path, rate: float | None) -> ImageSequence:
    video = _open_video(path)
    count = video.get(cv2.CAP_PROP_FRAME_COUNT)

    def read() -> Iterator[tuple[float, Array]]:
        index = 0
        try:
            while (image := video.read()[1]) is not None:
                stamp = index / rate if rate else video.get(cv2.CAP_PROP_POS_MSEC) / 1000
                yield stamp, cv2.cvtColor(image, cv2.COLOR_BGR2RGB)
                index += 1
        finally:
            video.release()

    return ImageSequence(max(int(count), 0) if math.isfinite(count) else 0, read(), False)
