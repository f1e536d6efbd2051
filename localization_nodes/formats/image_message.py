"""Pixels of ROS image messages. Messages from rclpy and from rosbags serve alike."""

import struct
from typing import Any

import cv2
import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.formats.cloud_message import cloud_depth, is_cloud
from localization_nodes.formats.depth_file import decode_depth, to_metres
from localization_nodes.formats.image_file import PNG_START, check_size, decode_colour, decode_image
from localization_nodes.formats.rvl import decode_rvl

DEPTH_ENCODINGS = {"16UC1": "u2", "mono16": "u2", "32FC1": "f4", "64FC1": "f8"}

# Channels, and the conversion to RGB. OpenCV names a Bayer pattern by its second row.
COLOUR_ENCODINGS = {
    "rgb8": (3, None),
    "bgr8": (3, cv2.COLOR_BGR2RGB),
    "8UC3": (3, cv2.COLOR_BGR2RGB),
    "rgba8": (4, cv2.COLOR_RGBA2RGB),
    "bgra8": (4, cv2.COLOR_BGRA2RGB),
    "8UC4": (4, cv2.COLOR_BGRA2RGB),
    "mono8": (1, cv2.COLOR_GRAY2RGB),
    "8UC1": (1, cv2.COLOR_GRAY2RGB),
    "bayer_rggb8": (1, cv2.COLOR_BayerBG2RGB),
    "bayer_bggr8": (1, cv2.COLOR_BayerRG2RGB),
    "bayer_gbrg8": (1, cv2.COLOR_BayerGR2RGB),
    "bayer_grbg8": (1, cv2.COLOR_BayerGB2RGB),
    "yuv422": (2, cv2.COLOR_YUV2RGB_UYVY),
    "uyvy": (2, cv2.COLOR_YUV2RGB_UYVY),
    "yuv422_yuy2": (2, cv2.COLOR_YUV2RGB_YUY2),
    "yuyv": (2, cv2.COLOR_YUV2RGB_YUY2),
}

_CONFIG_BYTES = 12


def encoding_of(message: Any) -> str:
    """An Image's encoding, or the one that a CompressedImage says it was made from."""
    text = message.format if is_compressed(message) else message.encoding
    return str(text).partition(";")[0].strip()


def is_compressed(message: Any) -> bool:
    return hasattr(message, "format")


def depth_from_message(message: Any, scale: float = 1000.0) -> Array:
    """float32 metres, 0 for no reading, from an Image, a CompressedImage or an organized cloud."""
    if is_cloud(message):
        return cloud_depth(message)
    if is_compressed(message):
        if "compressedDepth" in message.format:
            return _compressed_depth(message, scale)
        return decode_depth(memoryview(message.data), scale)
    if message.encoding not in DEPTH_ENCODINGS:
        raise InputError(
            f"the encoding '{message.encoding}' is not depth; expected 16UC1, mono16 or 32FC1"
        )
    return to_metres(raw_pixels(message, DEPTH_ENCODINGS[message.encoding]), scale)


def colour_from_message(message: Any) -> Array:
    """uint8 RGB from an Image or a CompressedImage."""
    channels, conversion = COLOUR_ENCODINGS.get(encoding := encoding_of(message), (0, None))
    if is_compressed(message) and not encoding.startswith("bayer"):
        return decode_colour(memoryview(message.data))
    if not channels:
        raise InputError(f"the colour encoding '{encoding}' is not supported; use rgb8 or bgr8")
    if is_compressed(message):
        pixels = decode_image(memoryview(message.data), cv2.IMREAD_GRAYSCALE)
    else:
        pixels = raw_pixels(message, "u1", channels)
    try:
        return pixels.copy() if conversion is None else cv2.cvtColor(pixels, conversion)
    except cv2.error:
        raise InputError(f"a {encoding} image cannot be of size {pixels.shape[1::-1]}") from None


def raw_pixels(message: Any, element: str, channels: int = 1) -> Array:
    """A view of an Image's pixels without the row padding, in the message's byte order."""
    width, height, step = int(message.width), int(message.height), int(message.step)
    check_size(width, height)
    dtype = np.dtype((">" if message.is_bigendian else "<") + element)
    pixel_bytes = channels * dtype.itemsize
    step = step or width * pixel_bytes
    if step < width * pixel_bytes or len(message.data) < step * (height - 1) + width * pixel_bytes:
        raise InputError(
            f"the image is truncated or malformed: {len(message.data)} bytes in rows of {step} "
            f"cannot hold {width}x{height} pixels of {message.encoding}"
        )
    strides = (step, pixel_bytes, dtype.itemsize)
    pixels: Array = np.ndarray((height, width, channels), dtype, message.data, strides=strides)
    return pixels[:, :, 0] if channels == 1 else pixels


def _compressed_depth(message: Any, scale: float) -> Array:
    """A 12-byte header, then PNG or RVL. Float depth is stored as quantized inverse depth."""
    data = memoryview(message.data)
    if data[:8] == PNG_START:
        return decode_depth(data, scale)
    payload = data[_CONFIG_BYTES:]
    if len(payload) < 8:
        raise InputError("the compressedDepth image is truncated")
    if "rvl" in message.format:
        pixels = decode_rvl(payload[8:], *struct.unpack_from("<II", payload))
    else:
        pixels = decode_image(payload)
    if encoding_of(message) != "32FC1" or pixels.dtype != np.uint16:
        return to_metres(pixels, scale)
    numerator, offset = np.frombuffer(data, "<f4", 2, 4)
    with np.errstate(all="ignore"):
        metres = numerator / (pixels.astype(np.float32) - offset)
    metres[pixels == 0] = 0
    return to_metres(metres, scale)
