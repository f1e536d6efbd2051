"""Noise images at no cost per frame: random windows on one larger field."""

import cv2
import numpy as np

from localization_nodes.arrays import Array

_MARGIN = 512


def smooth_noise(random: np.random.Generator, height: int, width: int, blur: float) -> Array:
    """Float32 with unit variance, correlated over `blur` pixels."""
    border = int(4 * blur) + 1
    field = random.standard_normal((height + 2 * border, width + 2 * border), np.float32)
    if blur > 0.0:
        field = cv2.GaussianBlur(field, (0, 0), blur)
    field = field[border:-border, border:-border]
    return np.asarray((field - field.mean()) / max(field.std(), 1e-9), np.float32)


class NoiseField:
    def __init__(self, random: np.random.Generator, height: int, width: int, blur: float) -> None:
        self.values = smooth_noise(random, height + _MARGIN, width + _MARGIN, blur)

    @staticmethod
    def windows(random: np.random.Generator, count: int) -> Array:
        """The top-left (row, column) of `count` windows of the image's size."""
        return random.integers(0, _MARGIN, (count, 2))
