"""A bag as a depth recording."""

import logging
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from localization_nodes.depth.capture import Capture
from localization_nodes.errors import InputError
from localization_nodes.formats.camera_file import read_camera
from localization_nodes.formats.image_message import depth_from_message
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.trajectory import Trajectory
from localization_nodes.health.finding import missing_mount
from localization_nodes.health.floor import footprint_of
from localization_nodes.recordings.assembly import CaptureAssembler, optical_mount
from localization_nodes.recordings.bag import Bag
from localization_nodes.recordings.base_stream import BaseStream
from localization_nodes.recordings.depth_lens import at_stated_size, depth_camera
from localization_nodes.recordings.discovery import find_depth_topics, find_ground_truth
from localization_nodes.recordings.messages import (
    CLOUD,
    camera_from_info,
    frame_of,
    is_rectified,
    pose_of,
    stamp_of,
)
from localization_nodes.recordings.recording import Recording
from localization_nodes.recordings.rig import calibrated_camera, calibrated_mount
from localization_nodes.recordings.transforms import TransformTree
from localization_nodes.settings.depth import DepthSettings
from localization_nodes.settings.recording import RecordingSettings

_log = logging.getLogger(__name__)

# How much depth may wait for the colour and wheel messages that were recorded after it.
_MAX_QUEUED_FRAMES = 32
_MAX_QUEUED_BYTES = 64 << 20


class _Waiting(NamedTuple):
    """The two stamps differ while the camera's clock has leapt."""

    stamp: float
    stated_stamp: float
    message: Any


