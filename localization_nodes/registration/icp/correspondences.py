"""Projective data association: point-to-plane constraints from scene samples to model surfels.

A constraint says that a scene point should move by `-RESIDUAL` along a direction. `pose` is the
4x4 matrix model_from_scene. `max_correspondence_distance` is in metres per metre of range, and
widens the robust kernel beyond the sensor's noise while the pose is rough.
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
    project_samples,
)

# The columns of a constraint, all in the scene's frame. DIRECTION is the model's normal and
# SCENE_NORMAL the scene's; NORMAL_DEVIATION is the larger of their deviations.
SCENE_POINT, DIRECTION, SCENE_NORMAL, RESIDUAL, WEIGHT, NORMAL_DEVIATION = 0, 3, 6, 9, 10, 11
CONSTRAINT_COLUMNS = 12

MIN_NORMAL_COSINE = 0.75
_CAUCHY_SCALE = 1.5  # Deviations at which the weight has fallen to a half.
_MAX_EDGE_SEARCH_CELLS = 6
# A depth camera's distortion grows with range and shifts whole surfaces, but hardly moves an edge.
_UNIT_WEIGHT_RANGE = 1.5
_EDGE_WEIGHT = 3.0


@compiled
def cauchy_weight(residual: float, variance: float, margin: float) -> float:
    """Cauchy's weight, cut off at three widths. `margin` widens it while the pose is rough."""
    normalized_square = residual * residual / (_CAUCHY_SCALE**2 * variance + margin * margin)
    return 1.0 / (variance * (1.0 + normalized_square)) if normalized_square < 9.0 else 0.0


@inlined
def _add_point_to_plane(
    samples: Array,
    k: int,
    point: Triple,
    elements: Array,
    match: int,
    pose: Array,
    max_correspondence_distance: float,
    base_weight: float,
    constraints: Array,
    count: int,
) -> int:
    normal, scene_normal = load(elements, match, NORMAL), load(samples, k, NORMAL)
    direction = rotate_back(pose, normal)
    if not dot(direction, scene_normal) > MIN_NORMAL_COSINE:
        return count
    offset = minus(point, load(elements, match, POINT))
    residual, normal_deviation = dot(normal, offset), max(samples[k, TILT], elements[match, TILT])
    # The farther apart the points lie on the surface, the more an error of its normal matters.
    variance = samples[k, DEVIATION] ** 2 + elements[match, DEVIATION] ** 2
    variance += normal_deviation * normal_deviation * (dot(offset, offset) - residual * residual)
    weight = base_weight * cauchy_weight(
        residual, variance, max_correspondence_distance * samples[k, POINT + 2]
    )
    if not weight > 0.0:
        return count
    store(constraints, count, SCENE_POINT, load(samples, k, POINT))
    store(constraints, count, DIRECTION, direction)
    store(constraints, count, SCENE_NORMAL, scene_normal)
    constraints[count, RESIDUAL], constraints[count, WEIGHT] = residual, weight
    constraints[count, NORMAL_DEVIATION] = normal_deviation
    return count + 1


@compiled
def match_surfaces(
    samples: Array,
    surface: Array,
    intrinsics: Intrinsics,
    pose: Array,
    max_correspondence_distance: float,
    constraints: Array,
    count: int,
) -> int:
    """Match each sample to the cell it projects to. Appends at `count` and returns the new one."""
    cells = project_samples(samples[: len(constraints) - count], surface, intrinsics, pose)
    for k, cell in enumerate(cells):
        if cell >= 0:
            point = transform(pose, load(samples, k, POINT))
            base_weight = _UNIT_WEIGHT_RANGE / samples[k, POINT + 2]
            count = _add_point_to_plane(
                samples,
                k,
                point,
                surface,
                cell,
                pose,
                max_correspondence_distance,
                base_weight,
                constraints,
                count,
            )
    return count


@compiled
def match_edges(
    samples: Array,
    edges: Array,
    index: Array,
    intrinsics: Intrinsics,
    pose: Array,
    max_correspondence_distance: float,
    constraints: Array,
    count: int,
) -> int:
    """Match each edge sample to the nearest edge that faces the same way."""
    radius = min(1 + math.ceil(max_correspondence_distance * intrinsics[0]), _MAX_EDGE_SEARCH_CELLS)
    for k in range(min(len(samples), len(constraints) - count)):
        point = transform(pose, load(samples, k, POINT))
        row, column = cell_at(intrinsics, point)
        if row < 0:
            continue
        scene_normal = rotate(pose, load(samples, k, NORMAL))
        match, nearest = -1, ((0.03 + 2.0 * max_correspondence_distance) * point[2]) ** 2
        for r in range(max(row - radius, 0), min(row + radius + 1, index.shape[0])):
            for c in range(max(column - radius, 0), min(column + radius + 1, index.shape[1])):
                edge = int(index[r, c])
                if edge >= 0 and dot(scene_normal, load(edges, edge, NORMAL)) > MIN_NORMAL_COSINE:
                    offset = minus(point, load(edges, edge, POINT))
                    if dot(offset, offset) < nearest:
                        match, nearest = edge, dot(offset, offset)
        if match >= 0:
            count = _add_point_to_plane(
                samples,
                k,
                point,
                edges,
                match,
                pose,
                max_correspondence_distance,
                _EDGE_WEIGHT,
                constraints,
                count,
            )
    return count
