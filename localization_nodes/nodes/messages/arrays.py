"""Images and tables of items as messages, bit for bit.

cv_bridge is avoided since it crashes under NumPy 2, and sensor_msgs_py since it cannot write a
cloud without points.
"""

import array
import sys
from dataclasses import dataclass

import numpy as np
from sensor_msgs.msg import CameraInfo, Image, PointCloud2, PointField
from std_msgs.msg import Header

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.formats.camera_file import distortion_model
from localization_nodes.formats.image_message import raw_pixels
from localization_nodes.geometry.camera import Camera

_IS_BIG_ENDIAN = sys.byteorder == "big"
_ENCODINGS = {"32FC1": ("f4", 1), "16UC1": ("u2", 1), "rgb8": ("u1", 3)}
# In the order of PointField's constants, which start at 1.
_FIELD_TYPES = ("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8")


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
    image.data = _octets(pixels)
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
    cloud = PointCloud2(header=header, height=1, width=len(items), is_dense=True)
    cloud.fields = [
        PointField(name=name, offset=offset, datatype=_FIELD_TYPES.index(kind.str[1:]) + 1, count=1)
        for name, (kind, offset, *_) in (items.dtype.fields or {}).items()
    ]
    cloud.is_bigendian = _IS_BIG_ENDIAN
    cloud.point_step, cloud.row_step = items.itemsize, items.nbytes
    cloud.data = _octets(np.ascontiguousarray(items))
    return cloud


def columns_of(cloud: PointCloud2, *names: str) -> Array:
    """The named fields of each point, as finite float64 (points, names)."""
    fields, count = {field.name: field for field in cloud.fields}, cloud.width * cloud.height
    if missing := [name for name in names if name not in fields]:
        raise InputError(f"the cloud lacks the fields {', '.join(missing)}")
    order = ">" if cloud.is_bigendian else "<"
    try:
        layout = {
            "names": names,
            "formats": [order + _FIELD_TYPES[fields[name].datatype - 1] for name in names],
            "offsets": [fields[name].offset for name in names],
            "itemsize": cloud.point_step,
        }
        items: Array = np.frombuffer(cloud.data, np.dtype(layout), count)  # type: ignore[call-overload]
    except (IndexError, OverflowError, ValueError):
        raise InputError("the cloud is truncated or malformed") from None
    columns = np.column_stack([items[name].astype(float) for name in names])
    if not np.isfinite(columns).all():
        raise InputError("the cloud holds NaN or infinity")
    return columns


def _octets(values: Array) -> "array.array[int]":
    """rclpy takes this type as it is, but checks any other one byte by byte."""
    octets = array.array("B")
    octets.frombytes(values.reshape(-1).view(np.uint8).data)
    return octets
