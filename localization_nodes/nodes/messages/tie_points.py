"""Features as a cloud with one point each, and back, bit for bit."""

import numpy as np
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.nodes.messages.arrays import columns_of, to_cloud
from localization_nodes.tiepoints.features import BINARY_BYTES, SIFT_BYTES, Features

TIE_POINTS = "tie_points"
MAX_FEATURES = 5000
_FEATURE_FIELDS = ("u", "v", "scale", "ray_x", "ray_y", "ray_deviation", "depth", "depth_deviation")
_MAX_FIELD_VALUE = 1e6


def to_tie_points(header: Header, features: Features, inliers: Array | None = None) -> PointCloud2:
    """`inliers` index the features that were matched."""
    f, words = features, _words(features.descriptors.shape[1])
    floats, integers = ("x", "y", "z", *_FEATURE_FIELDS), ("inlier", *words)
    points = np.zeros(len(f), [*((n, "f4") for n in floats), *((n, "u4") for n in integers)])
    places = np.where(f.has_depth[:, None], f.points, np.nan)
    parts = places, f.pixels, f.scales, f.rays, f.ray_deviations, f.depths, f.depth_deviations
    packed = np.ascontiguousarray(f.descriptors).view("<u4")
    for name, column in zip(floats + words, np.column_stack((*parts, packed)).T, strict=True):
        points[name] = column
    if inliers is not None:
        points["inlier"][inliers] = 1
    cloud = to_cloud(header, points)
    cloud.is_dense = bool(f.has_depth.all())
    return cloud


def features_of(cloud: PointCloud2) -> Features:
    if cloud.width * cloud.height > MAX_FEATURES:
        raise InputError(f"the cloud has more than {MAX_FEATURES} tie points")
    is_sift = _words(SIFT_BYTES)[-1] in {field.name for field in cloud.fields}
    words = columns_of(cloud, *_words(SIFT_BYTES if is_sift else BINARY_BYTES))
    table = columns_of(cloud, *_FEATURE_FIELDS)
    is_positive = (table[:, [2, 5]] > 0).all() and (table[:, 6:] >= 0).all()
    if not is_positive or (np.abs(table) > _MAX_FIELD_VALUE).any():
        raise InputError("the cloud's scales, depths or deviations are not those of tie points")
    columns: list[slice | int] = [slice(0, 2), 2, slice(3, 5), 5, 6, 7]
    pixels, scales, *rest = (np.array(table[:, c], np.float32, order="C") for c in columns)
    return Features(pixels, scales, np.array(words, "<u4", order="C").view(np.uint8), *rest)


def inliers_of(cloud: PointCloud2) -> Array:
    """A mask of the features that were matched."""
    return np.asarray(columns_of(cloud, "inlier")[:, 0] > 0)


def _words(descriptor_bytes: int) -> tuple[str, ...]:
    return tuple(f"descriptor_{index}" for index in range(descriptor_bytes // 4))
