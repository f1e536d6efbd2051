"""Tie points as constraints on the pose, beside those of surfaces and edges.

Each constrains the two directions across the line of sight, where an image is precise and a flat
wall says nothing. The direction along it is left to the depth.
"""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled, inlined
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.geometry.triples import (
    Triple,
    cross,
    dot,
    load,
    minus,
    plus,
    rotate_back,
    store,
    transform_back,
    unit,
)
from localization_nodes.registration.icp.correspondences import (
    DIRECTION,
    NORMAL_DEVIATION,
    RESIDUAL,
    SCENE_NORMAL,
    SCENE_POINT,
    WEIGHT,
    cauchy_weight,
)
from localization_nodes.tiepoints.features import (
    DEPTH,
    DEPTH_DEVIATION,
    RAY,
    RAY_DEVIATION,
    Features,
)
from localization_nodes.tiepoints.matching import match

# A row has, for each side, a point and its deviations across and along the line of sight.
_MODEL, _SCENE, _ACROSS, _ALONG, _COLUMNS = 0, 5, 3, 4, 10
_INLIER_RADIANS = 0.02  # Loose enough for colour that is not registered to depth.
NO_TIE_POINTS = np.zeros((0, _COLUMNS))


def find_tie_points(
    scene: Features, model: Features, expected: UncertainPose | None = None
) -> Array:
    """The matches with depth on both sides. `expected` is model_from_scene, if that is known."""
    return tie_point_table(scene, model, match(model, scene, expected))


def tie_point_table(scene: Features, model: Features, matches: Array) -> Array:
    return _tabulate(model.geometry, scene.geometry, np.array(matches, np.int64, order="C"))


@compiled
def _tabulate(model: Array, scene: Array, matches: Array) -> Array:
    table, count = np.empty((len(matches), _COLUMNS)), 0
    for k in range(len(matches)):
        if model[matches[k, 0], DEPTH] > 0 and scene[matches[k, 1], DEPTH] > 0:
            _store_side(model, matches[k, 0], table, count, _MODEL)
            _store_side(scene, matches[k, 1], table, count, _SCENE)
            count += 1
    return table[:count]


@inlined
def _store_side(geometry: Array, feature: int, table: Array, row: int, side: int) -> None:
    x, y, depth = load(geometry, feature, RAY)
    store(table, row, side, (x * depth, y * depth, depth))
    table[row, side + _ACROSS] = geometry[feature, RAY_DEVIATION] * depth
    table[row, side + _ALONG] = geometry[feature, DEPTH_DEVIATION] * math.sqrt(1 + x * x + y * y)


def reprojection_errors(
    tie_points: Array, model_from_scene: Pose, focal_ratio: float = 1.0
) -> Array:
    """Of each tie point (n, 2), in normalized image coordinates.

    `focal_ratio` is the colour camera's true focal length over the stated one.
    """
    known, seen = tie_points[:, _MODEL : _MODEL + 3], tie_points[:, _SCENE : _SCENE + 3]
    moved = model_from_scene.inverse().apply(known / (focal_ratio, focal_ratio, 1.0))
    return seen[:, :2] / seen[:, 2:] - focal_ratio * moved[:, :2] / np.maximum(moved[:, 2:], 1e-3)


def count_inliers(tie_points: Array, model_from_scene: Pose) -> int:
    squares = (reprojection_errors(tie_points, model_from_scene) ** 2).sum(axis=1)
    return int(np.count_nonzero(squares < _INLIER_RADIANS**2))


@compiled
def _variance(across: float, along: float, ray: Triple, direction: Triple) -> float:
    return across * across + (along * dot(ray, direction)) ** 2


@compiled
def match_tie_points(
    tie_points: Array,
    pose: Array,
    max_correspondence_distance: float,
    constraints: Array,
    count: int,
) -> int:
    """Appends two constraints per tie point at `count`, and returns the new count."""
    for k in range(min(len(tie_points), (len(constraints) - count) // 2)):
        point, known = load(tie_points, k, _SCENE), load(tie_points, k, _MODEL)
        offset = minus(point, transform_back(pose, known))
        ray, model_ray = unit(point), unit(rotate_back(pose, known))
        bisector = unit(plus(ray, model_ray))
        # Depth errors show only in the plane of both lines of sight, so one direction avoids it.
        first = unit(cross(bisector, plus(minus(ray, model_ray), (1e-6, 0.0, 0.0))))
        directions, chi2 = (first, cross(bisector, first)), 0.0
        for row in range(2):
            direction = directions[row]
            variance = _variance(
                tie_points[k, _SCENE + _ACROSS], tie_points[k, _SCENE + _ALONG], ray, direction
            ) + _variance(
                tie_points[k, _MODEL + _ACROSS],
                tie_points[k, _MODEL + _ALONG],
                model_ray,
                direction,
            )
            residual = dot(direction, offset)
            store(constraints, count + row, SCENE_POINT, point)
            store(constraints, count + row, DIRECTION, direction)
            store(constraints, count + row, SCENE_NORMAL, direction)
            constraints[count + row, RESIDUAL], constraints[count + row, NORMAL_DEVIATION] = (
                residual,
                0.0,
            )
            constraints[count + row, WEIGHT] = 1.0 / variance
            chi2 += residual * residual / (variance + (max_correspondence_distance * point[2]) ** 2)
        weight = cauchy_weight(math.sqrt(0.5 * chi2), 1.0, 0.0)
        if weight > 0.0:
            constraints[count, WEIGHT] *= weight
            constraints[count + 1, WEIGHT] *= weight
            count += 2
    return count
