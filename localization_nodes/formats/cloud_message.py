"""Depth, colour and intrinsics of an organized PointCloud2, with z forward or with x forward."""

from typing import Any

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.formats.depth_file import to_metres
from localization_nodes.formats.image_file import check_size
from localization_nodes.geometry.camera import Camera

_FLOATS = {7: "f4", 8: "f8"}
_MIN_POINTS = 50
_MAX_PIXEL_ERROR = 1.0
_SAMPLING_STEP = 16
_MIN_COLUMN_CORRELATION = 0.99  # It is 1 for a pinhole, and a little less with distortion.


def is_cloud(message: Any) -> bool:
    return hasattr(message, "point_step")


def cloud_depth(cloud: Any) -> Array:
    return to_metres(_field(cloud, "x" if _is_x_forward(cloud) else "z"), 1.0)


def cloud_colour(cloud: Any) -> Array | None:
    """uint8 RGB, if the points have colours."""
    name = next((field.name for field in cloud.fields if field.name in ("rgb", "rgba")), None)
    if name is None:
        return None
    packed = _field(cloud, name, "u4")
    return np.dstack([(packed >> shift).astype(np.uint8) for shift in (16, 8, 0)])


def cloud_camera(cloud: Any) -> Camera:
    """The pinhole camera that puts each point on its own pixel."""
    x, y, z = (_field(cloud, name) for name in "xyz")
    if _is_x_forward(cloud):
        x, y, z = -y, -z, x
    with np.errstate(invalid="ignore"):
        rows, columns = np.nonzero(np.isfinite(x + y + z) & (z > 0))
    lines = []
    for pixels, across in ((columns, x), (rows, y)):
        slopes = across[rows, columns].astype(float) / z[rows, columns]
        if len(pixels) < _MIN_POINTS or not np.ptp(pixels) or not np.ptp(slopes):
            raise InputError(
                "the camera info is missing, and the cloud has too few valid points to find it from"
            )
        focal, centre = np.polyfit(slopes, pixels, 1)
        if focal <= 0 or np.std(focal * slopes + centre - pixels) > _MAX_PIXEL_ERROR:
            raise InputError(
                "the camera info is missing, and the cloud is not a pinhole view in an optical "
                "frame (z forward) or with x forward; use the depth image and its camera info"
            )
        lines.append((float(focal), float(centre)))
    (fx, cx), (fy, cy) = lines
    return Camera(int(cloud.width), int(cloud.height), fx, fy, cx, cy)


def _is_x_forward(cloud: Any) -> bool:
    """Gazebo's and the ZED's axes, whatever the frame's name: -y / x then follows the column."""
    if not {"x", "y"} <= {field.name for field in cloud.fields}:
        return False
    for step in (_SAMPLING_STEP, 1):
        x, y = (_field(cloud, name)[::step, ::step].astype(float) for name in "xy")
        rows, columns = np.nonzero(np.isfinite(x) & np.isfinite(y) & (x != 0))
        if len(rows) >= _MIN_POINTS:
            break
    x, y = x[rows, columns], y[rows, columns]
    if not len(x) or x.min() < 0 or not np.ptp(columns) or not np.ptp(y / x):
        return False
    return bool(np.corrcoef(-y / x, columns)[0, 1] > _MIN_COLUMN_CORRELATION)


def _field(cloud: Any, name: str, element: str | None = None) -> Array:
    width, height, point_step = int(cloud.width), int(cloud.height), int(cloud.point_step)
    check_size(width, height)
    if height == 1:
        raise InputError("the cloud is not organized (its height is 1); use the depth image")
    field = next((field for field in cloud.fields if field.name == name), None)
    if field is None or not (element := element or _FLOATS.get(field.datatype)):
        raise InputError(f"the cloud has no floating-point field '{name}'")
    dtype = np.dtype((">" if cloud.is_bigendian else "<") + element)
    row_step = max(int(cloud.row_step), width * point_step)
    needed = row_step * (height - 1) + width * point_step
    if field.offset + dtype.itemsize > point_step or len(cloud.data) < needed:
        raise InputError(
            f"the cloud is truncated or malformed: {len(cloud.data)} bytes cannot hold "
            f"{width}x{height} points of {point_step} bytes"
        )
    return np.ndarray((height, width), dtype, cloud.data, field.offset, (row_step, point_step))
