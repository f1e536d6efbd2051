"""From frames to planes."""

from sensor_msgs.msg import Image, PointCloud2

from localization_nodes.nodes.display.planes import PlaneDisplay
from localization_nodes.nodes.messages.arrays import SharedImage
from localization_nodes.nodes.messages.planes import to_planes
from localization_nodes.nodes.runtime.process import run
from localization_nodes.nodes.runtime.stage_node import StageNode
from localization_nodes.nodes.synchronization.frames import (
    LABELS,
    PLANES,
    FrameInput,
    FrameMessages,
)
from localization_nodes.stages.plane_segmentation import PlaneSegmentation


class PlaneSegmentationNode(StageNode):
    def __init__(self) -> None:
        super().__init__("plane_segmentation", groups=["planes"])
        self._stage = PlaneSegmentation(self.settings.planes)
        self._planes = self.output(PointCloud2, PLANES)
        self._labels = self.output(Image, LABELS)
        self._display = PlaneDisplay(self, f"{PLANES}/markers")
        FrameInput(self, self.worker("frame", self._segment).submit)

    def _segment(self, messages: FrameMessages) -> None:
        frame, header = messages.frame(), messages.header
        found = self._stage.process(frame)
        if self._planes.is_wanted:
            self._planes.publish(to_planes(header, found.segments))
        if self._labels.is_wanted:
            self._labels.publish(SharedImage(header, found.labels, "16UC1"))
        self._display.show(header, frame, found)
        self.status.values["planes"] = len(found.segments)


def main() -> int:
    return run(PlaneSegmentationNode)
