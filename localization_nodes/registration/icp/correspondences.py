"""Matches between a scene's samples and a model's elements, as constraints on the pose.

A constraint says that a scene point should move by `-RESIDUAL` along a direction. `pose` is the
4x4 matrix model_from_scene, and `slack` how far, per metre of range, it may still be off.
"""

import math

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled, inlined
from localization_nodes.geometry.triples import (
    Triple,
    dot,
    load,
    minus,
    rotate,
    rotate_back,
    store,
    transform,
)
from localization_nodes.registration.surface.surfels import (
    DEVIATION,
    NORMAL,
    POINT,
    TILT,
    Intrinsics,
    cell_at,
)

# The columns of a constraint, all in the scene's frame. DIRECTION is the model's normal and
# OWN_DIRECTION the scene's; DOUBT is the larger of their deviations.
AT, DIRECTION, OWN_DIRECTION, RESIDUAL, WEIGHT, DOUBT, CONSTRAINT_COLUMNS = 0, 3, 6, 9, 10, 11, 12

SAME_FACING = 0.75
_KERNEL_WIDTH = 1.5  # Deviations at which the weight has fallen to a half.
_WIDEST_EDGE_SEARCH = 6
# A depth camera's warp grows with range and shifts whole surfaces, but hardly moves an edge.
_TRUE_RANGE = 1.5
_EDGE_WORTH = 3.0


@compiled
def robust_weight(residual: float, variance: float, play: float) -> float:
    """Cauchy's weight, cut off at three widths. `play` widens it while the pose is rough."""
    excess = residual * residual / (_KERNEL_WIDTH**2 * variance + play * play)
    return 1.0 / (variance * (1.0 + excess)) if excess < 9.0 else 0.0


@inlined
def _constrain(
    samples: Array,
    k: int,
    point: Triple,
    elements: Array,
    match: int,
    pose: Array,
    slack: float,
    worth: float,
    constraints: Array,
    count: int,
) -> int:
    normal, own_normal = load(elements, match, NORMAL), load(samples, k, NORMAL)
    direction = rotate_back(pose, normal)
    if not dot(direction, own_normal) > SAME_FACING:
        return count
    apart = minus(point, load(elements, match, POINT))
    residual, doubt = dot(normal, apart), max(samples[k, TILT], elements[match, TILT])
    # The farther apart the points lie on the surface, the more an error of its normal matters.
    variance = samples[k, DEVIATION] ** 2 + elements[match, DEVIATION] ** 2
    variance += doubt * doubt * (dot(apart, apart) - residual * residual)
    weight = worth * robust_weight(residual, variance, slack * samples[k, POINT + 2])
    if not weight > 0.0:
        return count
    store(constraints, count, AT, load(samples, k, POINT))
    store(constraints, count, DIRECTION, direction)
    store(constraints, count, OWN_DIRECTION, own_normal)
    constraints[count, RESIDUAL], constraints[count, WEIGHT] = residual, weight
    constraints[count, DOUBT] = doubt
    return count + 1


@compiled
def match_surfaces(
    samples: Array,
    surface: Array,
    intrinsics: Intrinsics,
    pose: Array,
    slack: float,
    constraints: Array,
    count: int,
) -> int:
    """Match each sample to the cell it projects to. Appends at `count` and returns the new one."""
    for k in range(min(len(samples), len(constraints) - count)):
        point = transform(pose, load(samples, k, POINT))
        row, column = cell_at(intrinsics, point)
        if row >= 0:
            cell = row * intrinsics[4] + column
            worth = _TRUE_RANGE / samples[k, POINT + 2]
            count = _constrain(
                samples, k, point, surface, cell, pose, slack, worth, constraints, count
            )
    return count


@compiled
def match_edges(
    samples: Array,
    edges: Array,
    index: Array,
    intrinsics: Intrinsics,
    pose: Array,
    slack: float,
    constraints: Array,
    count: int,
) -> int:
    """Match each edge sample to the nearest edge that faces the same way."""
    reach = min(1 + math.ceil(slack * intrinsics[0]), _WIDEST_EDGE_SEARCH)
    for k in range(min(len(samples), len(constraints) - count)):
        point = transform(pose, load(samples, k, POINT))
        row, column = cell_at(intrinsics, point)
        if row < 0:
            continue
        facing = rotate(pose, load(samples, k, NORMAL))
        match, nearest = -1, ((0.03 + 2.0 * slack) * point[2]) ** 2
        for r in range(max(row - reach, 0), min(row + reach + 1, index.shape[0])):
            for c in range(max(column - reach, 0), min(column + reach + 1, index.shape[1])):
                edge = int(index[r, c])
                if edge >= 0 and dot(facing, load(edges, edge, NORMAL)) > SAME_FACING:
                    apart = minus(point, load(edges, edge, POINT))
                    if dot(apart, apart) < nearest:
                        match, nearest = edge, dot(apart, apart)
        if match >= 0:
            count = _constrain(
                samples, k, point, edges, match, pose, slack, _EDGE_WORTH, constraints, count
            )
    return count
