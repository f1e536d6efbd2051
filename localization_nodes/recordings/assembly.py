"""Captures from a driver's messages. A bag and the live node share this, so they agree."""

from __future__ import annotations

import copy
import logging
from collections.abc import Callable
from typing import Any

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.depth.capture import Capture
from localization_nodes.depth.timeline import Timeline
from localization_nodes.errors import InputError
from localization_nodes.formats.cloud_message import cloud_camera, cloud_colour, is_cloud
from localization_nodes.formats.image_message import colour_from_message, depth_from_message
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import BODY_FROM_OPTICAL, Pose
from localization_nodes.recordings.messages import frame_of
from localization_nodes.settings.depth import DepthSettings

_log = logging.getLogger(__name__)

# (target frame, source frame) -> target_from_source, or None when TF does not connect them.
Lookup = Callable[[str, str], Pose | None]

_COLOUR_QUEUE_SIZE = 48
_IDENTITY_TOLERANCE = 1e-4
_MIN_Z_UP_COSINE = 0.8


class CaptureAssembler:
    """Set the cameras as their infos arrive, add colour messages, and assemble depth messages."""

    def __init__(
        self,
        settings: DepthSettings,
        lookup: Lookup,
        decode_colour: Callable[[Any], Array] = colour_from_message,
    ) -> None:
        self._settings, self._lookup, self._decode_colour = settings, lookup, decode_colour
        self.camera: Camera | None = None
        self.colour_camera: Camera | None = None
        self.colour_frame = ""
        self.colours = Timeline[Any](_COLOUR_QUEUE_SIZE)
        self.warned: set[str] = set()

    def assemble(self, message: Any, stamp: float) -> Capture:
        """Decode a depth image or cloud, and only the colour image that is paired with it."""
        depth = depth_from_message(message, self._settings.message_scale)
        if self.camera is None and is_cloud(message):
            self.camera = cloud_camera(message)
        if self.camera is None:
            raise InputError("the camera info is missing")
        if self._settings.depth_only:
            return Capture(stamp, depth, self.camera)
        if is_cloud(message) and (colour := cloud_colour(message)) is not None:
            return Capture(stamp, depth, self.camera, colour, stamp)
        second_view = self._colour_view(frame_of(message))
        return Capture(stamp, depth, self.camera, *self._colour_near(stamp), *second_view)

    def frozen_at(self, stamp: float) -> CaptureAssembler:
        """A copy for the frame at `stamp`, which another thread can use while this one goes on."""
        frozen = copy.copy(self)
        frozen.colours = Timeline(2)
        if nearest := self.colours.nearest(stamp, self._settings.colour_tolerance):
            frozen.colours.add(*nearest)
        self.colours.forget_before(stamp)
        return frozen

    def output_frame(self, depth_frame: str, capture: Capture) -> str:
        """The optical frame of what ingestion makes of `capture`."""
        return depth_frame if capture.colour_from_depth is None else self.colour_frame

    def repeat_warnings(self) -> None:
        """Each is given once, and then again only after this."""
        self.warned.clear()

    def _colour_near(self, stamp: float) -> tuple[Array | None, float | None]:
        nearest = self.colours.nearest(stamp, self._settings.colour_tolerance)
        self.colours.forget_before(stamp)
        try:
            return (self._decode_colour(nearest[1]), nearest[0]) if nearest else (None, None)
        except InputError as error:
            self._warn_once("colour", f"{error}; frames with such images go without colour")
            return None, None

    def _colour_view(self, depth_frame: str) -> tuple[Camera | None, Pose | None]:
        """The colour camera and its extrinsics; both None if depth is registered to it already."""
        if self.camera is None or self.colour_camera is None:
            return None, None
        offset = None
        numbers = self._settings.colour_from_depth
        if numbers and not (depth_frame and depth_frame == self.colour_frame):
            offset = Pose.from_euler(numbers[:3], *numbers[3:])
        elif depth_frame and self.colour_frame and depth_frame != self.colour_frame:
            offset = self._lookup(self.colour_frame, depth_frame)
            if offset is None:
                self._warn_once(
                    "offset",
                    f"TF has no transform from {depth_frame} to {self.colour_frame}, so depth and "
                    "colour are taken to share one viewpoint; publish it to register them",
                )
            elif max(offset.distance, offset.angle) < _IDENTITY_TOLERANCE:
                offset = None
        if offset is None and is_same_view(self.camera, self.colour_camera):
            return None, None
        return self.colour_camera, offset

    def _warn_once(self, subject: str, text: str) -> None:
        if subject not in self.warned:
            self.warned.add(subject)
            _log.warning("%s", text)


def optical_mount(base_from_frame: Pose, frame: str) -> Pose:
    """Correct the common mistake of stamping images with a frame whose z points up, not forward."""
    if "optical" in frame or base_from_frame.rotation[2, 2] < _MIN_Z_UP_COSINE:
        return base_from_frame
    _log.warning(
        "the images' frame %s has z up, so it is taken as the camera's body (x forward); stamp "
        "them with a frame named *_optical_frame to say otherwise",
        frame,
    )
    return base_from_frame @ BODY_FROM_OPTICAL


def is_same_view(first: Camera, second: Camera) -> bool:
    scaled = second.resized(first.width, first.height)
    same_lens = (first.distortion, first.fisheye) == (second.distortion, second.fisheye)
    return same_lens and bool(np.abs(first.matrix - scaled.matrix).max() < 0.5)
