"""Images and tables of items as messages, bit for bit."""

import array
import sys
from dataclasses import dataclass

import numpy as np
from sensor_msgs.msg import CameraInfo, Image, PointCloud2, PointField
from sensor_msgs_py import point_cloud2
from std_msgs.msg import Header

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.formats.camera_file import distortion_model
from localization_nodes.formats.image_message import raw_pixels
from localization_nodes.geometry.camera import Camera

_IS_BIG_ENDIAN = sys.byteorder == "big"
_ENCODINGS = {"32FC1": ("f4", 1), "16UC1": ("u2", 1), "rgb8": ("u1", 3)}
_FIELD_TYPES = {"u4": PointField.UINT32, "f4": PointField.FLOAT32, "f8": PointField.FLOAT64}


@dataclass(frozen=True, eq=False, slots=True)
class SharedImage:
    """An `Image` that an `Output` builds only if another process wants it, since that copies."""

    header: Header
    pixels: Array
    encoding: str

    def to_message(self) -> Image:
        return to_image(self.header, self.pixels, self.encoding)


def to_image(header: Header, pixels: Array, encoding: str) -> Image:
    pixels = np.ascontiguousarray(pixels, _ENCODINGS[encoding][0])
    height, width = pixels.shape[:2]
    image = Image(header=header, height=height, width=width, encoding=encoding)
    image.is_bigendian, image.step = int(_IS_BIG_ENDIAN), pixels.nbytes // height
    # rclpy takes this type as it is, but checks any other one byte by byte.
    image.data = array.array("B")
    image.data.frombytes(pixels.reshape(-1).view(np.uint8).data)
    return image


def pixels_of(image: Image | SharedImage, encoding: str) -> Array:
    """C-ordered pixels that share the message's memory where they can; do not write to them."""
    if image.encoding != encoding:
        raise InputError(f"the image is {image.encoding or 'without encoding'}, not {encoding}")
    element, channels = _ENCODINGS[encoding]
    is_shared = isinstance(image, SharedImage)
    pixels = image.pixels if is_shared else raw_pixels(image, element, channels)
    return np.require(pixels, element, ["C", "W", "A"])


def to_camera_info(header: Header, camera: Camera) -> CameraInfo:
    info = CameraInfo(header=header, width=int(camera.width), height=int(camera.height))
    info.distortion_model, info.d = distortion_model(camera)
    info.k, info.r = camera.matrix.ravel(), np.eye(3).ravel()
    info.p = (camera.matrix @ np.eye(3, 4)).ravel()
    return info


def to_cloud(header: Header, items: Array) -> PointCloud2:
    """One point for each row of a structured array of scalars."""
    fields = [
        PointField(name=name, offset=offset, datatype=_FIELD_TYPES[kind.str[1:]], count=1)
        for name, (kind, offset, *_) in (items.dtype.fields or {}).items()
    ]
    cloud = point_cloud2.create_cloud(header, fields, np.ascontiguousarray(items))
    cloud.is_dense = True
    return cloud


def columns_of(cloud: PointCloud2, *names: str) -> Array:
    """The named fields of each point, as finite float64 (points, names)."""
    present = {field.name for field in cloud.fields}
    if missing := [name for name in names if name not in present]:
        raise InputError(f"the cloud lacks the fields {', '.join(missing)}")
    if any(field.count != 1 for field in cloud.fields):  # Reading takes time quadratic in it.
        raise InputError("the cloud has a field that is not a single number")
    try:
        items = point_cloud2.read_points(cloud)
    except (AssertionError, KeyError, OverflowError, TypeError, ValueError):
        raise InputError("the cloud is truncated or malformed") from None
    columns = np.column_stack([items[name].astype(float) for name in names])
    if not np.isfinite(columns).all():
        raise InputError("the cloud holds NaN or infinity")
    return columns
