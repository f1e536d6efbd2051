"""The frame that ingestion hands to every later stage."""

from dataclasses import dataclass

from localization_nodes.arrays import Array
from localization_nodes.depth.sensor import KINECT_1, DepthSensor
from localization_nodes.geometry.camera import Camera


@dataclass(frozen=True, eq=False, slots=True)
class DepthFrame:
    """A rectified depth image and the colour image nearest to it in time.

    `depth` is C-ordered float32 (height, width): z in metres, 0 where there is no reading.
    `camera` describes it and has no distortion. `colour` is uint8 RGB of the same size, or None.
    """

    stamp: float
    depth: Array
    camera: Camera
    sensor: DepthSensor = KINECT_1
    colour: Array | None = None
    colour_stamp: float | None = None
