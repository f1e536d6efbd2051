"""Tie points as constraints on the pose, beside those of surfaces and edges.

Each holds the two directions across the line of sight, where an image is precise and a flat wall
says nothing. The direction along it is left to the depth.
"""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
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
    AT,
    DIRECTION,
    DOUBT,
    OWN_DIRECTION,
    RESIDUAL,
    WEIGHT,
    robust_weight,
)
from localization_nodes.tiepoints.features import Features
from localization_nodes.tiepoints.matching import match

# A row has, for each side, a point and its deviations across and along the line of sight.
_MODEL, _SCENE, _ACROSS, _ALONG = 0, 5, 3, 4
_AGREEING = 0.02  # Radians; loose enough for colour that is not registered to depth.
NO_TIES = np.zeros((0, 10))


def find_ties(scene: Features, model: Features, expected: UncertainPose | None = None) -> Array:
    """The matches with depth on both sides. `expected` is model_from_scene, if that is known."""
    return tie_table(scene, model, match(model, scene, expected))


def tie_table(scene: Features, model: Features, matches: Array) -> Array:
    a, b = matches[model.has_depth[matches[:, 0]] & scene.has_depth[matches[:, 1]]].T
    return np.hstack(
        (model.points[a], model.point_deviations[a], scene.points[b], scene.point_deviations[b])
    )


def image_errors(ties: Array, model_from_scene: Pose, zoom: float = 1.0) -> Array:
    """How far (n, 2) each tie lies from where the pose puts it, in the image at depth 1.

    `zoom` is the colour camera's true focal length over the stated one.
    """
    known, seen = ties[:, _MODEL : _MODEL + 3], ties[:, _SCENE : _SCENE + 3]
    moved = model_from_scene.inverse().apply(known / (zoom, zoom, 1.0))
    return seen[:, :2] / seen[:, 2:] - zoom * moved[:, :2] / np.maximum(moved[:, 2:], 1e-3)


def count_agreeing(ties: Array, model_from_scene: Pose) -> int:
    squares = (image_errors(ties, model_from_scene) ** 2).sum(axis=1)
    return int(np.count_nonzero(squares < _AGREEING**2))


@compiled
def _variance(across: float, along: float, sight: Triple, direction: Triple) -> float:
    return across * across + (along * dot(sight, direction)) ** 2


@compiled
def match_ties(ties: Array, pose: Array, slack: float, constraints: Array, count: int) -> int:
    """Appends two constraints per tie at `count`, and returns the new count."""
    for k in range(min(len(ties), (len(constraints) - count) // 2)):
        point, known = load(ties, k, _SCENE), load(ties, k, _MODEL)
        apart = minus(point, transform_back(pose, known))
        sight, model_sight = unit(point), unit(rotate_back(pose, known))
        middle = unit(plus(sight, model_sight))
        # Depth errors show only in the plane of both lines of sight, so one direction avoids it.
        first = unit(cross(middle, plus(minus(sight, model_sight), (1e-6, 0.0, 0.0))))
        directions, excess = (first, cross(middle, first)), 0.0
        for row in range(2):
            direction = directions[row]
            variance = _variance(
                ties[k, _SCENE + _ACROSS], ties[k, _SCENE + _ALONG], sight, direction
            ) + _variance(
                ties[k, _MODEL + _ACROSS], ties[k, _MODEL + _ALONG], model_sight, direction
            )
            residual = dot(direction, apart)
            store(constraints, count + row, AT, point)
            store(constraints, count + row, DIRECTION, direction)
            store(constraints, count + row, OWN_DIRECTION, direction)
            constraints[count + row, RESIDUAL], constraints[count + row, DOUBT] = residual, 0.0
            constraints[count + row, WEIGHT] = 1.0 / variance
            excess += residual * residual / (variance + (slack * point[2]) ** 2)
        trust = robust_weight(math.sqrt(0.5 * excess), 1.0, 0.0)
        if trust > 0.0:
            constraints[count, WEIGHT] *= trust
            constraints[count + 1, WEIGHT] *= trust
            count += 2
    return count
