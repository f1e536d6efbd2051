"""Frames and their planes between nodes: several standard messages that share one header."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, PointCloud2, TimeReference
from std_msgs.msg import Header

from localization_nodes.arrays import Array
from localization_nodes.depth.frame import DepthFrame
from localization_nodes.depth.sensor import SENSORS
from localization_nodes.errors import InputError
from localization_nodes.formats.image_message import (
    colour_from_message,
    depth_from_message,
    is_compressed,
)
from localization_nodes.nodes.messages.arrays import SharedImage, pixels_of, to_camera_info
from localization_nodes.nodes.messages.compressed_images import (
    to_compressed_colour,
    to_compressed_depth,
)
from localization_nodes.nodes.messages.planes import segments_of
from localization_nodes.nodes.messages.poses import to_header, to_time
from localization_nodes.nodes.runtime.input_monitor import Flow
from localization_nodes.nodes.runtime.stage_node import StageNode
from localization_nodes.nodes.synchronization.exact_time import ExactTimeJoin
from localization_nodes.planes.segments import Segmentation
from localization_nodes.recordings.messages import camera_from_info, stamp_of

DEPTH, COLOUR, LABELS = "frames/depth", "frames/colour", "frames/labels"
CAMERA_INFO, SOURCE, PLANES = "frames/camera_info", "frames/source", "planes"

PLANE_TOPICS = {PLANES: PointCloud2, LABELS: Image}
_FRAME_TOPICS = {DEPTH: Image, CAMERA_INFO: CameraInfo, SOURCE: TimeReference}
_COMPRESSED = {DEPTH: f"{DEPTH}/compressedDepth", COLOUR: f"{COLOUR}/compressed"}
_PUBLISHERS = {DEPTH: "depth_ingest", PLANES: "plane_segmentation"}


class FrameOutput:
    """Builds each form of an image only while it has a subscriber."""

    def __init__(self, node: StageNode) -> None:
        topics = {**_FRAME_TOPICS, COLOUR: Image}
        topics.update(dict.fromkeys(_COMPRESSED.values(), CompressedImage))
        self._outputs = {topic: node.output(kind, topic) for topic, kind in topics.items()}

    def publish(self, header: Header, frame: DepthFrame) -> None:
        source, colour = TimeReference(header=header, source=frame.sensor.name), frame.colour
        if colour is not None:
            as_raw = self._offer(COLOUR, SharedImage, header, colour, "rgb8")
            if self._offer(_COMPRESSED[COLOUR], to_compressed_colour, header, colour) or as_raw:
                source.time_ref = to_time(frame.colour_stamp or frame.stamp)
        self._outputs[SOURCE].publish(source)
        self._outputs[CAMERA_INFO].publish(to_camera_info(header, frame.camera))
        self._offer(DEPTH, SharedImage, header, frame.depth, "32FC1")
        self._offer(_COMPRESSED[DEPTH], to_compressed_depth, header, frame.depth)

    def _offer(self, topic: str, build: Callable[..., Any], *parts: object) -> bool:
        if is_wanted := self._outputs[topic].is_wanted:
            self._outputs[topic].publish(build(*parts))
        return is_wanted


@dataclass(frozen=True, eq=False, slots=True)
class FrameMessages:
    """The messages of one frame by topic. Reading them checks them, which is a worker's job."""

    parts: Mapping[str, Any]
    leap: float = field(default=0.0, kw_only=True)
    """Seconds by which the camera's clock has leapt ahead, which `header` and `stamp` undo."""

    @property
    def header(self) -> Header:
        header = self.parts[DEPTH].header
        return to_header(self.stamp, header.frame_id) if self.leap else header

    @property
    def stamp(self) -> float:
        return stamp_of(self.parts[DEPTH]) - self.leap

    def frame(self) -> DepthFrame:
        depth, source = _depth_of(self.parts[DEPTH]), self.parts[SOURCE]
        camera = camera_from_info(self.parts[CAMERA_INFO], rectified=True)
        colour = _colour_of(self.parts[COLOUR]) if COLOUR in self.parts else None
        sizes = {(camera.height, camera.width), (depth if colour is None else colour).shape[:2]}
        is_clean = depth.min() >= 0 and depth.max() < np.inf
        if sizes != {depth.shape} or not is_clean or source.source not in SENSORS:
            raise InputError("this frame is not as depth_ingest makes them; pass it through that")
        # Registration reads no colour image, but needs its stamp for the features.
        colour_stamp = stated - self.leap if (stated := _colour_stamp(source)) else None
        return DepthFrame(self.stamp, depth, camera, SENSORS[source.source], colour, colour_stamp)

    def segmentation(self) -> Segmentation:
        segments, labels = segments_of(self.parts[PLANES]), pixels_of(self.parts[LABELS], "16UC1")
        info = self.parts[CAMERA_INFO]
        if labels.shape != (info.height, info.width) or labels.max() > len(segments):
            raise InputError(f"{LABELS} does not fit {DEPTH} and {PLANES}")
        return Segmentation(segments, labels)


class FrameInput:
    """Calls back with each whole frame, and with its messages on the `extra` topics."""

    def __init__(
        self,
        node: StageNode,
        callback: Callable[[FrameMessages], None],
        *,
        colour: bool = False,
        extra: Mapping[str, type] | None = None,
    ) -> None:
        self._node, self._callback, self._wants_colour = node, callback, colour
        topics = {**_FRAME_TOPICS, **(extra or {}), **({COLOUR: Image} if colour else {})}
        self._join = ExactTimeJoin(topics)
        compressed = _COMPRESSED if node.options.image_transport == "compressed" else {}
        for topic, kind in topics.items():
            flow = Flow(node=_PUBLISHERS[topic]) if topic in _PUBLISHERS else None
            form = (CompressedImage, compressed[topic]) if topic in compressed else (kind, topic)
            node.input(*form, partial(self._add, topic), required=bool(flow), flow=flow)

    def _add(self, topic: str, message: Any) -> None:
        if topic == SOURCE and self._wants_colour and not _colour_stamp(message):
            self._add(COLOUR, message)  # It holds the place of the image that this frame lacks.
        parts, given_up = self._join.add(topic, message)
        self._node.dropped += given_up
        if parts:
            if isinstance(parts.get(COLOUR), TimeReference):
                del parts[COLOUR]
            self._callback(FrameMessages(parts))


def _depth_of(image: Any) -> Array:
    return depth_from_message(image) if is_compressed(image) else pixels_of(image, "32FC1")


def _colour_of(image: Any) -> Array:
    return colour_from_message(image) if is_compressed(image) else pixels_of(image, "rgb8")


def _colour_stamp(source: TimeReference) -> float:
    """Zero if the frame has no colour."""
    return float(source.time_ref.sec + source.time_ref.nanosec / 1e9)
