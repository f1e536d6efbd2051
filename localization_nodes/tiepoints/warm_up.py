"""Made-up frames that take tie points through all of their compiled code."""

import cv2
import numpy as np

from localization_nodes.depth.frame import DepthFrame
from localization_nodes.geometry.camera import Camera

_CAMERA = Camera(240, 180, 200.0, 200.0, 119.5, 89.5)
STEP = 0.06  # Metres to the right between frames.


def textured_frames() -> list[DepthFrame]:
    """The camera slides past a spotted wall whose lower half is nearer."""
    spots = np.random.default_rng(0).integers(0, 256, (36, 64), dtype=np.uint8)
    wall = cv2.resize(spots, (320, 180), interpolation=cv2.INTER_CUBIC)
    depth = np.full((180, 240), 2.0, np.float32)
    depth[90:] = 1.0
    frames = []
    for index in range(3):
        grey = np.vstack((wall[:90, 6 * index :][:, :240], wall[90:, 12 * index :][:, :240]))
        colour = cv2.cvtColor(grey, cv2.COLOR_GRAY2RGB)
        frames.append(DepthFrame(1.0 + 0.1 * index, depth, _CAMERA, colour=colour))
    return frames
