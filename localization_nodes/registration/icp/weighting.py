"""ICP's constraints from depth and from colour, and their weights against each other."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.depth.sensor import KINECT_1
from localization_nodes.geometry.pose import Pose
from localization_nodes.registration.icp.correspondences import (
    CONSTRAINT_COLUMNS,
    RESIDUAL,
    SCENE_POINT,
    WEIGHT,
    match_edges,
    match_surfaces,
)
from localization_nodes.registration.icp.degeneracy import normal_equations, observability
from localization_nodes.registration.icp.tie_points import match_tie_points
from localization_nodes.registration.surface.view import PlacedView, View

_CORRELATED_DEPTH_MATCHES = 4.0  # Matches that together weigh as one.
_SURFELS_PER_EDGE = 4
_MIN_TIE_POINTS = 8
_CORRELATED_TIE_POINTS = 2.0
_TIE_POINT_MARGIN = 0.008  # Radians, for rolling shutter, lens distortion and late depth.
DISTORTION_PER_METRE = 0.003  # Of a Kinect, in metres per metre that a surface moves.


@dataclass(frozen=True, slots=True)
class IcpLevel:
    """A level of coarse-to-fine ICP. The distance is in metres per metre of range."""

    max_correspondence_distance: float
    samples: int
    iterations: int


@dataclass(frozen=True, eq=False, slots=True)
class ConstraintSet:
    """The constraints of one kind, and their normal equations."""

    constraints: Array
    hessian: Array
    gradient: Array

    @staticmethod
    def of(constraints: Array) -> "ConstraintSet":
        return ConstraintSet(constraints, *normal_equations(constraints))


@dataclass(frozen=True, eq=False, slots=True)
class ConstraintWeights:
    """For each set of constraints, the 6x6 matrix that scales its Jacobians."""

    jacobian_scales: list[Array]
    open_directions: int

    def combine(self, constraint_sets: Sequence[ConstraintSet]) -> tuple[Array, Array]:
        """The Hessian and gradient of all the sets together."""
        hessian, gradient = np.zeros((6, 6)), np.zeros(6)
        for jacobian_scale, part in zip(self.jacobian_scales, constraint_sets, strict=True):
            hessian += jacobian_scale.dot(part.hessian).dot(jacobian_scale.T)
            gradient += jacobian_scale.dot(jacobian_scale.dot(part.gradient))
        return hessian, gradient


def find_correspondences(
    scene: View,
    models: Sequence[PlacedView],
    tie_points: Sequence[Array],
    pose: Pose,
    level: IcpLevel,
) -> list[ConstraintSet]:
    """The depth's constraints and, with `tie_points` (a table for each model), the colour's."""
    samples = scene.samples[: level.samples]
    edge_samples = scene.edge_samples[: level.samples // _SURFELS_PER_EDGE]
    matrix = pose.matrix()
    poses = [model.inverse_matrix.dot(matrix) for model in models]
    capacity = len(models) * (len(samples) + len(edge_samples))
    rows, count = np.empty((capacity, CONSTRAINT_COLUMNS)), 0
    for model, relative in zip(models, poses, strict=True):
        view, shared = (
            model.view,
            (model.view.intrinsics, relative, level.max_correspondence_distance, rows),
        )
        count = match_surfaces(samples, view.surface, *shared, count)
        count = match_edges(edge_samples, view.edges, view.edge_index, *shared, count)
    if not tie_points:
        return [ConstraintSet.of(rows[:count])]
    tie_rows, tie_count = np.empty((2 * sum(map(len, tie_points)), CONSTRAINT_COLUMNS)), 0
    for table, relative in zip(tie_points, poses, strict=True):
        tie_count = match_tie_points(
            table,
            relative,
            max(level.max_correspondence_distance, _TIE_POINT_MARGIN),
            tie_rows,
            tie_count,
        )
    return [ConstraintSet.of(rows[:count]), ConstraintSet.of(tie_rows[:tie_count])]


def depth_distortion(
    depth: ConstraintSet, scene: View, models: Sequence[PlacedView], pose: Pose
) -> float:
    """The error that the sensor's distortion leaves between the scene and the models, in metres.

    It grows with how far the surfaces have moved in the camera's view, not with how far the camera
    has: one that circles an object sees it through the same pixels, and their errors cancel.
    """
    rows = depth.constraints
    if not len(rows):
        return 0.0
    weights, centroid = rows[:, WEIGHT], np.ones(4)
    centroid[:3] = weights.dot(rows[:, SCENE_POINT : SCENE_POINT + 3]) / weights.sum()
    placed = pose.matrix().dot(centroid)
    shift = sum(math.dist(each.inverse_matrix.dot(placed), centroid) for each in models) / len(
        models
    )
    # Distortion is an error of disparity, like the part of the noise that grows with range squared.
    triangulation = min(scene.sensor.quadratic / KINECT_1.quadratic, 1.0)
    return DISTORTION_PER_METRE * triangulation * shift


def weight_constraints(
    constraint_sets: Sequence[ConstraintSet], models: int, distortion: float
) -> ConstraintWeights:
    """`distortion` is the error, in metres, that all the depth's matches share."""
    depth = constraint_sets[0]
    observable = observability(depth.constraints, depth.hessian)
    jacobian_scale, open_directions = (
        observable.jacobian_scale / math.sqrt(_CORRELATED_DEPTH_MATCHES * models),
        observable.open_directions,
    )
    if len(constraint_sets) == 1:
        return ConstraintWeights([jacobian_scale], open_directions)
    colour = constraint_sets[1]
    if len(colour.constraints) < 2 * _MIN_TIE_POINTS:
        return ConstraintWeights([jacobian_scale, np.zeros((6, 6))], open_directions)
    if open_directions:
        by_colour = observability(colour.constraints, colour.hessian).open_directions
        open_directions = min(open_directions, by_colour)
    # A distorted depth image errs alike in all its pixels, which no number of them averages out.
    weight = float(depth.constraints[:, WEIGHT].sum()) / (_CORRELATED_DEPTH_MATCHES * models)
    jacobian_scale = jacobian_scale / math.sqrt(1.0 + weight * distortion**2)
    variance_factor = float(
        np.mean(colour.constraints[:, WEIGHT] * colour.constraints[:, RESIDUAL] ** 2)
    )
    colour_weight = 1.0 / (_CORRELATED_TIE_POINTS * models * max(variance_factor, 1.0))
    return ConstraintWeights(
        [jacobian_scale, math.sqrt(colour_weight) * np.eye(6)], open_directions
    )
