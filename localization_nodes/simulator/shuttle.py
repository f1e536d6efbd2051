"""The runs of the world-frame EKF chapter: a robot that shuttles before three points."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.monocular.textbook import FOCAL, image_of

# Millimetres: forward, left, up.
POINTS = np.array([[700.0, 100, 40], [850, 80, -80], [900, 90, 50]])
FIRST_GUESSES = POINTS * 150.0 / np.abs(POINTS[:, 2:])
HALF_WIDTH = 320.0  # Pixels. Chosen with the focal length, since the chapter states neither.
RATE = 10
_STEP = 4.0
_DEVIATION = math.sqrt(0.1)  # Of a pixel, and of a step in millimetres.


class ShuttleStep(NamedTuple):
    """What the wheels report, the image after that, and the true (x, y, heading)."""

    distance: float
    turn: float
    pixels: Array
    truth: Array


def shuttle(seconds: float, seed: int = 0, weaving: bool = False) -> Iterator[ShuttleStep]:
    """The first step stands still. With `weaving` the robot also turns, and reverses every 12 s."""
    random, pose, way = np.random.default_rng(seed), np.zeros(3), 1.0
    distance = turn = 0.0
    for tick in range(round(seconds * RATE) + 1):
        pixels = image_of(pose, POINTS, FOCAL)
        slip = random.normal(0.0, _DEVIATION) * (tick > 0)
        yield ShuttleStep(distance + slip, turn, random.normal(pixels, _DEVIATION), pose)
        if weaving:
            way = -1.0 if tick // (12 * RATE) % 2 else 1.0
            turn = 0.02 * math.sin(0.1 * math.pi * tick / RATE) / RATE
        elif np.abs(pixels).max() >= HALF_WIDTH or pose[0] <= 0.0:
            way = 1.0 if pose[0] <= 0.0 else -1.0
        distance = way * _STEP
        pose = pose + np.array([distance * math.cos(pose[2]), distance * math.sin(pose[2]), turn])
