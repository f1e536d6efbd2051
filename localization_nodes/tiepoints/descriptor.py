"""A 256-bit descriptor that turns with the image.

Maps store descriptors, so the pattern and the blur that it is sampled at can never change.
"""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.tiepoints.features import BINARY_BYTES

_SAMPLES = 128
_RADIUS = 15.0


def _pattern() -> tuple[Array, Array]:
    """Points on a sunflower spiral, and pairs of them a short way apart."""
    index = np.arange(_SAMPLES)
    radii, angles = _RADIUS * np.sqrt((index + 0.5) / _SAMPLES), index * math.pi * (3 - 5**0.5)
    points = np.column_stack((radii * np.cos(angles), radii * np.sin(angles)))
    pairs = [(i, i + step) for step in (5, 8, 34) for i in range(_SAMPLES - step)]
    pairs.sort(key=lambda pair: (sum(pair), pair))
    return points.astype(np.float32), np.array(pairs[: 8 * BINARY_BYTES], np.uint8)


_POINTS, _PAIRS = _pattern()


def describe(level: Array, positions: Array) -> Array:
    """Descriptors (n, 32) of positions (n, 2) in one level of a pyramid."""
    return _describe(level, np.ascontiguousarray(positions, np.float32), _POINTS, _PAIRS)


@compiled
def _sample(image: Array, x: float, y: float, angle: float, points: Array, values: Array) -> None:
    """Bilinear samples of the turned pattern. The border continues outwards."""
    height, width = image.shape
    cosine, sine = math.cos(angle), math.sin(angle)
    for k in range(len(points)):
        u = min(max(x + cosine * points[k, 0] - sine * points[k, 1], 0.0), width - 1.001)
        v = min(max(y + sine * points[k, 0] + cosine * points[k, 1], 0.0), height - 1.001)
        column, row = int(u), int(v)
        u, v = u - column, v - row
        upper = image[row, column] + u * (image[row, column + 1] - image[row, column])
        lower = image[row + 1, column] + u * (image[row + 1, column + 1] - image[row + 1, column])
        values[k] = upper + v * (lower - upper)


@compiled
def _describe(image: Array, positions: Array, points: Array, pairs: Array) -> Array:
    descriptors = np.zeros((len(positions), BINARY_BYTES), np.uint8)
    values = np.empty(_SAMPLES)
    for i in range(len(positions)):
        x, y = float(positions[i, 0]), float(positions[i, 1])
        _sample(image, x, y, 0.0, points, values)
        mean, across, down = 0.0, 0.0, 0.0
        for k in range(_SAMPLES):
            mean += values[k] / _SAMPLES
        for k in range(_SAMPLES):
            weighted = (values[k] - mean) * (1.0 - k / _SAMPLES)
            across, down = across + weighted * points[k, 0], down + weighted * points[k, 1]
        _sample(image, x, y, math.atan2(down, across), points, values)
        for bit in range(len(pairs)):
            brighter = values[pairs[bit, 0]] > values[pairs[bit, 1]]
            descriptors[i, bit >> 3] |= int(brighter) << (bit & 7)
    return descriptors
