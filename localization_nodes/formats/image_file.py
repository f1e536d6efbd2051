"""Encoded pictures (PNG, JPEG, TIFF, ...), from a file or from memory."""

import struct
from pathlib import Path

import cv2
import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError

MAX_PIXELS = 64_000_000
PNG_START = b"\x89PNG\r\n\x1a\n"
JPEG_START = b"\xff\xd8\xff"

Bytes = bytes | memoryview


def check_size(width: int, height: int) -> None:
    if width <= 0 or height <= 0:
        raise InputError(f"the image is empty ({width}x{height})")
    if width * height > MAX_PIXELS:
        raise InputError(f"the image is {width}x{height}, over the limit of {MAX_PIXELS} pixels")


def decode_image(data: Bytes, flags: int = cv2.IMREAD_UNCHANGED) -> Array:
    """Pixels as OpenCV gives them. PNG and JPEG are measured before they are unpacked."""
    if data[:8] == PNG_START and len(data) >= 24:
        check_size(*struct.unpack_from(">II", data, 16))
        # libpng would print its own complaint.
        if b"IEND" not in bytes(data[-4096:]):
            raise InputError("the PNG image is truncated")
    elif data[:3] == JPEG_START:
        _check_jpeg_size(data)
    try:
        image = cv2.imdecode(np.frombuffer(data, np.uint8), flags) if len(data) else None
    except cv2.error:
        image = None
    if image is None:
        raise InputError("the image is truncated, damaged or of an unknown format")
    check_size(image.shape[1], image.shape[0])
    return image


def decode_colour(data: Bytes) -> Array:
    """uint8 RGB, as stored: a calibration knows nothing of EXIF rotation."""
    image = decode_image(data, cv2.IMREAD_COLOR | cv2.IMREAD_IGNORE_ORIENTATION)
    return cv2.cvtColor(image, cv2.COLOR_BGR2RGB)


def read_colour(path: Path) -> Array:
    try:
        return decode_colour(read_bytes(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}") from None


def _check_jpeg_size(data: Bytes) -> None:
    position = 2
    while position + 9 <= len(data) and data[position] == 0xFF:
        marker, length, _, height, width = struct.unpack_from(">BHBHH", data, position + 1)
        if 0xC0 <= marker <= 0xCF and marker not in (0xC4, 0xC8, 0xCC):
            check_size(width, height)
            return
        position += 1 if marker == 0xFF else 2 + length
