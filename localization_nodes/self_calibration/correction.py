"""Applying a calibration to a view, and how a view's points move with it."""

import math
from dataclasses import replace

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled, inlined
from localization_nodes.geometry.triples import (
    Triple,
    cross,
    dot,
    load,
    minus,
    plus,
    scaled,
    store,
    unit,
)
from localization_nodes.planes.segments import Segments
from localization_nodes.registration.surface.surfels import NORMAL, POINT, Intrinsics
from localization_nodes.registration.surface.view import View
from localization_nodes.self_calibration.parameters import (
    CENTRE_X,
    CENTRE_Y,
    COLOUR_OFFSET,
    DEGREE,
    FOCAL_X,
    FOCAL_Y,
    GAIN,
    OFFSET,
    READOUT,
    TERM_DEGREES,
    TERMS,
    VIEW_SIZE,
)
from localization_nodes.tiepoints.features import Features

_MIN_INVERSE_DEPTH = 0.02
_MIN_AXIS_LENGTH = 1e-3
_SAMPLE_POSITIONS = (np.indices((4, 4)).reshape(2, -1).T + 0.5) / 4
_USUAL_RANGE, _USUAL_VELOCITY = 2.5, np.array([0.0, 0.0, 0.5, 0.0, 0.3, 0.0])


def correction_of(view: View) -> Array:
    """The parameters that the view has been corrected with."""
    return np.zeros(VIEW_SIZE) if view.correction is None else view.correction


def velocity_of(view: View) -> Array:
    return np.zeros(6) if view.velocity is None else view.velocity


def corrected(view: View, parameters: Array) -> View:
    """The view as these parameters have it, whatever it was corrected with before."""
    target = np.array(parameters[:VIEW_SIZE])
    change, camera = target - correction_of(view), view.camera
    if not change.any():
        return view
    how = view.intrinsics, change, velocity_of(view)
    segments = view.segments
    planes = -segments.normals / np.maximum(segments.distances, 1e-6)[:, None]
    centroids, axes = _correct_segments(segments.centroids, segments.axes, segments.spreads, *how)
    return replace(
        view,
        camera=replace(
            camera,
            fx=camera.fx * math.exp(change[FOCAL_X]),
            fy=camera.fy * math.exp(change[FOCAL_Y]),
            cx=camera.cx + camera.width * change[CENTRE_X],
            cy=camera.cy + camera.width * change[CENTRE_Y],
        ),
        depth=_correct_depth(view.depth, view.labels, np.ascontiguousarray(planes), *how),
        segments=Segments(
            centroids, axes, segments.spreads, segments.counts, segments.offset_variances
        ),
        edges=_correct_edges(view.edges, *how),
        features=_corrected_features(view.features, *how),
        correction=target,
    )


def sensitivities(view: View, points: Array, directions: Array, of_colour: Array) -> Array:
    """(n, VIEW_SIZE): how far each point moves along its direction, per unit of each parameter.

    `of_colour` flags the points that the colour camera saw.
    """
    points, directions = np.ascontiguousarray(points), np.ascontiguousarray(directions)
    return _sensitivities(points, directions, of_colour, view.intrinsics, velocity_of(view))


def displacement(view: View, change: Array) -> float:
    """The RMS distance by which a change of the parameters moves points of a usual view."""
    camera = view.camera
    pixels = _SAMPLE_POSITIONS * (camera.width, camera.height)
    points = _USUAL_RANGE * camera.rays(pixels)
    moved = _correct_points(points, view.intrinsics, change, _USUAL_VELOCITY, 0.0)
    return math.sqrt(((moved - points) ** 2).sum() / len(points))


def distortion_image(parameters: Array, depth: float, size: tuple[int, int]) -> Array:
    """The error of 1/z over an image of `size` (width, height), at a measured depth."""
    flat = np.full(size[::-1], depth, np.float32)
    still = (1.0, 1.0, 0.0, 0.0, *size), np.array(parameters[:VIEW_SIZE]), np.zeros(6)
    true = _correct_depth(flat, np.zeros(flat.shape, np.uint16), np.zeros((0, 3)), *still)
    return np.asarray(1.0 / depth - 1.0 / true)


def _corrected_features(
    features: Features, intrinsics: Intrinsics, change: Array, velocity: Array
) -> Features:
    if not len(features):
        return features
    # A feature without depth is moved as a distant one.
    depths = np.where(features.has_depth, features.depths, np.float32(10.0))
    points = features.directions * depths[:, None]
    points = _correct_points(points, intrinsics, change, velocity, change[COLOUR_OFFSET])
    return replace(
        features,
        rays=(points[:, :2] / points[:, 2:]).astype(np.float32),
        depths=(points[:, 2] * features.has_depth).astype(np.float32),
    )


