"""A camera without depth, read straight from its driver."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from std_msgs.msg import Header

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.geometry.camera import Camera
from localization_nodes.nodes.messages.colour import colour_of_image, load_cv_bridge
from localization_nodes.nodes.messages.poses import to_header
from localization_nodes.nodes.runtime.stage_node import StageNode
from localization_nodes.nodes.runtime.topics import camera_info_topic
from localization_nodes.nodes.synchronization.frames import COLOUR, FrameMessages
from localization_nodes.nodes.synchronization.queues import Awaited, SyncQueue
from localization_nodes.recordings.messages import (
    camera_from_info,
    frame_of,
    is_rectified,
    stamp_of,
)
from localization_nodes.recordings.rig import calibrated_camera

_IMAGE_TOPIC = "camera/rgb/image_raw"
_RECHECK_SECONDS = 0.1


@dataclass(frozen=True, eq=False, slots=True)
class PlainMessages(FrameMessages):
    """One image, in a form that a `Mounter` takes."""

    camera: Camera
    image_header: Header

    @property
    def header(self) -> Header:
        return self.image_header

    @property
    def stamp(self) -> float:
        return stamp_of(self)

    def image(self) -> tuple[Array, Camera]:
        image = colour_of_image(self.parts[COLOUR])
        return image, self.camera.fitted(image.shape)


class PlainCameraInput:
    """Calls back with each image, once its calibration is known."""

    def __init__(self, node: StageNode, callback: Callable[[PlainMessages], None]) -> None:
        self._node, self._callback, topics = node, callback, node.settings.recording
        self._camera = calibrated_camera(topics.colour_camera_file)
        load_cv_bridge()
        kinds = Image, CompressedImage
        self._images = node.input(
            kinds, topics.colour_topic or _IMAGE_TOPIC, self._on_image, required=True
        )
        info = topics.camera_info_topic or camera_info_topic(node, _IMAGE_TOPIC, self._images.topic)
        self._info = node.input(CameraInfo, info, self._on_info)
        self._queue = SyncQueue[Any](Awaited(self._info.is_expected, lambda _: bool(self._camera)))
        node.every(_RECHECK_SECONDS, self._release, wall=True)

    def _on_image(self, message: Any) -> None:
        self._queue.add(stamp_of(message, self._node.now()), message)
        self._release()

    def _on_info(self, info: CameraInfo) -> None:
        if not self._node.settings.recording.colour_camera_file:
            self._camera = camera_from_info(info, is_rectified(self._images.topic))
        self._release()

    def _release(self) -> None:
        for stamp, message in self._queue.release():
            if self._camera is None:
                raise InputError(
                    f"the camera info is missing on {self._info.topic}; publish it, name its "
                    "topic in recording.camera_info_topic, or set recording.colour_camera_file"
                )
            time = message.header.stamp if stamp == stamp_of(message) else stamp
            header = to_header(time, frame_of(message))
            self._callback(PlainMessages({COLOUR: message}, self._camera, header))
