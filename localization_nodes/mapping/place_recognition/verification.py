"""Geometric verification: a visibility test of each sample against the nodes at a pose."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.triples import dot, load, minus, rotate, transform
from localization_nodes.registration.icp.correspondences import MIN_NORMAL_COSINE
from localization_nodes.registration.surface.surfels import (
    DEVIATION,
    NORMAL,
    POINT,
    Intrinsics,
    cell_at,
)
from localization_nodes.registration.surface.view import PlacedView, View

# Verdicts. Where nodes differ the highest counts, since one of them may have seen a passer-by.
UNSEEN, OCCLUDED, MISALIGNED, IN_FREE_SPACE, INLIER = range(5)

# Kinds of sample: on a large plane, on one so close that its size is unknown, attached to a large
# plane, or standing free.
WALL, CLOSE, ATTACHED, MOVABLE = range(4)

_WALL_LENGTH, _WALL_WIDTH, _CLOSE_PLANE_SHARE = 1.3, 0.6, 0.6
_MAX_SAMPLES = 1200
_GATE_DEVIATIONS = 2.5
_TOLERANCE_PER_METRE = 0.004  # Per metre of range, for the errors of the pose and the calibration.
# Weights in log odds, rounded from a logistic fit to simulated and real queries. Walls never move,
# furniture seldom and loose things often, so a contradiction weighs less from kind to kind.
_MISALIGNED_WEIGHTS = np.array([4.0, 1.5, 1.5, 1.5])
_APPEARED_WEIGHTS = np.array([3.0, 0.9, 0.9, 0.1])
_VANISHED_WEIGHTS = np.array([4.0, 0.4, 0.4, 0.4])
_DETAIL_WEIGHT, _UNSEEN_WEIGHT, _OCCLUDED_WEIGHT, _BIAS = 5.0, 0.7, 0.3, 3.5
_SMALL_SHARE, _LARGE_SHARE = 0.02, 0.1


@dataclass(frozen=True, eq=False, slots=True)
class Verification:
    """Shares of the samples, by kind (rows) and verdict (columns).

    `forward` tests the view's samples in the nodes, and `backward` the nodes' in the view.
    `verdicts` has one for each of the view's samples.
    """

    forward: Array
    backward: Array
    verdicts: Array

    @staticmethod
    def of(view: View, nodes: Sequence[PlacedView], pose: Pose) -> Verification:
        samples = view.samples[:_MAX_SAMPLES]
        verdicts, backward = np.zeros(len(samples), np.uint8), np.zeros((MOVABLE + 1, INLIER + 1))
        for node in nodes:
            relative, model = node.pose.inverse() @ pose, node.view
            _classify(samples, model.surface, model.intrinsics, relative.matrix(), verdicts)
            theirs = model.samples[:_MAX_SAMPLES]
            answers = np.zeros(len(theirs), np.uint8)
            _classify(theirs, view.surface, view.intrinsics, relative.inverse().matrix(), answers)
            # What has gone weighs the same, loose or not, which saves sorting the node's samples.
            backward += _count(theirs, answers, *_plane_kinds(model), model.depth)
        forward = _count(samples, verdicts, *_plane_kinds(view), view.static.depth)
        visible = backward[:, MISALIGNED:].sum() + 0.1 * _MAX_SAMPLES
        return Verification(forward / max(len(samples), 1), backward / visible, verdicts)

    @property
    def shared(self) -> float:
        return float(self.forward[:, INLIER].sum())

    @property
    def conflict(self) -> float:
        """Log odds against the pose. One object is one event, so its size enters by its log."""
        shares = (
            self.forward[:, MISALIGNED],
            self.forward[:, IN_FREE_SPACE],
            self.backward[:, IN_FREE_SPACE],
        )
        costs = np.concatenate((_MISALIGNED_WEIGHTS, _APPEARED_WEIGHTS, _VANISHED_WEIGHTS))
        return float(costs @ np.log1p(np.concatenate(shares) / _SMALL_SHARE))

    @property
    def detail(self) -> float:
        """Grows with what fits beside walls and floors, which fit anywhere."""
        return math.log1p(self.forward[ATTACHED:, INLIER].sum() / _LARGE_SHARE)

    @property
    def unseen(self) -> float:
        return math.log1p(self.forward[:, UNSEEN].sum() / _LARGE_SHARE)

    @property
    def score(self) -> float:
        """The log odds of this pose against a place that is not in the map."""
        return (
            _DETAIL_WEIGHT * self.detail
            - _UNSEEN_WEIGHT * self.unseen
            - _OCCLUDED_WEIGHT * math.log1p(self.forward[:, OCCLUDED].sum() / _SMALL_SHARE)
            - self.conflict
            - _BIAS
        )


def _plane_kinds(view: View) -> tuple[Array, Array, Intrinsics]:
    lengths, widths = np.sqrt(12.0 * view.segments.spreads.T)
    kinds = np.where(
        view.segments.counts > _CLOSE_PLANE_SHARE * view.segments.counts.sum(), CLOSE, ATTACHED
    )
    kinds[(lengths > _WALL_LENGTH) & (widths > _WALL_WIDTH)] = WALL
    return np.append(ATTACHED, kinds), view.labels, view.intrinsics


@compiled
def _count(
    samples: Array,
    verdicts: Array,
    kinds: Array,
    labels: Array,
    intrinsics: Intrinsics,
    anchored: Array,
) -> Array:
    """How many samples of each kind (rows) have each verdict (columns)."""
    counts = np.zeros((MOVABLE + 1, INLIER + 1))
    for k in range(len(samples)):
        row, column = cell_at(intrinsics, load(samples, k, POINT))
        if row >= 0:
            kind = kinds[labels[row, column]]
            is_movable = kind != WALL and not anchored[row, column] > 0.0
            counts[MOVABLE if is_movable else kind, verdicts[k]] += 1.0
    return counts


@compiled
def _classify(
    samples: Array, surface: Array, intrinsics: Intrinsics, pose: Array, verdicts: Array
) -> None:
    width, height = intrinsics[4], intrinsics[5]
    for k in range(len(samples)):
        if verdicts[k] == INLIER:
            continue
        point = transform(pose, load(samples, k, POINT))
        row, column = cell_at(intrinsics, point)
        if not (0 < row < height - 1 and 0 < column < width - 1):
            continue
        facing, verdict = rotate(pose, load(samples, k, NORMAL)), UNSEEN
        centre, nearest, farthest = row * width + column, 1e9, 0.0
        base_tolerance = _GATE_DEVIATIONS * samples[k, DEVIATION] + _TOLERANCE_PER_METRE * point[2]
        # At a silhouette a ray may just miss, so the neighbouring rays are tested too.
        for cell in (centre, centre - width, centre - 1, centre + 1, centre + width):
            normal, seen = load(surface, cell, NORMAL), load(surface, cell, POINT)
            nearest, farthest = min(nearest, seen[2]), max(farthest, seen[2])
            apart, tolerance = minus(point, seen), base_tolerance + surface[cell, DEVIATION]
            if dot(normal, facing) > MIN_NORMAL_COSINE and abs(dot(normal, apart)) < tolerance:
                verdict = INLIER
                break
        if verdict != INLIER and nearest > 0.0:
            margin = 2.0 * (base_tolerance + surface[centre, DEVIATION])
            if point[2] < nearest - margin:
                verdict = IN_FREE_SPACE
            elif dot(facing, point) < 0.0:  # Nobody sees a surface from behind.
                verdict = OCCLUDED if point[2] > farthest + margin else MISALIGNED
        verdicts[k] = max(verdicts[k], verdict)
