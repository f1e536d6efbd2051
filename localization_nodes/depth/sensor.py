"""Noise and range of the supported depth cameras."""

from dataclasses import dataclass
from typing import TypeVar

from localization_nodes.arrays import Array

Depth = TypeVar("Depth", float, Array)


@dataclass(frozen=True, slots=True)
class DepthSensor:
    """One pixel's depth deviation is `constant + linear z + quadratic z^2` metres."""

    name: str
    min_range: float
    max_range: float
    constant: float
    linear: float
    quadratic: float

    def deviation(self, depth: Depth) -> Depth:
        return self.constant + depth * (self.linear + depth * self.quadratic)


# Structured light measures disparity, so its error grows with the square of the range: half a
# step of 1/8 pixel is 1.425 mm at 1 m. Time of flight grows about linearly.
KINECT_1 = DepthSensor("kinect1", 0.35, 8.0, 0.0005, 0.0, 0.001425)
KINECT_2 = DepthSensor("kinect2", 0.25, 8.0, 0.001, 0.001, 0.0002)
REALSENSE = DepthSensor("realsense", 0.15, 6.0, 0.0005, 0.0, 0.004)

SENSORS = {sensor.name: sensor for sensor in (KINECT_1, KINECT_2, REALSENSE)}
