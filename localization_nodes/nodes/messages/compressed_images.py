"""Frames for a network, in the formats of `image_transport`."""

import array
import struct

import cv2
import numpy as np
from sensor_msgs.msg import CompressedImage
from std_msgs.msg import Header

from localization_nodes.arrays import Array
from localization_nodes.formats.rvl import encode_rvl

_JPEG = (cv2.IMWRITE_JPEG_QUALITY, 90)


def to_compressed_depth(header: Header, metres: Array) -> CompressedImage:
    """In whole millimetres. RVL takes a fraction of the time of PNG."""
    height, width = metres.shape
    stream = encode_rvl(np.rint(metres * np.float32(1000.0)).astype(np.uint16))
    data = struct.pack("<12xII", width, height) + stream
    return _message(header, "16UC1; compressedDepth rvl", data)


def to_compressed_colour(header: Header, rgb: Array) -> CompressedImage:
    jpeg = cv2.imencode(".jpg", cv2.cvtColor(rgb, cv2.COLOR_RGB2BGR), _JPEG)[1]
    return _message(header, "rgb8; jpeg compressed bgr8", jpeg.tobytes())


def _message(header: Header, form: str, data: bytes) -> CompressedImage:
    message = CompressedImage(header=header, format=form)
    message.data = array.array("B", data)
    return message
