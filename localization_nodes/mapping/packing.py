"""A view as bytes, for the map file and the keyframe message.

docs/map-format.md has the layout, which is frozen: stored maps depend on it.
"""

import math
import struct
import zlib

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.depth.sensor import DepthSensor
from localization_nodes.errors import InputError
from localization_nodes.geometry.camera import Camera
from localization_nodes.planes.segments import Segments
from localization_nodes.registration.surface.surfels import DEVIATION, NORMAL
from localization_nodes.registration.surface.view import View
from localization_nodes.tiepoints.features import BINARY_BYTES, SIFT_BYTES, Features

MAX_BYTES = 2**21
_MAGIC = b"LNV1"
# Magic, six counts, the camera, the sensor, and the unit of depth.
_HEADER = struct.Struct("<4s6H4d5dd")
_MAX_CELLS, _MAX_SEGMENTS, _MAX_EDGES, _MAX_FEATURES = 2**17, 4096, 1200, 2048
_FEATURE_BYTES, _TARGET_BYTES = 36_000, 92_000
_FINEST_UNIT = 0.00025
_LARGEST_NUMBER, _LARGEST_VALUE = 1e6, 1e9  # In the header, and in the tables.
_MIN_DEVIATION = 1e-9
_REGISTERED, _SIFT = 1, 2  # Bits of the flags.
_SEGMENT_COLUMNS, _EDGE_COLUMNS, _FEATURE_COLUMNS = 16, 8, 8


