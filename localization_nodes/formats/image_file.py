"""Encoded pictures (PNG, JPEG, TIFF, ...), from a file or from memory."""

import io
import struct
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError

MAX_PIXELS = 64_000_000
PNG_START = b"\x89PNG\r\n\x1a\n"
JPEG_START = b"\xff\xd8\xff"
_OTHER_FORMATS = ("JPEG", "TIFF", "BMP", "PPM", "WEBP")
_UNREADABLE_MESSAGE = "the image is truncated, damaged or of an unknown format"

Bytes = bytes | memoryview


def check_size(width: int, height: int) -> None:
    if width <= 0 or height <= 0:
        raise InputError(f"the image is empty ({width}x{height})")
    if width * height > MAX_PIXELS:
        raise InputError(f"the image is {width}x{height}, over the limit of {MAX_PIXELS} pixels")


def decode_image(data: Bytes, flags: int = cv2.IMREAD_UNCHANGED) -> Array:
    """Pixels as OpenCV gives them. The image is measured before it is unpacked."""
    check_size(*_stated_size(data))
    try:
        image = cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    except cv2.error:
        image = None
    if image is None:
        raise InputError(_UNREADABLE_MESSAGE)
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


def _stated_size(data: Bytes) -> tuple[int, int]:
    if data[:8] == PNG_START and len(data) >= 24:
        # libpng would print its own complaint.
        if b"IEND" not in bytes(data[-4096:]):
            raise InputError("the PNG image is truncated")
        return struct.unpack_from(">II", data, 16)
    try:
        with Image.open(io.BytesIO(data), formats=_OTHER_FORMATS) as header:
            return header.size
    except Image.DecompressionBombError:
        raise InputError(f"the image is over the limit of {MAX_PIXELS} pixels") from None
    except (OSError, ValueError, OverflowError):
        raise InputError(_UNREADABLE_MESSAGE) from None
