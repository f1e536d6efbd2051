"""Wilson's run-length, variable-length (RVL) coding of 16-bit depth."""

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.errors import InputError
from localization_nodes.formats.image_file import Bytes, check_size

_MAX_SHIFT = 33


def decode_rvl(stream: Bytes, width: int, height: int) -> Array:
    check_size(width, height)
    words = np.frombuffer(stream, "<u4", len(stream) // 4).astype(np.uint32)
    pixels = np.zeros(width * height, np.uint16)
    if not _decode(words, pixels):
        raise InputError("the RVL depth image is truncated or damaged")
    return pixels.reshape(height, width)


@compiled
def _number(words: Array, position: int) -> tuple[int, int]:
    """The number at nibble `position` (-1 if it is cut off or too long), and the next position."""
    value, shift = 0, 0
    while position < 8 * len(words) and shift < _MAX_SHIFT:
        nibble = np.int64(words[position >> 3]) >> (28 - 4 * (position & 7))
        position += 1
        value |= int(nibble & 7) << shift
        if not nibble & 8:
            return value, position
        shift += 3
    return -1, position


@compiled
def _decode(words: Array, pixels: Array) -> bool:
    filled, position, previous = 0, int(np.int64(0)), 0
    while filled < len(pixels):
        zeros, position = _number(words, position)
        readings, position = _number(words, position)
        if zeros < 0 or readings < 0 or filled + zeros + readings > len(pixels):
            return False
        filled += zeros
        for _ in range(readings):
            zigzag, position = _number(words, position)
            if zigzag < 0:
                return False
            previous = (previous + ((zigzag >> 1) ^ -(zigzag & 1))) & 0xFFFF
            pixels[filled] = previous
            filled += 1
    return True
