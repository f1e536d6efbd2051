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
    flat, single = image.reshape(-1), np.float32
    cosine, sine = single(math.cos(angle)), single(math.sin(angle))
    left, right, bottom = single(0), single(width - 1.01), single(height - 1.01)
    for k in range(_SAMPLES):
        u = min(max(single(x) + cosine * points[k, 0] - sine * points[k, 1], left), right)
        v = min(max(single(y) + sine * points[k, 0] + cosine * points[k, 1], left), bottom)
        column, row = np.int32(u), np.int32(v)
        u, v = u - single(column), v - single(row)
        at = row * width + column
        a, b = flat[np.uint32(at)], flat[np.uint32(at + 1)]
        c, d = flat[np.uint32(at + width)], flat[np.uint32(at + width + 1)]
        upper, lower = a + u * (b - a), c + u * (d - c)
        values[k] = upper + v * (lower - upper)


@compiled
def _describe(image: Array, positions: Array, points: Array, pairs: Array) -> Array:
    descriptors = np.zeros((len(positions), BINARY_BYTES), np.uint8)
    values = np.empty(_SAMPLES, np.float32)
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
        for byte in range(BINARY_BYTES):
            bits = 0
            for bit in range(8):
                pair = 8 * byte + bit
                bits |= int(values[pairs[pair, 0]] > values[pairs[pair, 1]]) << bit
            descriptors[i, byte] = bits
    return descriptors
