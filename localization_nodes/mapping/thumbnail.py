"""A view's colour image as bytes: a small JPEG and its CRC-32."""

import struct
import zlib

import cv2
import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError

MAX_THUMBNAIL_BYTES = 2**16
_TARGET_BYTES = 5000
_QUALITIES = 85, 70, 50, 25, 10
_START_OF_IMAGE, _BASELINE_FRAME = b"\xff\xd8", 0xFFC0
_BEFORE_FRAME = 0xFFE0, 0xFFDB  # The JFIF header, and quantization tables.


def pack_thumbnail(colour: Array | None) -> bytes:
    """Empty for no image."""
    if colour is None:
        return b""
    image = cv2.cvtColor(colour, cv2.COLOR_RGB2BGR)
    for quality in _QUALITIES:
        options = [cv2.IMWRITE_JPEG_QUALITY, quality, cv2.IMWRITE_JPEG_OPTIMIZE, 1]
        jpeg = cv2.imencode(".jpg", image, options)[1].tobytes()
        if len(jpeg) <= _TARGET_BYTES:
            break
    return jpeg + struct.pack("<I", zlib.crc32(jpeg))


def unpack_thumbnail(record: bytes, width: int, height: int) -> Array | None:
    """RGB of the given size. Its header is checked first, so that no larger image is decoded."""
    if not record:
        return None
    jpeg = record[:-4]
    if len(record) > MAX_THUMBNAIL_BYTES or struct.pack("<I", zlib.crc32(jpeg)) != record[-4:]:
        raise InputError("a colour image's checksum is wrong")
    fits = _stated_size(jpeg) == (height, width)
    flags = cv2.IMREAD_COLOR | cv2.IMREAD_IGNORE_ORIENTATION
    image = cv2.imdecode(np.frombuffer(jpeg, np.uint8), flags) if fits else None
    if image is None:
        raise InputError("a colour image is not a JPEG of its view's size")
    return cv2.cvtColor(image, cv2.COLOR_BGR2RGB)


def _stated_size(jpeg: bytes) -> tuple[int, int] | None:
    offset = len(_START_OF_IMAGE)
    while jpeg.startswith(_START_OF_IMAGE) and offset + 9 <= len(jpeg):
        marker, length, _, height, width = struct.unpack_from(">HHBHH", jpeg, offset)
        if marker not in _BEFORE_FRAME:
            return (height, width) if marker == _BASELINE_FRAME else None
        offset += 2 + length
    return None
