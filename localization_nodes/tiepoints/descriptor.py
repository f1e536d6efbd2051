"""A 256-bit descriptor that turns with the image.

Maps store descriptors, so the pattern and the blur that it is sampled at can never change.
"""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled, inlined
from localization_nodes.tiepoints.features import BINARY_BYTES

_SAMPLES = 128
_RADIUS = 15.0
# After the samples, a work array has their places and the four pixels around each.
_U, _V, _A, _B, _C, _D = range(_SAMPLES, 7 * _SAMPLES, _SAMPLES)


def _pattern() -> tuple[Array, Array]:
    """Points (2, n) on a sunflower spiral, and pairs of them a short way apart."""
    index = np.arange(_SAMPLES)
    radii, angles = _RADIUS * np.sqrt((index + 0.5) / _SAMPLES), index * math.pi * (3 - 5**0.5)
    points = np.column_stack((radii * np.cos(angles), radii * np.sin(angles)))
    pairs = [(i, i + step) for step in (5, 8, 34) for i in range(_SAMPLES - step)]
    pairs.sort(key=lambda pair: (sum(pair), pair))
    return np.array(points.T, np.float32, order="C"), np.array(pairs[: 8 * BINARY_BYTES], np.uint8)


_POINTS, _PAIRS = _pattern()


def describe(level: Array, positions: Array) -> Array:
    """Descriptors (n, 32) of positions (n, 2) in one level of a pyramid."""
    return _describe(level, np.ascontiguousarray(positions, np.float32), _POINTS, _PAIRS)


@inlined
def _sample(image: Array, x: float, y: float, angle: float, points: Array, work: Array) -> None:
    """Bilinear samples of the turned pattern, into the start of `work`.

    The border continues outwards. The reads have a loop of their own, so that the others vectorize.
    """
    height, width = image.shape
    single = np.float32
    cosine, sine = single(math.cos(angle)), single(math.sin(angle))
    left, right, bottom = single(0), single(width - 1.01), single(height - 1.01)
    for k in range(_SAMPLES):
        u, v = points[0, k], points[1, k]
        work[_U + k] = min(max(single(x) + cosine * u - sine * v, left), right)
        work[_V + k] = min(max(single(y) + sine * u + cosine * v, left), bottom)
    for k in range(_SAMPLES):
        column, row = np.uint32(work[_U + k]), np.uint32(work[_V + k])
        beside, below = np.uint32(column + 1), np.uint32(row + 1)
        work[_A + k], work[_B + k] = image[row, column], image[row, beside]
        work[_C + k], work[_D + k] = image[below, column], image[below, beside]
    for k in range(_SAMPLES):
        u, v = work[_U + k] - np.floor(work[_U + k]), work[_V + k] - np.floor(work[_V + k])
        a, b, c, d = work[_A + k], work[_B + k], work[_C + k], work[_D + k]
        upper, lower = a + u * (b - a), c + u * (d - c)
        work[k] = upper + v * (lower - upper)


@compiled
def _describe(image: Array, positions: Array, points: Array, pairs: Array) -> Array:
    descriptors = np.zeros((len(positions), BINARY_BYTES), np.uint8)
    values = np.empty(_D + _SAMPLES, np.float32)
    for i in range(len(positions)):
        x, y = float(positions[i, 0]), float(positions[i, 1])
        _sample(image, x, y, 0.0, points, values)
        mean, across, down = 0.0, 0.0, 0.0
        for k in range(_SAMPLES):
            mean += values[k] / _SAMPLES
        for k in range(_SAMPLES):
            weighted = (values[k] - mean) * (1.0 - k / _SAMPLES)
            across, down = across + weighted * points[0, k], down + weighted * points[1, k]
        _sample(image, x, y, math.atan2(down, across), points, values)
        for byte in range(BINARY_BYTES):
            bits = 0
            for bit in range(8):
                pair = 8 * byte + bit
                bits |= int(values[pairs[pair, 0]] > values[pairs[pair, 1]]) << bit
            descriptors[i, byte] = bits
    return descriptors
