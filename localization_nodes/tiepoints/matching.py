"""Descriptor matching, with a mutual check, Lowe's ratio test and optional guidance by a pose."""

import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled, intrinsic, types
from localization_nodes.geometry.pose import UncertainPose
from localization_nodes.geometry.triples import dot, load, plus, rotate, scaled, store, transform
from localization_nodes.tiepoints.features import (
    BINARY_BYTES,
    DEPTH_DEVIATION,
    RAY,
    RAY_DEVIATION,
    Features,
)

RATIO = 0.85
_MAX_HAMMING_DISTANCE, _MAX_SIFT_DISTANCE = 72.0, 330.0
_DUPLICATE_RADIUS = 3.0  # Pixels of the coarser level within which two features show one thing.
_GATE_SIGMAS = 4.0
_MIN_ASSUMED_DEPTH = 0.4  # Metres, for a feature without depth.
_EXCLUDED = np.float32(1e9)


def match(
    a: Features, b: Features, a_from_b: UncertainPose | None = None, ratio: float = RATIO
) -> Array:
    """Rows (m, 2) of an index into `a` and one into `b`, the most distinctive first.

    Each is the other's nearest, and nearer than `ratio` times the nearest at any other spot. With
    a predicted pose, only the features that it allows compete. Kinds of descriptor do not mix.
    """
    if not len(a) or not len(b) or a.descriptors.shape[1] != b.descriptors.shape[1]:
        return np.zeros((0, 2), np.int64)
    if a.descriptors.shape[1] == BINARY_BYTES:
        distances, max_distance = (
            _hamming(_words(b), np.ascontiguousarray(_words(a).T)),
            _MAX_HAMMING_DISTANCE,
        )
    else:
        distances, max_distance = _euclidean(b.descriptors, a.descriptors), _MAX_SIFT_DISTANCE
    if a_from_b is not None:
        _exclude(distances, *_columns(a.rays, a.ray_deviations), _windows(b, a_from_b))
    nearest, ratios = _nearest(distances, *_columns(a.pixels, a.scales), max_distance)
    kept = np.flatnonzero(ratios < ratio)
    kept = kept[np.argsort(ratios[kept], kind="stable")]
    return np.column_stack((nearest[kept], kept))


def _columns(positions: Array, size: Array) -> tuple[Array, Array, Array]:
    x, y = positions.T
    return np.array(x, np.float32), np.array(y, np.float32), np.array(size, np.float32)


def _words(features: Features) -> Array:
    return np.array(features.descriptors, np.uint8, order="C").view(np.uint64)


def _euclidean(rows: Array, columns: Array) -> Array:
    rows, columns = rows.astype(np.float32), columns.astype(np.float32)
    squared = (rows**2).sum(axis=1)[:, None] + (columns**2).sum(axis=1) - 2 * rows @ columns.T
    return np.asarray(np.sqrt(np.maximum(squared, 0)))


def _windows(b: Features, a_from_b: UncertainPose) -> Array:
    """Rows of the ray in `a` along which each feature of `b` is expected, and a radius."""
    variances = a_from_b.covariance.diagonal()
    pose_variances = float(variances[:3].max()), float(variances[3:].max())
    return _predict_windows(b.geometry, a_from_b.mean.matrix(), *pose_variances)


@compiled
def _predict_windows(
    geometry: Array, pose: Array, shift_variance: float, turn_variance: float
) -> Array:
    windows, shift = np.empty((len(geometry), 3), np.float32), transform(pose, (0.0, 0.0, 0.0))
    for k in range(len(geometry)):
        x, y, depth = load(geometry, k, RAY)
        inverse_depth = inverse_depth_range = 0.5 / _MIN_ASSUMED_DEPTH
        if depth > 0:
            inverse_depth = 1 / max(depth, 1e-3)
            inverse_depth_range = _GATE_SIGMAS * geometry[k, DEPTH_DEVIATION] * inverse_depth**2
        x, y, z = plus(rotate(pose, (x, y, 1.0)), scaled(shift, inverse_depth))
        forward = max(z, 1e-3)
        x, y = x / forward, y / forward
        angle = _GATE_SIGMAS * math.sqrt(turn_variance + shift_variance * inverse_depth**2)
        angle += inverse_depth_range * math.sqrt(dot(shift, shift))
        angle += _GATE_SIGMAS * geometry[k, RAY_DEVIATION]
        store(windows, k, 0, (x, y, angle * math.sqrt(1 + x * x + y * y) / forward))
    return windows


def _population_count(_context: Any, _word: Any) -> Any:
    return types.uint64(types.uint64), lambda _, builder, __, words: builder.ctpop(words[0])


_count_ones = cast(Callable[[int], int], intrinsic(_population_count))


@compiled
def _hamming(rows: Array, columns: Array) -> Array:
    distances = np.empty((len(rows), columns.shape[1]), np.float32)
    for i in range(len(rows)):
        p, q, r, s = rows[i, 0], rows[i, 1], rows[i, 2], rows[i, 3]
        for j in range(columns.shape[1]):
            low = _count_ones(p ^ columns[0, j]) + _count_ones(q ^ columns[1, j])
            high = _count_ones(r ^ columns[2, j]) + _count_ones(s ^ columns[3, j])
            distances[i, j] = np.int32(low + high)
    return distances


@compiled
def _exclude(distances: Array, x: Array, y: Array, deviations: Array, windows: Array) -> None:
    for i in range(len(windows)):
        u, v, radius = windows[i, 0], windows[i, 1], windows[i, 2]
        for j in range(len(x)):
            dx, dy, reach = x[j] - u, y[j] - v, radius + np.float32(_GATE_SIGMAS) * deviations[j]
            distances[i, j] = distances[i, j] if dx * dx + dy * dy < reach * reach else _EXCLUDED


@compiled
def _nearest(
    distances: Array, x: Array, y: Array, scales: Array, max_distance: float
) -> tuple[Array, Array]:
    """For each row its nearest column, and the ratio to the runner-up (1 for no match)."""
    count, width = distances.shape
    nearest, ratios = np.zeros(count, np.int64), np.ones(count)
    least, owner = np.full(width, _EXCLUDED), np.full(width, -1)
    for i in range(count):
        for j in range(width):
            nearer = distances[i, j] < least[j]
            least[j], owner[j] = (distances[i, j], i) if nearer else (least[j], owner[j])
    for best in range(width):
        i = owner[best]
        if i < 0 or least[best] > max_distance:
            continue
        runner_up = np.float32(1.25 * max_distance)
        for j in range(width):
            if distances[i, j] < runner_up:
                apart = (x[j] - x[best]) ** 2 + (y[j] - y[best]) ** 2
                elsewhere = apart > (_DUPLICATE_RADIUS * max(scales[j], scales[best])) ** 2
                if elsewhere or distances[i, j] < least[best]:
                    runner_up = distances[i, j]
        if least[best] < ratios[i] * runner_up:
            nearest[i], ratios[i] = best, least[best] / runner_up
    return nearest, ratios
