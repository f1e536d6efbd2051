"""From a depth frame to its planar segments."""

from localization_nodes.depth.frame import DepthFrame
from localization_nodes.planes.borders import label_pixels
from localization_nodes.planes.cells import Cells
from localization_nodes.planes.description import describe
from localization_nodes.planes.merging import merge
from localization_nodes.planes.moments import inverse_depth
from localization_nodes.planes.segments import Segmentation
from localization_nodes.settings.planes import PlaneSettings

# The smallest segment, in cells: 384 pixels of a 640x480 image.
_FEWEST_CELLS = 6


class PlaneSegmentation:
    """Keeps nothing from one frame to the next."""

    def __init__(self, settings: PlaneSettings) -> None:
        self._settings = settings

    def process(self, frame: DepthFrame) -> Segmentation:
        inverse = inverse_depth(frame.depth)
        cells = Cells.of(inverse, frame.sensor)
        fewest = _FEWEST_CELLS * cells.side**2
        regions, moments = merge(
            cells.moments, cells.links(), cells.noise, inverse.size, fewest / 2
        )
        labels = label_pixels(inverse, cells, regions, moments)
        return describe(inverse, labels, len(moments) - 1, frame.camera, frame.sensor, fewest)