@inlined
def _legendre(x: float) -> tuple[float, float, float, float, float]:
    xx = x * x
    return 1.0, x, 1.5 * xx - 0.5, x * (2.5 * xx - 1.5), xx * (4.375 * xx - 3.75) + 0.375


@inlined
def _image_position(intrinsics: Intrinsics, point: Triple) -> tuple[float, float]:
    """From -1 to 1 across and down the image."""
    fx, fy, cx, cy, width, height = intrinsics
    z = max(point[2], 1e-3)
    across = (2.0 * (fx * point[0] / z + cx) + 1.0) / width - 1.0
    down = (2.0 * (fy * point[1] / z + cy) + 1.0) / height - 1.0
    return min(max(across, -1.0), 1.0), min(max(down, -1.0), 1.0)


@compiled
def _fill_terms(across: float, down: float, terms: Array) -> None:
    """All but the first are zero at the centre of the image."""
    a, b, centre = _legendre(across), _legendre(down), _legendre(0.0)
    terms[0] = 1.0
    for term in range(1, TERMS):
        i, j = TERM_DEGREES[term, 0], TERM_DEGREES[term, 1]
        terms[term] = a[i] * b[j] - centre[i] * centre[j]


@inlined
def _point_velocity(velocity: Array, point: Triple) -> Triple:
    turning = cross((velocity[3], velocity[4], velocity[5]), point)
    return plus((velocity[0], velocity[1], velocity[2]), turning)


@compiled
def _correct_points(
    points: Array, intrinsics: Intrinsics, change: Array, velocity: Array, time: float
) -> Array:
    """`time` is from the depth's exposure to that of the points."""
    fx, fy, _, _, width, _ = intrinsics
    zoom_x, zoom_y = math.exp(-change[FOCAL_X]), math.exp(-change[FOCAL_Y])
    moved, terms = np.empty_like(points), np.empty(TERMS)
    for k in range(len(points)):
        point = load(points, k, 0)
        across, down = _image_position(intrinsics, point)
        _fill_terms(across, down, terms)
        measured = 1.0 / max(point[2], 1e-3)
        inverse = measured - change[OFFSET]
        for term in range(1, TERMS):
            inverse -= terms[term] * (change[OFFSET + term] + measured * change[GAIN + term - 1])
        x = (point[0] * measured - change[CENTRE_X] * width / fx) * zoom_x
        y = (point[1] * measured - change[CENTRE_Y] * width / fy) * zoom_y
        point = scaled((x, y, 1.0), 1.0 / max(inverse, _MIN_INVERSE_DEPTH))
        late = time + 0.5 * down * change[READOUT]
        store(moved, k, 0, plus(point, scaled(_point_velocity(velocity, point), late)))
    return moved


@compiled
def _correct_edges(edges: Array, intrinsics: Intrinsics, change: Array, velocity: Array) -> Array:
    """Each normal stays that of a plane through the camera."""
    points, result = np.empty((len(edges), 3)), edges.copy()
    for k in range(len(edges)):
        store(points, k, 0, load(edges, k, POINT))
    points = _correct_points(points, intrinsics, change, velocity, 0.0)
    for k in range(len(edges)):
        ray, normal = unit(load(points, k, 0)), load(edges, k, NORMAL)
        store(result, k, POINT, load(points, k, 0))
        store(result, k, NORMAL, unit(minus(normal, scaled(ray, dot(normal, ray)))))
    return result


