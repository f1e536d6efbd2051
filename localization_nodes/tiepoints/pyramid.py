"""An image at several scales, and its noise."""

import itertools
import math

import cv2
import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled

BLUR = 1.6  # Of every level, in its own pixels.
_MIN_LEVELS = 5
_MIN_SIDE = 48
_MIN_EXTRA_LEVEL_SIDE = 110  # Large images get more levels, down to this side.
_NOISE_SAMPLES_ACROSS = 64


def pyramid(grey: Array) -> list[Array]:
    """Blurred float32 images, each smaller than the one before by the root of two."""
    sharp, levels = grey, list[Array]()
    height, width = grey.shape
    blur = BLUR
    for level in itertools.count():
        size = round(width / 2 ** (level / 2)), round(height / 2 ** (level / 2))
        if min(size) < (_MIN_SIDE if level < _MIN_LEVELS else _MIN_EXTRA_LEVEL_SIDE):
            break
        if levels:
            # Shrinking keeps half of the variance, and interpolation adds a little.
            sharp, blur = cv2.resize(levels[-1], size), math.sqrt((BLUR**2 - 1 / 6) / 2)
        kernel = cv2.getGaussianKernel(2 * math.ceil(2.5 * blur) + 1, blur)
        levels.append(cv2.sepFilter2D(sharp, cv2.CV_32F, kernel, kernel))
    return levels


def pixel_noise(grey: Array) -> float:
    """The deviation of a pixel, from a filter that is blind to ramps and to straight edges."""
    responses = _roughness(grey, max(min(grey.shape) // _NOISE_SAMPLES_ACROSS, 1))
    if not len(responses):
        return 0.0
    return float(np.partition(responses, len(responses) // 2)[len(responses) // 2]) / (6 * 0.6745)


@compiled
def _roughness(grey: Array, step: int) -> Array:
    height, width = grey.shape
    responses, count = np.empty((height // step + 1) * (width // step + 1)), 0
    for y in range(1, height - 1, step):
        for x in range(1, width - 1, step):
            total, level = 0.0, 0.0
            for row, weight in ((y - 1, 1.0), (y, -2.0), (y + 1, 1.0)):
                left, middle, right = grey[row, x - 1], grey[row, x], grey[row, x + 1]
                total += weight * (1.0 * left - 2.0 * middle + 1.0 * right)
                level += 1.0 * left + 1.0 * middle + 1.0 * right
            if 0.0 < level < 9 * 255.0:  # Blank borders and burnt-out areas hide the noise.
                responses[count] = abs(total)
                count += 1
    return responses[:count]
