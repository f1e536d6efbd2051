"""Small colour images, from `tie_points` to the map. Registration between them needs none."""

from dataclasses import replace

from sensor_msgs.msg import Image
from std_msgs.msg import Header

from localization_nodes.depth.frame import DepthFrame
from localization_nodes.nodes.messages.arrays import SharedImage, pixels_of
from localization_nodes.nodes.runtime.stage_node import StageNode
from localization_nodes.recordings.messages import stamp_of
from localization_nodes.registration.surface.view import View, colour_on_grid

THUMBNAIL = "tie_points/thumbnail"
_KEPT = 60  # Two seconds of frames, for their keyframes to arrive in.


class ThumbnailOutput:
    def __init__(self, node: StageNode) -> None:
        self._output = node.output(Image, THUMBNAIL)

    def offer(self, header: Header, frame: DepthFrame) -> None:
        if frame.colour is not None and self._output.is_wanted:
            self._output.publish(SharedImage(header, colour_on_grid(frame.colour), "rgb8"))


class ThumbnailInput:
    def __init__(self, node: StageNode) -> None:
        self._images: dict[float, Image | SharedImage] = {}
        node.input(Image, THUMBNAIL, self._add)

    def coloured(self, view: View, stamp: float) -> View:
        """The view with its frame's image, or as it is if none came. Any thread may ask."""
        image = self._images.get(stamp)
        colour = None if image is None else pixels_of(image, "rgb8")
        fits = colour is not None and colour.shape[:2] == view.depth.shape
        return replace(view, colour=colour) if fits else view

    def _add(self, image: Image | SharedImage) -> None:
        pixels_of(image, "rgb8")  # A bad image is refused here, and so costs no keyframe.
        self._images[stamp_of(image)] = image
        if len(self._images) > _KEPT:
            del self._images[next(iter(self._images))]
