"""A bag as a depth recording."""

import logging
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from localization_nodes.depth.capture import Capture
from localization_nodes.depth.timeline import WheelHistory
from localization_nodes.errors import InputError
from localization_nodes.formats.camera_file import read_camera
from localization_nodes.formats.image_message import depth_from_message
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.trajectory import Trajectory
from localization_nodes.health.finding import missing_mount
from localization_nodes.recordings.assembly import CaptureAssembler, optical_mount
from localization_nodes.recordings.bag import Bag
from localization_nodes.recordings.depth_lens import depth_camera
from localization_nodes.recordings.discovery import find_depth_topics, find_ground_truth
from localization_nodes.recordings.messages import (
    CLOUD,
    camera_from_info,
    frame_of,
    is_rectified,
    pose_of,
    stamp_of,
    wheel_reading,
)
from localization_nodes.recordings.recording import Recording
from localization_nodes.recordings.rig import calibrated_camera, calibrated_mount, calibrated_wheels
from localization_nodes.recordings.transforms import TransformTree
from localization_nodes.settings.depth import DepthSettings
from localization_nodes.settings.recording import RecordingSettings

_log = logging.getLogger(__name__)

# How much depth may wait for the colour and wheel messages that were recorded after it.
_MAX_QUEUED_FRAMES = 32
_MAX_QUEUED_BYTES = 64 << 20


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
        with ExitStack() as cleanup:
            self.bag = cleanup.enter_context(Bag(path))
            self.topics = find_depth_topics(self.bag, settings, not depth.depth_only)
            self._camera = read_camera(camera_file, self._image_size()) if camera_file else None
            self.frame_count = self.bag.topics[self.topics.depth].count
            self.transforms = TransformTree.from_bag(self.bag)
            self._assembler = self._new_assembler()
            self.optical_frame = self._find_optical_frame()
            self.base_frame = self._find_base_frame()
            self.mount = calibrated_mount(settings) or self._find_mount()
            cleanup.pop_all()

    def close(self) -> None:
        self.bag.close()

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
        topics, wheels = self.topics, WheelHistory()
        self._assembler = assembler = self._new_assembler()
        names = [topics.depth, topics.camera_info, topics.colour, topics.wheels]
        others = ((topics.colour, assembler.colours), (topics.wheels, wheels))
        awaited = [timeline for name, timeline in others if name]
        wheel_frame, wheels_from_base = self._wheel_frame(), None
        if wheel_frame != self.base_frame:
            wheels_from_base = self.transforms.lookup(wheel_frame, self.base_frame)
        waiting: deque[tuple[float, Any]] = deque()
        for topic, received, content in self.bag.messages([name for name in names if name]):
            if topic == topics.depth:
                waiting.append((stamp_of(content, received), content))
            elif topic == topics.colour:
                assembler.colours.add(stamp_of(content, received), content)
            elif topic == topics.wheels:
                with suppress(InputError):  # An invalid pose is interpolated over.
                    reading = calibrated_wheels(wheel_reading(content, received), self._settings)
                    if wheels_from_base:
                        reading = replace(reading, pose=reading.pose @ wheels_from_base)
                    wheels.add(reading.stamp, reading)
            else:
                self._update_camera(content)
            while waiting and (
                all(timeline.has_reached(waiting[0][0]) for timeline in awaited)
                or len(waiting)
                > min(_MAX_QUEUED_FRAMES, _MAX_QUEUED_BYTES / (len(waiting[0][1].data) + 1))
            ):
                yield self._capture(*waiting.popleft(), wheels)
        yield from (self._capture(stamp, content, wheels) for stamp, content in waiting)

    def _update_camera(self, info: Any) -> None:
        if self._camera is None:
            with suppress(InputError):  # The last good calibration stays.
                self._assembler.camera = depth_camera(self.topics.depth, info)

    def _capture(self, stamp: float, message: Any, wheels: WheelHistory) -> Capture | InputError:
        try:
            return replace(self._assembler.assemble(message, stamp), wheels=wheels.at(stamp))
        except InputError as error:
            return InputError(f"{self.path}, {self.topics.depth} at {stamp:.3f} s: {error}")

    def _new_assembler(self) -> CaptureAssembler:
        topics = self.topics
        assembler = CaptureAssembler(self._depth, cache(self.transforms.lookup))
        assembler.camera = self._camera
        if self._camera is None and topics.camera_info:
            try:
                info = self._first(topics.camera_info)
                assembler.camera = depth_camera(topics.depth, info)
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
                assembler.colour_camera = camera_from_info(info, is_rectified(topics.colour))
                assembler.colour_frame = frame_of(self._first(topics.colour)) or frame_of(info)
        return assembler

    def _find_optical_frame(self) -> str:
        message = self._first(self.topics.depth)
        capture = self._capture(stamp_of(message), message, WheelHistory())
        if self._assembler.camera is None and self.bag.topics[self.topics.depth].type != CLOUD:
            raise InputError(
                f"{self.path}: the camera info for {self.topics.depth} is missing; record it, name "
                "it with --set recording.camera_info_topic=TOPIC, or give --camera FILE"
            )
        if isinstance(capture, InputError):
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
