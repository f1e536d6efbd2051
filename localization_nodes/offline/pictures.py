"""The images of one plain camera, from files, a folder or a bag, with any wheels."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.formats.camera_file import read_camera
from localization_nodes.formats.image_file import decode_image, read_bytes
from localization_nodes.formats.image_list import read_image_list
from localization_nodes.formats.image_message import colour_from_message
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.trajectory import Trajectory
from localization_nodes.offline.motion_sources import topic_trajectory
from localization_nodes.recordings.assembly import optical_mount
from localization_nodes.recordings.bag import Bag, is_bag
from localization_nodes.recordings.discovery import find_camera_info, find_colour, find_wheels
from localization_nodes.recordings.image_sequence import IMAGE_SUFFIXES, images_in
from localization_nodes.recordings.messages import (
    camera_from_info,
    frame_of,
    is_rectified,
    stamp_of,
)
from localization_nodes.recordings.rig import calibrated_mount, named_file
from localization_nodes.recordings.transforms import TransformTree
from localization_nodes.settings.schema import Settings

_log = logging.getLogger(__name__)

_Unread = tuple[float, str, Callable[[], Array]]


@dataclass(frozen=True, eq=False, slots=True)
class CameraImage:
    """Loose files are stamped 0, 1, 2, ... in the order given."""

    stamp: float
    name: str
    grey: Array


@dataclass(frozen=True, eq=False)
class CameraImages:
    """`mount` is base_from_optical, if it is known."""

    path: Path
    count: int
    unread: Iterator[_Unread]
    camera: Camera
    mount: Pose | None = None
    wheels: Trajectory | None = None
    is_sequence: bool = True

    def __iter__(self) -> Iterator[CameraImage]:
        """Unreadable images are skipped with a warning, unless there is no other kind."""
        fault, good = None, 0
        for stamp, name, read in self.unread:
            try:
                grey = read()
            except InputError as error:
                if fault is None and self.count > 1:
                    _log.warning("skipping this and any other unreadable image: %s", error)
                fault = fault or error
                continue
            good += 1
            yield CameraImage(stamp, name, grey)
        if not good:
            raise fault or InputError(f"{self.path}: it holds no image")


@contextmanager
def open_pictures(
    paths: Sequence[Path], settings: Settings, camera_file: Path | None = None
) -> Iterator[CameraImages]:
    first, camera_file = paths[0], camera_file or named_file(settings.recording.colour_camera_file)
    with ExitStack() as cleanup:
        if (first / "rgb.txt").is_file():
            pictures = _from_files(first, read_image_list(first / "rgb.txt"), camera_file, True)
        elif len(paths) > 1 or first.suffix.lower() in IMAGE_SUFFIXES or _is_image_folder(first):
            files = [(float(index), file) for index, file in enumerate(image_files(paths))]
            pictures = _from_files(first, files, camera_file, False)
        elif first.exists():
            pictures = _from_bag(cleanup.enter_context(Bag(first)), settings, camera_file)
        else:
            raise InputError(f"{first}: no such file or folder; give images, a folder or a bag")
        yield replace(pictures, mount=calibrated_mount(settings.recording) or pictures.mount)


def image_files(paths: Sequence[Path]) -> list[Path]:
    """The files given, with each folder replaced by the images in it."""
    files = [file for path in paths for file in (images_in(path) if path.is_dir() else [path])]
    if not files:
        raise InputError(f"{paths[0]}: it holds no image")
    return files


def read_grey(path: Path) -> Array:
    """As uint8. Deeper images, such as a Kinect's infrared, are stretched to fill that range."""
    try:
        flags = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION
        image = decode_image(read_bytes(path), flags)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if image.dtype == np.uint8:
        return image
    image = np.nan_to_num(image.astype(np.float32), posinf=0.0, neginf=0.0)
    return np.clip(image * (255.0 / max(np.percentile(image, 99.5), 1e-9)), 0, 255).astype(np.uint8)


def _is_image_folder(path: Path) -> bool:
    return bool(images_in(path)) and not is_bag(path)


def _from_files(
    path: Path, files: list[tuple[float, Path]], camera_file: Path | None, is_sequence: bool
) -> CameraImages:
    if not files:
        raise InputError(f"{path}: it holds no image")
    beside = (path if path.is_dir() else path.parent) / "camera.yaml"
    if not camera_file and not beside.is_file():
        raise InputError(
            f"{path}: the camera's calibration is missing; give --camera FILE, which "
            "`localize calibrate camera` writes"
        )
    try:
        height, width = read_grey(files[0][1]).shape
        size = width, height
    except InputError:
        size = None
    unread = ((stamp, str(file), partial(read_grey, file)) for stamp, file in files)
    camera = read_camera(camera_file or beside, size)
    return CameraImages(path, len(files), unread, camera, is_sequence=is_sequence)


def _from_bag(bag: Bag, settings: Settings, camera_file: Path | None) -> CameraImages:
    wanted = settings.recording
    topic = find_colour(bag, wanted.colour_topic)
    first = bag.first(topic) if topic else None
    if topic is None or first is None:
        raise InputError(f"{bag.path}: it has no colour or grey images; record some")
    if camera_file:
        camera = read_camera(camera_file)
    else:
        info_topic = find_camera_info(bag, topic, wanted.camera_info_topic)
        if not (info := bag.first(info_topic) if info_topic else None):
            raise InputError(f"{bag.path}: {topic} has no camera info; give --camera FILE")
        camera = camera_from_info(info.content, is_rectified(topic))

    wheel_topic = find_wheels(bag, wanted.odometry_topic, topic)
    odometry = bag.first(wheel_topic) if wheel_topic else None
    child = str(odometry.content.child_frame_id).lstrip("/") if odometry else ""
    base, optical = wanted.base_frame or child or "base_link", frame_of(first.content)
    transforms = TransformTree.from_bag(bag)
    mount = transforms.lookup(base, optical) if optical != base else None
    wheels = None
    if wheel_topic:
        wheels = topic_trajectory(bag, wheel_topic, wanted, transforms.lookup(child, base))

    def unread() -> Iterator[_Unread]:
        for _, received, message in bag.messages([topic]):
            yield stamp_of(message, received), topic, partial(_grey_of, message, bag.path)

    mount = optical_mount(mount, optical) if mount else None
    return CameraImages(bag.path, bag.topics[topic].count, unread(), camera, mount, wheels)


def _grey_of(message: object, path: Path) -> Array:
    try:
        return np.asarray(cv2.cvtColor(colour_from_message(message), cv2.COLOR_RGB2GRAY))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