def pack_view(view: View) -> bytes:
    """Depth is rounded to a quarter of a millimetre, and edges and features are bounded."""
    for thinning in (1, 2, 4):
        edges = view.edges[_evenly(len(view.edges), _MAX_EDGES // thinning)]
        record = _pack(view, edges, _features_within(view.features, _FEATURE_BYTES // thinning))
        if len(record) <= _TARGET_BYTES:
            break
    return record


def _pack(view: View, edges: Array, features: Features) -> bytes:
    camera, sensor, segments = view.camera, view.sensor, view.segments
    unit = max(_FINEST_UNIT, float(view.depth.max()) / 65535)
    steps = np.rint(view.depth / unit).astype(np.uint16)
    flags = _REGISTERED * view.colour_is_registered
    flags += _SIFT * (features.descriptors.shape[1] == SIFT_BYTES)
    header = _HEADER.pack(
        _MAGIC,
        *(camera.width, camera.height, len(segments), len(edges), len(features), flags),
        *(camera.fx, camera.fy, camera.cx, camera.cy),
        *(sensor.min_range, sensor.max_range, sensor.constant, sensor.linear, sensor.quadratic),
        unit,
    )
    shapes = segments.centroids, segments.axes.reshape(-1, 9), segments.spreads
    spots = features.pixels, features.scales, features.rays, features.ray_deviations
    tables = (
        np.diff(steps, axis=1, prepend=np.uint16(0)).astype("<u2"),
        view.labels.astype("<u2"),
        np.column_stack((*shapes, segments.counts, segments.offset_variances)).astype("<f4"),
        edges.astype("<f4"),
        np.column_stack((*spots, features.depths, features.depth_deviations)).astype("<f4"),
        features.descriptors,
    )
    record = header + zlib.compress(b"".join(map(_byte_shuffled, tables)), 3)
    return record + struct.pack("<I", zlib.crc32(record))


def unpack_view(record: bytes) -> View:
    """Any bytes give either a view that is safe to compute with, or an `InputError`."""
    if not _HEADER.size + 4 < len(record) <= MAX_BYTES or record[:4] != _MAGIC:
        raise InputError("not a packed view")
    if struct.pack("<I", zlib.crc32(record[:-4])) != record[-4:]:
        raise InputError("a view's checksum is wrong")
    _, width, height, planes, edges, points, flags, *numbers = _HEADER.unpack_from(record)
    is_small = planes <= _MAX_SEGMENTS and edges <= _MAX_EDGES and points <= _MAX_FEATURES
    if not (is_small and 0 < width * height <= _MAX_CELLS):
        raise InputError("a view is larger than the format allows")
    camera, sensor, unit = _optics(width, height, numbers)
    layout = [
        ((height, width), "<u2"),
        ((height, width), "<u2"),
        ((planes, _SEGMENT_COLUMNS), "<f4"),
        ((edges, _EDGE_COLUMNS), "<f4"),
        ((points, _FEATURE_COLUMNS), "<f4"),
        ((points, SIFT_BYTES if flags & _SIFT else BINARY_BYTES), "u1"),
    ]
    steps, labels, shapes, edge_table, spots, descriptors = _tables(record, layout)
    if not all((np.abs(table) < _LARGEST_VALUE).all() for table in (shapes, edge_table, spots)):
        raise InputError("a view holds a number that is not finite")
    return View(
        camera,
        sensor,
        np.cumsum(steps, axis=1, dtype=np.uint16) * np.float32(unit),
        labels,
        _segments(shapes.astype(float)),
        _edges(edge_table),
        _features(spots, descriptors),
        bool(flags & _REGISTERED),
    )


def _evenly(count: int, most: int) -> Array:
    return np.arange(count) if count <= most else np.arange(most) * count // most


def _features_within(features: Features, size: int) -> Features:
    usable = features[features.has_depth]
    each = 4 * _FEATURE_COLUMNS + features.descriptors.shape[1]
    return usable[_evenly(len(usable), size // each)]


def _byte_shuffled(table: Array) -> bytes:
    """All first bytes, then all second bytes, and so on, which compresses far better."""
    return np.frombuffer(table.tobytes(), np.uint8).reshape(-1, table.itemsize).T.tobytes()


def _tables(record: bytes, layout: list[tuple[tuple[int, int], str]]) -> list[Array]:
    sizes = [math.prod(shape) * np.dtype(kind).itemsize for shape, kind in layout]
    try:
        data = zlib.decompressobj().decompress(record[_HEADER.size : -4], sum(sizes) + 1)
    except zlib.error:
        data = b""
    if len(data) != sum(sizes):
        raise InputError("a view's content does not fit its header")
    parts = np.split(np.frombuffer(data, np.uint8), np.cumsum(sizes)[:-1])
    return [
        np.column_stack(tuple(part.reshape(np.dtype(kind).itemsize, -1))).view(kind).reshape(shape)
        for part, (shape, kind) in zip(parts, layout, strict=True)
    ]


def _optics(width: int, height: int, numbers: list[float]) -> tuple[Camera, DepthSensor, float]:
    fx, fy, cx, cy, *limits, unit = numbers
    is_finite = all(abs(number) < _LARGEST_NUMBER for number in numbers)
    if not is_finite or min(fx, fy) < 0.1 or min(limits) < 0 or not _FINEST_UNIT <= unit < 1.0:
        raise InputError("a view's camera is not valid")
    return Camera(width, height, fx, fy, cx, cy), DepthSensor("stored", *limits), unit


def _edges(table: Array) -> Array:
    lengths = np.linalg.norm(table[:, NORMAL : NORMAL + 3], axis=1)
    if (np.abs(lengths - 1.0) > 1e-3).any() or (table[:, DEVIATION:] < _MIN_DEVIATION).any():
        raise InputError("a view holds an edge that is not valid")
    return table


def _segments(table: Array) -> Segments:
    centroids, axes, spreads, counts, variances = map(
        np.ascontiguousarray, np.split(table, [3, 12, 14, 15], axis=1)
    )
    axes = axes.reshape(-1, 3, 3)
    is_rotation = np.abs(axes @ axes.transpose(0, 2, 1) - np.eye(3)).max(initial=0.0) < 1e-3
    if not is_rotation or (table[:, 12:] < 0).any() or not table[:, 14:].all():
        raise InputError("a view holds a plane that is not valid")
    return Segments(centroids, axes, spreads, counts.ravel(), variances.ravel())


def _features(table: Array, descriptors: Array) -> Features:
    pixels, scales, rays, ray_deviations, depths, depth_deviations = (
        np.ascontiguousarray(table[:, columns])
        for columns in (slice(0, 2), 2, slice(3, 5), 5, 6, 7)
    )
    if (table[:, 5:] < _MIN_DEVIATION).any():
        raise InputError("a view holds a feature that is not valid")
    return Features(pixels, scales, descriptors, rays, ray_deviations, depths, depth_deviations)
