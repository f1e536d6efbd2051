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


def encode_rvl(pixels: Array) -> bytes:
    readings = np.require(pixels, np.uint16, ["C", "W", "A"]).reshape(-1)
    # At worst a pixel takes six nibbles, and the two counts before it one each.
    words = np.zeros(len(readings) + 3, np.uint32)
    return words[: _encode(readings, words)].astype("<u4").tobytes()


@compiled
def _put(words: Array, position: int, value: int) -> int:
    """Writes `value` at nibble `position`, and returns the next position."""
    while True:
        nibble, value = value & 7, value >> 3
        words[position >> 3] |= (nibble | (8 if value else 0)) << (28 - 4 * (position & 7))
        position += 1
        if not value:
            return position


@compiled
def _encode(pixels: Array, words: Array) -> int:
    """Returns the number of words used."""
    index, position, previous = 0, int(np.int64(0)), 0
    while index < len(pixels):
        start = index
        while start < len(pixels) and not pixels[start]:
            start += 1
        end = start
        while end < len(pixels) and pixels[end]:
            end += 1
        position = _put(words, _put(words, position, start - index), end - start)
        for reading in pixels[start:end]:
            change, previous = int(np.int64(reading)) - previous, int(np.int64(reading))
            position = _put(words, position, (change << 1) ^ (change >> 63))
        index = end
    return (position + 7) >> 3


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
