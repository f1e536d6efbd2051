"""From a depth frame to its planar segments."""

from localization_nodes.arrays import Array
from localization_nodes.depth.frame import DepthFrame
from localization_nodes.planes.borders import label_pixels
from localization_nodes.planes.cells import Cells
from localization_nodes.planes.description import fit_segments
from localization_nodes.planes.merging import merge
from localization_nodes.planes.segments import Segmentation
from localization_nodes.settings.planes import PlaneSettings

# Cells have 64 pixels at 640x480. A region still grows when its border is refined.
_MIN_REGION_CELLS = 3
_MIN_SEGMENT_CELLS = 6


class PlaneSegmentation:
    """Keeps nothing from one frame to the next."""

    def __init__(self, settings: PlaneSettings) -> None:
        self._label = _by_grid if settings.method == "grid" else _by_triangles

    def process(self, frame: DepthFrame) -> Segmentation:
        cells = Cells.of(frame.depth, frame.sensor)
        labels = self._label(cells, frame.depth.size, _MIN_REGION_CELLS * cells.side**2)
        return fit_segments(frame, cells, labels, _MIN_SEGMENT_CELLS * cells.side**2)


def _by_grid(cells: Cells, pixels: int, min_pixels: float) -> Array:
    regions, moments = merge(cells.moments, cells.links(), cells.noise, pixels, min_pixels)
    return label_pixels(cells, regions, moments)


def _by_triangles(cells: Cells, pixels: int, min_pixels: float) -> Array:
    # SciPy's spatial package is slow to load, and the grid does without it.
    from localization_nodes.planes.triangles import label_triangles

    return label_triangles(cells, pixels, min_pixels)
