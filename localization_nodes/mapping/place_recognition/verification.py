"""What the nodes around a pose say of a view, sample by sample."""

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
UNSEEN, HIDDEN, NEAR, SEEN_THROUGH, SHARED = range(5)

# Kinds of sample: on a large plane, on one so close that its size is unknown, attached to a large
# plane, or standing free.
WALL, CLOSE, FITTING, LOOSE = range(4)

_WALL_LENGTH, _WALL_WIDTH, _FILLING = 1.3, 0.6, 0.6
_SAMPLES = 1200
_DEVIATIONS = 2.5
_PLAY = 0.004  # Per metre of range, for the errors of the pose and the calibration.
# Weights in log odds, rounded from a logistic fit to simulated and real queries. Walls never move,
# furniture seldom and loose things often, so a contradiction weighs less from kind to kind.
_NEAR_COST = np.array([4.0, 1.5, 1.5, 1.5])
_NEW_COST = np.array([3.0, 0.9, 0.9, 0.1])
_GONE_COST = np.array([4.0, 0.4, 0.4, 0.4])
_DETAIL_WORTH, _UNSEEN_COST, _HIDDEN_COST, _BY_CHANCE = 5.0, 0.7, 0.3, 3.5
_SMALL_SHARE, _LARGE_SHARE = 0.02, 0.1


@dataclass(frozen=True, eq=False, slots=True)
class Verification:
    """Shares of the samples, by kind (rows) and verdict (columns).

    `there` is what the map says of the view's, and `back` what the view says of those it can see.
    `verdicts` has one for each of the view's samples.
    """

    there: Array
    back: Array
    verdicts: Array

    @staticmethod
    def of(view: View, nodes: Sequence[PlacedView], pose: Pose) -> Verification:
        samples = view.samples[:_SAMPLES]
        verdicts, back = np.zeros(len(samples), np.uint8), np.zeros((LOOSE + 1, SHARED + 1))
        for node in nodes:
            relative, model = node.pose.inverse() @ pose, node.view
            _judge(samples, model.surface, model.intrinsics, relative.matrix(), verdicts)
            theirs = model.samples[:_SAMPLES]
            answers = np.zeros(len(theirs), np.uint8)
            _judge(theirs, view.surface, view.intrinsics, relative.inverse().matrix(), answers)
            # What has gone weighs the same, loose or not, which saves sorting the node's samples.
            back += _count(theirs, answers, *_plane_kinds(model), model.depth)
        there = _count(samples, verdicts, *_plane_kinds(view), view.static.depth)
        visible = back[:, NEAR:].sum() + 0.1 * _SAMPLES
        return Verification(there / max(len(samples), 1), back / visible, verdicts)

    @property
    def shared(self) -> float:
        return float(self.there[:, SHARED].sum())

    @property
    def misfit(self) -> float:
        """What speaks against the pose. One object is one event, so its size counts but little."""
        shares = self.there[:, NEAR], self.there[:, SEEN_THROUGH], self.back[:, SEEN_THROUGH]
        costs = np.concatenate((_NEAR_COST, _NEW_COST, _GONE_COST))
        return float(costs @ np.log1p(np.concatenate(shares) / _SMALL_SHARE))

    @property
    def detail(self) -> float:
        """Grows with what fits beside walls and floors, which fit anywhere."""
        return math.log1p(self.there[FITTING:, SHARED].sum() / _LARGE_SHARE)

    @property
    def unseen(self) -> float:
        return math.log1p(self.there[:, UNSEEN].sum() / _LARGE_SHARE)

    @property
    def score(self) -> float:
        """The log odds of this pose against a place that is not in the map."""
        return (
            _DETAIL_WORTH * self.detail
            - _UNSEEN_COST * self.unseen
            - _HIDDEN_COST * math.log1p(self.there[:, HIDDEN].sum() / _SMALL_SHARE)
            - self.misfit
            - _BY_CHANCE
        )


def _plane_kinds(view: View) -> tuple[Array, Array, Intrinsics]:
    lengths, widths = np.sqrt(12.0 * view.segments.spreads.T)
    kinds = np.where(view.segments.counts > _FILLING * view.segments.counts.sum(), CLOSE, FITTING)
    kinds[(lengths > _WALL_LENGTH) & (widths > _WALL_WIDTH)] = WALL
    return np.append(FITTING, kinds), view.labels, view.intrinsics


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
    counts = np.zeros((LOOSE + 1, SHARED + 1))
    for k in range(len(samples)):
        row, column = cell_at(intrinsics, load(samples, k, POINT))
        if row >= 0:
            kind = kinds[labels[row, column]]
            is_loose = kind != WALL and not anchored[row, column] > 0.0
            counts[LOOSE if is_loose else kind, verdicts[k]] += 1.0
    return counts


@compiled
def _judge(
    samples: Array, surface: Array, intrinsics: Intrinsics, pose: Array, verdicts: Array
) -> None:
    width, height = intrinsics[4], intrinsics[5]
    for k in range(len(samples)):
        if verdicts[k] == SHARED:
            continue
        point = transform(pose, load(samples, k, POINT))
        row, column = cell_at(intrinsics, point)
        if not (0 < row < height - 1 and 0 < column < width - 1):
            continue
        facing, verdict = rotate(pose, load(samples, k, NORMAL)), UNSEEN
        centre, nearest, farthest = row * width + column, 1e9, 0.0
        play = _DEVIATIONS * samples[k, DEVIATION] + _PLAY * point[2]
        # At a silhouette a ray may just miss, so the neighbouring rays have a say.
        for cell in (centre, centre - width, centre - 1, centre + 1, centre + width):
            normal, seen = load(surface, cell, NORMAL), load(surface, cell, POINT)
            nearest, farthest = min(nearest, seen[2]), max(farthest, seen[2])
            apart, tolerance = minus(point, seen), play + surface[cell, DEVIATION]
            if dot(normal, facing) > MIN_NORMAL_COSINE and abs(dot(normal, apart)) < tolerance:
                verdict = SHARED
                break
        if verdict != SHARED and nearest > 0.0:
            margin = 2.0 * (play + surface[centre, DEVIATION])
            if point[2] < nearest - margin:
                verdict = SEEN_THROUGH
            elif dot(facing, point) < 0.0:  # Nobody sees a surface from behind.
                verdict = HIDDEN if point[2] > farthest + margin else NEAR
        verdicts[k] = max(verdicts[k], verdict)
