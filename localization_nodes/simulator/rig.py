"""Simulated robots' cameras and where they sit."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from localization_nodes.depth.sensor import KINECT_1, KINECT_2, DepthSensor
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import BODY_FROM_OPTICAL, Pose
from localization_nodes.simulator.flaws import NO_FLAWS, RigFlaws

# A Pioneer 3-DX, in metres.
WHEEL_TRACK = 0.35
CASTER_OFFSET = 0.185


@dataclass(frozen=True)
class Rig:
    """`mount` is `base_from_optical`, and `rate` in hertz. Colour is registered to depth.

    `camera` and `mount` are what the drivers state; `flaws` says how the truth differs.
    """

    camera: Camera
    sensor: DepthSensor
    mount: Pose
    rate: float = 10.0
    colour: bool = False
    noisy: bool = True
    flaws: RigFlaws = NO_FLAWS

    def but(
        self,
        *,
        size: tuple[int, int] | None = None,
        rate: float | None = None,
        colour: bool | None = None,
        noisy: bool | None = None,
        flaws: RigFlaws | None = None,
    ) -> Rig:
        """The same rig with some things changed; `size` is (width, height)."""
        return replace(
            self,
            camera=self.camera.resized(*size) if size else self.camera,
            rate=self.rate if rate is None else rate,
            colour=self.colour if colour is None else colour,
            noisy=self.noisy if noisy is None else noisy,
            flaws=flaws or self.flaws,
        )


def tilted_mount(x: float, y: float, z: float, degrees_down: float) -> Pose:
    return Pose.from_euler((x, y, z), 0.0, math.radians(degrees_down), 0.0) @ BODY_FROM_OPTICAL


PIONEER = Rig(
    Camera(640, 480, 525.0, 525.0, 319.5, 239.5), KINECT_1, tilted_mount(0.12, 0.013, 1.21, 20.0)
)
PIONEER_KINECT_2 = Rig(Camera(512, 424, 365.0, 365.0, 255.5, 211.5), KINECT_2, PIONEER.mount)
GROUND_KINECT_2 = replace(PIONEER_KINECT_2, mount=tilted_mount(0.2, 0.0, 1.0, 40.0), colour=True)
