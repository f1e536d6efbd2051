"""Planar segments as a cloud with one point each."""

import numpy as np
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header

from localization_nodes.nodes.messages.arrays import columns_of, to_cloud
from localization_nodes.planes.segments import Segments

_FLOAT64_FIELDS = (
    *(f"{vector}_{axis}" for vector in ("centroid", "long", "short", "normal") for axis in "xyz"),
    *("long_spread", "short_spread", "pixels", "offset_variance"),
)
# Viewers want a float32 position, which is too coarse to compute with.
_POINT = np.dtype(
    [*((n, "f4") for n in "xyz"), ("label", "u4"), *((n, "f8") for n in _FLOAT64_FIELDS)]
)


def to_planes(header: Header, segments: Segments) -> PointCloud2:
    s, points = segments, np.empty(len(segments), _POINT)
    axes = s.axes.transpose(0, 2, 1).reshape(-1, 9)
    labels = np.arange(1, len(s) + 1)
    parts = s.centroids, labels, s.centroids, axes, s.spreads, s.counts, s.offset_variances
    for name, column in zip(_POINT.names or (), np.column_stack(parts).T, strict=True):
        points[name] = column
    return to_cloud(header, points)


def segments_of(cloud: PointCloud2) -> Segments:
    table = columns_of(cloud, *_FLOAT64_FIELDS)
    axes = table[:, 3:12].reshape(-1, 3, 3).transpose(0, 2, 1)
    parts = table[:, :3], axes, table[:, 12:14], table[:, 14], table[:, 15]
    return Segments(*(np.array(part, order="C") for part in parts))