@compiled
def _correct_segments(
    centroids: Array,
    axes: Array,
    spreads: Array,
    intrinsics: Intrinsics,
    change: Array,
    velocity: Array,
) -> tuple[Array, Array]:
    """By way of four points of each, one standard deviation from its centroid."""
    new_centroids, new_axes, points = np.empty_like(centroids), axes.copy(), np.empty((4, 3))
    for k in range(len(centroids)):
        for corner in range(4):
            length = max(math.sqrt(spreads[k, corner // 2]), _MIN_AXIS_LENGTH)
            for i in range(3):
                step = length * axes[k, i, corner // 2]
                points[corner, i] = centroids[k, i] + (-step if corner % 2 else step)
        moved = _correct_points(points, intrinsics, change, velocity, 0.0)
        long = unit(minus(load(moved, 0, 0), load(moved, 1, 0)))
        normal = unit(cross(long, minus(load(moved, 2, 0), load(moved, 3, 0))))
        short = cross(normal, long)
        for i in range(3):
            new_centroids[k, i] = 0.25 * (moved[0, i] + moved[1, i] + moved[2, i] + moved[3, i])
            if dot(normal, normal) > 0.5:
                new_axes[k, i, 0], new_axes[k, i, 1] = long[i], short[i]
                new_axes[k, i, 2] = normal[i]
    return new_centroids, new_axes


@inlined
def _slope(before: float, here: float, after: float) -> float:
    """Of inverse depth: the smaller one-sided difference, so that a jump is no slope."""
    back = here - 1.0 / before if before > 0.0 else 0.0
    ahead = 1.0 / after - here if after > 0.0 else 0.0
    if back * ahead <= 0.0:
        return 0.0
    return back if abs(back) < abs(ahead) else ahead


@compiled
def _correct_depth(
    depth: Array,
    labels: Array,
    planes: Array,
    intrinsics: Intrinsics,
    change: Array,
    velocity: Array,
) -> Array:
    """The rolling shutter moves each cell's tangent plane, so nothing has to be resampled."""
    fx, fy, cx, cy, width, height = intrinsics
    offsets, gains = np.zeros((2, DEGREE + 1, DEGREE + 1))
    centre = _legendre(0.0)
    offsets[0, 0] = change[OFFSET]
    for term in range(1, TERMS):
        i, j = TERM_DEGREES[term, 0], TERM_DEGREES[term, 1]
        offsets[i, j], gains[i, j] = change[OFFSET + term], change[GAIN + term - 1]
        offsets[0, 0] -= centre[i] * centre[j] * offsets[i, j]
        gains[0, 0] -= centre[i] * centre[j] * gains[i, j]
    result, (by_offset, by_gain) = np.zeros_like(depth), np.empty((2, DEGREE + 1))
    for row in range(height):
        down = (2.0 * row + 1.0) / height - 1.0
        b, late = _legendre(down), 0.5 * down * change[READOUT]
        for i in range(DEGREE + 1):
            by_offset[i] = by_gain[i] = 0.0
            for j in range(DEGREE + 1):
                by_offset[i] += offsets[i, j] * b[j]
                by_gain[i] += gains[i, j] * b[j]
        above, below = max(row - 1, 0), min(row + 1, height - 1)
        for column in range(width):
            z = float(depth[row, column])
            if not z > 0.0:
                continue
            a, measured = _legendre((2.0 * column + 1.0) / width - 1.0), 1.0 / z
            inverse = measured
            for i in range(DEGREE + 1):
                inverse -= a[i] * (by_offset[i] + measured * by_gain[i])
            x, y = (column - cx) / fx, (row - cy) / fy
            if labels[row, column]:
                plane = load(planes, labels[row, column] - 1, 0)
            else:
                left, right = max(column - 1, 0), min(column + 1, width - 1)
                by_x = fx * _slope(depth[row, left], measured, depth[row, right])
                by_y = fy * _slope(depth[above, column], measured, depth[below, column])
                plane = by_x, by_y, measured - by_x * x - by_y * y
            inverse *= 1.0 - late * dot(plane, _point_velocity(velocity, (x * z, y * z, z)))
            if inverse > _MIN_INVERSE_DEPTH:
                result[row, column] = 1.0 / inverse
    return result


@compiled
def _sensitivities(
    points: Array, directions: Array, of_colour: Array, intrinsics: Intrinsics, velocity: Array
) -> Array:
    fx, fy, _, _, width, _ = intrinsics
    rows, terms = np.zeros((len(points), VIEW_SIZE)), np.empty(TERMS)
    for k in range(len(points)):
        point, direction = load(points, k, 0), load(directions, k, 0)
        across, down = _image_position(intrinsics, point)
        _fill_terms(across, down, terms)
        along, z = dot(direction, point), point[2]
        rows[k, OFFSET] = along * z
        for term in range(1, TERMS):
            rows[k, OFFSET + term] = along * z * terms[term]
            rows[k, GAIN + term - 1] = along * terms[term]
        rows[k, FOCAL_X], rows[k, FOCAL_Y] = -direction[0] * point[0], -direction[1] * point[1]
        rows[k, CENTRE_X] = -direction[0] * z * width / fx
        rows[k, CENTRE_Y] = -direction[1] * z * width / fy
        speed = dot(direction, _point_velocity(velocity, point))
        rows[k, READOUT], rows[k, COLOUR_OFFSET] = 0.5 * down * speed, speed * of_colour[k]
    return rows
