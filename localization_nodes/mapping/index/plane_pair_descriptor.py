"""Geometric hashing: a view described in the frame of two of its planes, invariant to its pose.

Two planes fix all of a pose but the shift along their common line. A patch of surface has a
distance from either plane and a direction to both, which make its word, and a place along the line.
"""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.triples import cross, dot, load, rotate, transform, unit
from localization_nodes.planes.segments import Segments
from localization_nodes.registration.surface.surfels import DEVIATION, NORMAL, POINT
from localization_nodes.registration.surface.view import View

STEP, STEPS = 0.1, 128  # Along the line, from the point nearest to the camera.
_CELL, _CELLS = 0.16, 48  # Across it.
_ANGLES, _DIRECTIONS = 3, 2 * 27
WORDS = _ANGLES * _DIRECTIONS * _CELLS**2

_MAX_PLANES = 6
_COPLANAR_COSINE, _COPLANAR_DISTANCE = math.cos(math.radians(6.0)), 0.05
_MAX_PAIR_COSINE = math.cos(math.radians(40.0))
_MAX_SURFELS, _MAX_EDGES = 900, 200
_MAX_DEVIATION = 0.05


@dataclass(frozen=True, eq=False, slots=True)
class PlanePair:
    """`frame` is pair_from_optical: x along the line, and z along the first plane's normal."""

    frame: Pose
    cosine: float


def plane_pairs(segments: Segments, count: int, both_ways: bool = False) -> list[PlanePair]:
    """Those of the `count` largest pairs of planes; `both_ways` gives each in either order."""
    normals, distances, sizes = _distinct_planes(segments)
    cosines = normals @ normals.T
    pairs = [
        pair for pair in combinations(range(len(sizes)), 2) if abs(cosines[pair]) < _MAX_PAIR_COSINE
    ]
    pairs = sorted(pairs, key=lambda pair: -sizes[pair[0]] * sizes[pair[1]])[:count]
    pairs += [(b, a) for a, b in pairs if both_ways]
    return [
        PlanePair(Pose.from_matrix(_frame(normals, distances, a, b)), float(cosines[a, b]))
        for a, b in pairs
    ]


def describe(view: View, pair: PlanePair, blur: float = 0.0) -> tuple[Array, Array]:
    """Distinct words and steps. A patch within `blur` cells of another cell counts there too."""
    angle = 1 + (pair.cosine > 0.26) - (pair.cosine < -0.26)
    shared = pair.frame.matrix(), pair.cosine, blur
    surfaces = _keys(view.samples[:_MAX_SURFELS], 2 * angle, *shared)
    edges = _keys(view.edge_samples[:_MAX_EDGES], 2 * angle + 1, *shared)
    keys = np.sort(np.concatenate((surfaces, edges)))
    words, steps = np.divmod(keys[np.diff(keys, prepend=-1) > 0], STEPS)
    return words, steps


def _distinct_planes(segments: Segments) -> tuple[Array, Array, Array]:
    """The largest planes, with the pieces of one wall or floor counted together."""
    order = np.argsort(-segments.counts, kind="stable")[: 4 * _MAX_PLANES]
    normals, distances = segments.normals[order], segments.distances[order]
    apart = np.abs(normals @ segments.centroids[order].T + distances[:, None])
    is_same = (normals @ normals.T > _COPLANAR_COSINE) & (apart < _COPLANAR_DISTANCE)
    owners = is_same.argmax(axis=0) if len(order) else order
    sizes = np.bincount(owners, segments.counts[order], len(order))
    kept = np.argsort(-sizes, kind="stable")[: min(_MAX_PLANES, np.count_nonzero(sizes))]
    return normals[kept], distances[kept], sizes[kept]


@compiled
def _frame(normals: Array, distances: Array, a: int, b: int) -> Array:
    up, other = load(normals, a, 0), load(normals, b, 0)
    along = unit(cross(other, up))
    across, frame = cross(up, along), np.zeros((4, 4))
    for axis in range(3):
        frame[0, axis], frame[1, axis], frame[2, axis] = along[axis], across[axis], up[axis]
    frame[1, 3] = (distances[b] - distances[a] * dot(up, other)) / dot(across, other)
    frame[2, 3], frame[3, 3] = distances[a], 1.0
    return frame


@compiled
def _keys(elements: Array, kind: int, frame: Array, cosine: float, blur: float) -> Array:
    keys, count = np.empty(4 * len(elements), np.int64), 0
    second = 0.0, math.sqrt(1.0 - cosine * cosine), cosine
    for k in range(len(elements)):
        point = transform(frame, load(elements, k, POINT))
        normal = rotate(frame, load(elements, k, NORMAL))
        near = 0.02 + 3.0 * elements[k, DEVIATION]
        on_first = abs(point[2]) < near and normal[2] > 0.8
        on_second = abs(dot(point, second)) < near and dot(normal, second) > 0.8
        u, v = point[1] / _CELL + _CELLS / 2 + 0.5, point[2] / _CELL + _CELLS / 2 + 0.5
        step = point[0] / STEP + STEPS / 2
        is_inside = 1.0 < u < _CELLS - 1 and 1.0 < v < _CELLS - 1 and 0.0 < step < STEPS
        if on_first or on_second or not is_inside or elements[k, DEVIATION] > _MAX_DEVIATION:
            continue
        direction = kind
        for component in normal:
            direction = 3 * direction + 1 + (component > 0.45) - (component < -0.45)
        for row in range(int(u - blur), int(u + blur) + 1):
            for column in range(int(v - blur), int(v + blur) + 1):
                keys[count] = ((direction * _CELLS + row) * _CELLS + column) * STEPS + int(step)
                count += 1
    return keys[:count]
