"""As Jazzy's: it asserts where it could raise, and swaps foreign bytes in the message itself."""

import array
import sys

import numpy as np
from sensor_msgs.msg import PointCloud2

_KINDS = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"), start=1))


def dtype_from_fields(fields, point_step=None):
    layout = {"names": [], "formats": [], "offsets": []}
    for number, field in enumerate(fields):
        kind, name = np.dtype(_KINDS[field.datatype]), field.name or f"unnamed_field_{number}"
        assert field.count > 0
        for index in range(field.count):
            part = f"{name}_{index}" if field.count > 1 else name
            assert part not in layout["names"]
            layout["names"].append(part)
            layout["formats"].append(kind)
            layout["offsets"].append(field.offset + index * kind.itemsize)
    return np.dtype(layout if point_step is None else {**layout, "itemsize": point_step})


def read_points(cloud, field_names=None):
    assert isinstance(cloud, PointCloud2)
    kind = dtype_from_fields(cloud.fields, cloud.point_step)
    points = np.ndarray((cloud.width * cloud.height,), kind, cloud.data)
    if field_names is not None:
        assert set(field_names) <= set(kind.names)
        points = points[list(field_names)]
    is_foreign = cloud.is_bigendian != (sys.byteorder == "big")
    return points.byteswap(inplace=True) if is_foreign else points


def create_cloud(header, fields, points):
    assert points.dtype == dtype_from_fields(fields)
    data = array.array("B")
    data.frombytes(memoryview(points).cast("B"))
    cloud = PointCloud2(header=header, height=1, width=len(points), fields=fields, is_dense=False)
    cloud.is_bigendian, cloud.data = sys.byteorder == "big", data
    cloud.point_step, cloud.row_step = points.itemsize, points.nbytes
    return cloud
