"""From a driver's depth, colour and camera info to frames."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from sensor_msgs.msg import CameraInfo, CompressedImage, Image, PointCloud2

from localization_nodes.errors import InputError
from localization_nodes.formats.cloud_message import cloud_camera, is_cloud
from localization_nodes.geometry.pose import Pose
from localization_nodes.health.synchrony import SyncCheck
from localization_nodes.nodes.messages.colour import colour_of_image, load_cv_bridge
from localization_nodes.nodes.messages.poses import to_header
from localization_nodes.nodes.runtime.input_monitor import Flow
from localization_nodes.nodes.runtime.process import run
from localization_nodes.nodes.runtime.stage_node import StageNode
from localization_nodes.nodes.runtime.topics import Input, camera_info_topic
from localization_nodes.nodes.runtime.transforms import TransformReader
from localization_nodes.nodes.synchronization.frames import FrameOutput
from localization_nodes.nodes.synchronization.queues import Awaited, SyncQueue
from localization_nodes.recordings.assembly import CaptureAssembler
from localization_nodes.recordings.depth_lens import depth_camera, is_registered, needs_colour_info
from localization_nodes.recordings.messages import (
    camera_from_info,
    frame_of,
    is_rectified,
    stamp_of,
)
from localization_nodes.recordings.rig import calibrated_camera
from localization_nodes.stages.depth_ingest import DepthIngest

_DEPTH, _COLOUR = "camera/depth/image_raw", "camera/rgb/image_raw"
_IMAGE_TYPES = (Image, CompressedImage)
_RECHECK_SECONDS = 0.1


class DepthIngestNode(StageNode):
    def __init__(self) -> None:
        super().__init__("depth_ingest", groups=["depth"])
        self._stage = DepthIngest(self.settings.depth)
        self._frames = FrameOutput(self)
        self._worker = self.worker("depth", self._ingest)
        self._depth_frame = ""
        self._depth_info: CameraInfo | None = None
        self._colour_info: CameraInfo | None = None
        self._colour_topic = self.resolve_topic_name(
            self.settings.recording.colour_topic or _COLOUR
        )
        self._transforms: TransformReader | None = None
        self._assembler = CaptureAssembler(
            self.settings.depth, self._lookup, decode_colour=colour_of_image
        )
        self._queue = SyncQueue[Any](*self._read_depth(), *self._read_colour())
        self.every(_RECHECK_SECONDS, self._release, wall=True)
        self.every(1.0, self._check_periodically, wall=True)

    def _read_depth(self) -> list[Awaited]:
        topics, kinds = self.settings.recording, (*_IMAGE_TYPES, PointCloud2)
        self._depth = self.input(kinds, topics.depth_topic or _DEPTH, self._on_depth, required=True)
        self._assembler.camera = calibrated_camera(topics.depth_camera_file)
        info = topics.camera_info_topic or camera_info_topic(self, _DEPTH, self._depth.topic)
        self._info = self.input(CameraInfo, info, self._on_info)
        return [_once(self._info, lambda: self._assembler.camera)]

    def _read_colour(self) -> list[Awaited]:
        topic = self.settings.recording.colour_topic or _COLOUR
        depth_only = self.settings.depth.depth_only
        if topic == "none" or (depth_only and not is_registered(self._depth.topic)):
            return []
        self._colour_lens = calibrated_camera(self.settings.recording.colour_camera_file)
        info_topic = camera_info_topic(self, _COLOUR, self._colour_topic)
        info = self.input(CameraInfo, info_topic, self._on_colour_info)
        if depth_only:  # Registered depth may need the colour camera's intrinsics.
            return [_once(info, lambda: self._colour_info)]
        load_cv_bridge()
        self._transforms = transforms = TransformReader(self)
        flow = Flow(SyncCheck.of_colour(self.settings.depth.colour_tolerance))
        colour = self.input(_IMAGE_TYPES, topic, self._on_colour, flow=flow)
        return [
            Awaited(colour.is_expected, self._assembler.colours.has_reached),
            _once(info, lambda: self._assembler.colour_camera),
            Awaited(transforms.is_expected, lambda _: self._knows_colour_offset()),
        ]

    def _on_depth(self, message: Any) -> None:
        self._depth_frame = frame_of(message)
        self._queue.add(stamp_of(message, self.now()), message)
        self._release()

    def _on_info(self, info: CameraInfo) -> None:
        self._depth_info = info
        self._update_camera()
        self._release()

    def _update_camera(self) -> None:
        chosen, topic = self.settings.recording, self._depth.topic
        info, colour_info = self._depth_info, self._colour_info
        if info is None or chosen.depth_camera_file:
            return
        if (
            colour_info
            and not chosen.camera_info_topic
            and needs_colour_info(topic, info, colour_info)
        ):
            info = colour_info
        self._assembler.camera = depth_camera(topic, info, self._assembler.warned)

    def _on_colour(self, message: Any) -> None:
        self._assembler.colour_frame = frame_of(message) or self._assembler.colour_frame
        self._assembler.colour_camera = self._colour_lens or self._assembler.colour_camera
        self._assembler.colours.add(stamp_of(message, self.now()), message)
        self._release()

    def _on_colour_info(self, info: CameraInfo) -> None:
        if not self._colour_lens:
            self._assembler.colour_camera = camera_from_info(info, is_rectified(self._colour_topic))
        self._assembler.colour_frame = self._assembler.colour_frame or frame_of(info)
        is_first, self._colour_info = self._colour_info is None, info
        if is_first:
            self._update_camera()
        self._release()

    def _release(self) -> None:
        ready = self._queue.release()
        if ready and self._assembler.camera is None and is_cloud(ready[-1][1]):
            with suppress(InputError):  # The worker meets the same fault, and reports it.
                self._assembler.camera = cloud_camera(ready[-1][1])
        self._worker.submit(*((self._assembler.frozen_at(s), s, depth) for s, depth in ready))

    def _ingest(self, job: tuple[CaptureAssembler, float, Any]) -> None:
        assembler, stamp, message = job
        if assembler.camera is None and not is_cloud(message):
            raise InputError(
                f"the camera info is missing on {self._info.topic}; publish it, or name its "
                "topic in recording.camera_info_topic"
            )
        capture = assembler.assemble(message, stamp)
        time = message.header.stamp if stamp == stamp_of(message) else stamp
        header = to_header(time, assembler.output_frame(frame_of(message), capture))
        self._frames.publish(header, self._stage.process(capture))

    def _check_periodically(self) -> None:
        self._assembler.repeat_warnings()
        if self._transforms and self._depth_frame:
            self._transforms.subscribe_dynamic(not self._knows_colour_offset())

    def _lookup(self, target: str, source: str) -> Pose | None:
        return self._transforms.lookup(target, source) if self._transforms else None

    def _knows_colour_offset(self) -> bool:
        frames = self._assembler.colour_frame, self._depth_frame
        needs_tf = all(frames) and frames[0] != frames[1]
        return bool(not needs_tf or self.settings.depth.colour_from_depth or self._lookup(*frames))


def _once(source: Input, value: Callable[[], object]) -> Awaited:
    return Awaited(source.is_expected, lambda _: value() is not None)


def main() -> int:
    return run(DepthIngestNode)