class BagRecording(Recording):
    """`bag`, `topics` and `transforms` are open to readers of the bag's other sensors."""

    def __init__(
        self,
        path: Path,
        settings: RecordingSettings,
        depth: DepthSettings,
        camera_file: Path | None,
    ) -> None:
        self.path, self._settings, self._depth = path, settings, depth
        self._warned: set[str] = set()  # A recording may be read more than once.
        with ExitStack() as cleanup:
            self.bag = cleanup.enter_context(Bag(path))
            self.topics = find_depth_topics(self.bag, settings, not depth.depth_only)
            self._camera = read_camera(camera_file, self._image_size()) if camera_file else None
            self.frame_count = self.bag.topics[self.topics.depth].count
            self.transforms = TransformTree.from_bag(self.bag, near=self.topics.depth)
            self._assembler = self._new_assembler()
            self.optical_frame = self._find_optical_frame()
            self.base_frame = self._find_base_frame()
            self.mount = calibrated_mount(settings) or self._find_mount()
            if footprint := self.transforms.lookup(footprint_of(self.base_frame), self.base_frame):
                self.base_height = float(footprint.translation[2])
            cleanup.pop_all()

    def close(self) -> None:
        self.bag.close()

    def base_stream(self) -> BaseStream:
        wheels = (self.topics.wheels, self._wheel_frame()) if self.topics.wheels else None
        frames = self.base_frame, self.optical_frame
        return BaseStream(self._settings, self.transforms, wheels, frames, self.mount, self._warned)

    def ground_truth(self) -> Trajectory | None:
        try:
            topic = find_ground_truth(self.bag, self._settings.ground_truth_topic)
        except InputError as error:
            _log.warning("going on without ground truth: %s", error)
            return None
        if topic is None:
            return None
        reported = self.base_frame if self.mount else self.optical_frame
        tracked = getattr(self._first(topic), "child_frame_id", "") or reported
        offset = self.transforms.lookup(tracked, reported) or Pose.identity()
        rows = np.fromiter(self._true_rows(topic, offset), np.dtype((float, 8)))
        return Trajectory.from_rows(rows) if len(rows) else None

    def _true_rows(self, topic: str, offset: Pose) -> Iterator[tuple[float, ...]]:
        for _, received, message in self.bag.messages([topic]):
            with suppress(InputError):
                pose = pose_of(message) @ offset
                yield stamp_of(message, received), *pose.translation, *pose.quaternion()

    def _read(self) -> Iterator[Capture | InputError]:
        good, has_colour, has_wheels = 0, False, False
        for capture in self._paired():
            if isinstance(capture, Capture):
                has_colour |= capture.colour is not None
                has_wheels |= capture.wheels is not None
                good += 1
            yield capture
        for topic, was_used in ((self.topics.colour, has_colour), (self.topics.wheels, has_wheels)):
            if topic and good and not was_used:
                _log.warning(
                    "%s: nothing on %s could be paired with a depth frame; are both stamped by "
                    "the same clock?",
                    *(self.path, topic),
                )

    def _paired(self) -> Iterator[Capture | InputError]:
        topics, base = self.topics, self.base_stream()
        self._assembler = assembler = self._new_assembler()
        names = [topics.depth, topics.camera_info, topics.colour, *base.topics]
        waiting: deque[_Waiting] = deque()

        def is_ready(frame: _Waiting) -> bool:
            has_colour = not topics.colour or assembler.colours.has_reached(frame.stated_stamp)
            limit = min(_MAX_QUEUED_FRAMES, _MAX_QUEUED_BYTES / (len(frame.message.data) + 1))
            return (has_colour and base.has_reached(frame.stamp)) or len(waiting) > limit

        for topic, received, content in self.bag.messages([name for name in names if name]):
            if topic == topics.depth:
                stamp = stamp_of(content, received)
                waiting.append(_Waiting(base.frame_stamp(stamp, received), stamp, content))
            elif topic == topics.colour:
                assembler.colours.add(stamp_of(content, received), content)
            elif topic == topics.camera_info:
                self._update_camera(content)
            else:
                base.add(topic, received, content)
            while waiting and is_ready(waiting[0]):
                yield self._capture(waiting.popleft(), base)
        yield from (self._capture(frame, base) for frame in waiting)

    def _update_camera(self, info: Any) -> None:
        if self._camera is None:
            with suppress(InputError):  # The last good calibration stays.
                self._assembler.camera = depth_camera(self.topics.depth, info, self._warned)

    def _capture(self, frame: _Waiting, base: BaseStream) -> Capture | InputError:
        stamp, stated, message = frame
        try:
            capture = self._assembler.assemble(message, stated)
        except InputError as error:
            return InputError(f"{self.path}, {self.topics.depth} at {stated:.3f} s: {error}")
        return replace(
            capture,
            stamp=stamp,
            colour_stamp=capture.colour_stamp and capture.colour_stamp + (stamp - stated),
            wheels=base.wheels_at(stamp),
            mount=base.mount_at(stamp),
        )

    def _new_assembler(self) -> CaptureAssembler:
        topics = self.topics
        assembler = CaptureAssembler(self._depth, cache(self.transforms.lookup))
        assembler.camera, assembler.warned = self._camera, self._warned
        if self._camera is None and topics.camera_info:
            try:
                info = self._first(topics.camera_info)
                assembler.camera = depth_camera(topics.depth, info, self._warned)
            except InputError as error:
                raise InputError(
                    f"{self.path}, camera info on {topics.camera_info}: {error} with --camera FILE"
                ) from None
        if topics.colour and self._settings.colour_camera_file:
            assembler.colour_camera = calibrated_camera(self._settings.colour_camera_file)
            assembler.colour_frame = frame_of(self._first(topics.colour))
        elif topics.colour and topics.colour_info:
            with suppress(InputError):  # Uncalibrated colour is taken as registered.
                info = self._first(topics.colour_info)
                camera = camera_from_info(info, is_rectified(topics.colour))
                assembler.colour_camera = at_stated_size(camera, info, self._warned)
                assembler.colour_frame = frame_of(self._first(topics.colour)) or frame_of(info)
        return assembler

    def _find_optical_frame(self) -> str:
        message = self._first(self.topics.depth)
        capture = None
        with suppress(InputError):  # Reading the frames reports it.
            capture = self._assembler.assemble(message, stamp_of(message))
        if self._assembler.camera is None and self.bag.topics[self.topics.depth].type != CLOUD:
            raise InputError(
                f"{self.path}: the camera info for {self.topics.depth} is missing; record it, name "
                "it with --set recording.camera_info_topic=TOPIC, or give --camera FILE"
            )
        if capture is None:
            return frame_of(message)
        return self._assembler.output_frame(frame_of(message), capture)

    def _image_size(self) -> tuple[int, int] | None:
        with suppress(InputError):  # Reading the frames reports it.
            height, width = depth_from_message(self._first(self.topics.depth)).shape
            return width, height
        return None

    def _wheel_frame(self) -> str:
        wheels = self.topics.wheels
        return str(self._first(wheels).child_frame_id).lstrip("/") if wheels else ""

    def _find_base_frame(self) -> str:
        child = self._wheel_frame()
        frames = sorted(self.transforms.frames, key=lambda frame: (len(frame), frame))
        usual = [f for end in ("base_link", "base_footprint") for f in frames if f.endswith(end)]
        connected = [f for f in (child, *usual) if self.transforms.lookup(f, self.optical_frame)]
        return self._settings.base_frame or next(filter(None, connected), child or "base_link")

    def _find_mount(self) -> Pose | None:
        mount = self.transforms.lookup(self.base_frame, self.optical_frame)
        if mount is None and (self.topics.wheels or self._settings.base_frame):
            _log.warning("%s: %s", self.path, missing_mount(self.base_frame, self.optical_frame))
        return optical_mount(mount, self.optical_frame) if mount else None

    def _first(self, topic: str) -> Any:
        first = self.bag.first(topic)
        if first is None:
            raise InputError(f"{self.path}: every message on {topic} is truncated or damaged")
        return first.content
