"""What depth and colour each say about a pose, weighed by the errors that they really have."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose
from localization_nodes.registration.icp.correspondences import (
    CONSTRAINT_COLUMNS,
    RESIDUAL,
    WEIGHT,
    match_edges,
    match_surfaces,
)
from localization_nodes.registration.icp.degeneracy import normal_equations, observability
from localization_nodes.registration.icp.tie_points import match_ties
from localization_nodes.registration.surface.view import PlacedView, View

_SHARED_ERROR = 4.0  # Matches that together weigh as one.
_SURFACES_PER_EDGE = 4
_FEWEST_TIES = 8
_TIE_SHARED = 2.0
_TIE_SLACK = 0.008  # Radians that rolling shutters, lenses and a late depth image shift a tie.
_DEPTH_WARP = 0.003  # How much a depth image's warp changes, in metres per metre moved.


@dataclass(frozen=True, slots=True)
class Level:
    """A stage of the descent: the error tolerated per metre of range, and the effort."""

    slack: float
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
class Weighing:
    """For each kind of evidence, the 6x6 matrix that scales its Jacobians down to their worth."""

    keeps: list[Array]
    open_directions: int

    def combine(self, evidence: Sequence[ConstraintSet]) -> tuple[Array, Array]:
        """The Hessian and gradient of all the evidence."""
        hessian, gradient = np.zeros((6, 6)), np.zeros(6)
        for keep, part in zip(self.keeps, evidence, strict=True):
            hessian += keep @ part.hessian @ keep.T
            gradient += keep @ (keep @ part.gradient)
        return hessian, gradient


def gather(
    scene: View, models: Sequence[PlacedView], ties: Sequence[Array], pose: Pose, level: Level
) -> list[ConstraintSet]:
    """That of the depth and, if there are `ties` (a table for each model), that of the colour."""
    samples = scene.samples[: level.samples]
    edge_samples = scene.edge_samples[: level.samples // _SURFACES_PER_EDGE]
    matrix = pose.matrix()
    poses = [model.inverse_matrix @ matrix for model in models]
    most = len(models) * (len(samples) + len(edge_samples))
    rows, count = np.empty((most, CONSTRAINT_COLUMNS)), 0
    for model, relative in zip(models, poses, strict=True):
        view, shared = model.view, (model.view.intrinsics, relative, level.slack, rows)
        count = match_surfaces(samples, view.surface, *shared, count)
        count = match_edges(edge_samples, view.edges, view.edge_index, *shared, count)
    if not ties:
        return [ConstraintSet.of(rows[:count])]
    tie_rows, tie_count = np.empty((2 * sum(map(len, ties)), CONSTRAINT_COLUMNS)), 0
    for table, relative in zip(ties, poses, strict=True):
        tie_count = match_ties(table, relative, max(level.slack, _TIE_SLACK), tie_rows, tie_count)
    return [ConstraintSet.of(rows[:count]), ConstraintSet.of(tie_rows[:tie_count])]


def weigh(evidence: Sequence[ConstraintSet], models: int, baseline: float) -> Weighing:
    """`baseline` is the distance to the model; at 0, the depth counts as free of distortion."""
    depth = evidence[0]
    seen = observability(depth.constraints, depth.hessian)
    keep, open_directions = seen.keep / math.sqrt(_SHARED_ERROR * models), seen.open_directions
    if len(evidence) == 1:
        return Weighing([keep], open_directions)
    colour = evidence[1]
    if len(colour.constraints) < 2 * _FEWEST_TIES:
        return Weighing([keep, np.zeros((6, 6))], open_directions)
    if open_directions:
        by_colour = observability(colour.constraints, colour.hessian).open_directions
        open_directions = min(open_directions, by_colour)
    # A warped depth image errs alike in all its pixels, which no number of them averages out.
    weight = float(depth.constraints[:, WEIGHT].sum()) / (_SHARED_ERROR * models)
    keep = keep / math.sqrt(1.0 + weight * (_DEPTH_WARP * baseline) ** 2)
    scatter = float(np.mean(colour.constraints[:, WEIGHT] * colour.constraints[:, RESIDUAL] ** 2))
    worth = 1.0 / (_TIE_SHARED * models * max(scatter, 1.0))
    return Weighing([keep, math.sqrt(worth) * np.eye(6)], open_directions)
