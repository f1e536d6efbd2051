"""Geometric verification: a visibility test of each sample against the nodes at a pose."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.triples import dot, load, minus, rotate, transform
from localization_nodes.mapping.place_recognition.photometric import ColourAgreement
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

# Kinds of sample: on a large plane; on one that the image's edge cuts, which may be large; flush
# with a large one, like the doors and skirting all over a building; standing out from one; or free.
WALL, CUT_OFF, TRIM, ATTACHED, MOVABLE = range(5)

_WALL_LENGTH, _WALL_WIDTH = 1.3, 0.6
_BORDER = 4  # Cells.
_MIN_CUT_SHARE, _LARGE_CUT_SHARE = 0.02, 0.15  # Of the image.
_TRIM_DEPTHS = -0.25, 0.05  # Metres in front of a large plane.
_MAX_SAMPLES = 1200
_GATE_DEVIATIONS = 2.5
_TOLERANCE_PER_METRE = 0.004  # Of range, for the errors of the pose and the calibration.

_kinds: WeakKeyDictionary[View, Array] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False, slots=True)
class Verification:
    """Shares of the samples, by kind (rows) and verdict (columns).

    `forward` tests the view's samples in the nodes, and `backward` the nodes' in the view.
    `kinds` and `verdicts` have one for each of the view's samples.
    """

    forward: Array
    backward: Array
    kinds: Array
    verdicts: Array
    colour: ColourAgreement
    tie_inliers: int

    @staticmethod
    def of(
        view: View, nodes: Sequence[PlacedView], pose: Pose, tie_inliers: int = 0
    ) -> Verification:
        """Colour is compared with the first of the `nodes`."""
        samples, kinds = view.samples[:_MAX_SAMPLES], _sample_kinds(view)
        verdicts, backward = np.zeros(len(samples), np.uint8), np.zeros((MOVABLE + 1, INLIER + 1))
        colour = ColourAgreement()
        for node in nodes:
            relative, model = node.pose.inverse() @ pose, node.view
            _classify(samples, model.surface, model.intrinsics, relative.matrix(), verdicts)
            theirs = model.samples[:_MAX_SAMPLES]
            answers = np.zeros(len(theirs), np.uint8)
            _classify(theirs, view.surface, view.intrinsics, relative.inverse().matrix(), answers)
            backward += _histogram(_sample_kinds(model), answers)
            if node is nodes[0]:
                colour = ColourAgreement.of(view, model, relative)
        forward = _histogram(kinds, verdicts) / max(len(samples), 1)
        visible = backward[:, MISALIGNED:].sum() + 0.1 * _MAX_SAMPLES
        return Verification(forward, backward / visible, kinds, verdicts, colour, tie_inliers)

    @property
    def overlap(self) -> float:
        return float(self.forward[:, INLIER].sum())


def _histogram(kinds: Array, verdicts: Array) -> Array:
    shape = MOVABLE + 1, INLIER + 1
    return np.bincount(kinds * shape[1] + verdicts, minlength=math.prod(shape)).reshape(shape)


def _sample_kinds(view: View) -> Array:
    if (kinds := _kinds.get(view)) is None:
        segments, labels, samples = view.segments, view.labels, view.samples[:_MAX_SAMPLES]
        lengths, widths = np.sqrt(12.0 * segments.spreads.T)
        is_wall = (lengths > _WALL_LENGTH) & (widths > _WALL_WIDTH)
        shares = np.bincount(labels.ravel(), minlength=len(segments) + 1)[1:] / labels.size
        is_cut = np.isin(1 + np.arange(len(segments)), _border_labels(view))
        of_planes = np.where(is_cut & (shares > _MIN_CUT_SHARE), CUT_OFF, ATTACHED)
        of_labels = np.append(ATTACHED, np.where(is_wall, WALL, of_planes))
        kinds = _look_up_kinds(samples, of_labels, labels, view.intrinsics, view.movable)
        is_large = is_wall | (is_cut & (shares > _LARGE_CUT_SHARE))
        reliefs = samples[:, :3] @ segments.normals[is_large].T + segments.distances[is_large]
        is_flush = ((reliefs > _TRIM_DEPTHS[0]) & (reliefs < _TRIM_DEPTHS[1])).any(axis=1)
        kinds[is_flush & (kinds > TRIM)] = TRIM
        _kinds[view] = kinds
    return kinds


def _border_labels(view: View) -> Array:
    """Of the planes at the edge of what has depth, which is seldom quite the image's edge."""
    rows, columns = (np.flatnonzero(view.depth.any(axis=axis)) for axis in (1, 0))
    if not len(rows):
        return rows
    inner = view.labels[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    rim = inner[:_BORDER], inner[-_BORDER:], inner[:, :_BORDER], inner[:, -_BORDER:]
    return np.concatenate(rim, axis=None)


@compiled
def _look_up_kinds(
    samples: Array, of_labels: Array, labels: Array, intrinsics: Intrinsics, movable: Array
) -> Array:
    kinds = np.zeros(len(samples), np.uint8)
    for k in range(len(samples)):
        row, column = cell_at(intrinsics, load(samples, k, POINT))
        if row >= 0:
            kind = of_labels[labels[row, column]]
            kinds[k] = MOVABLE if kind == ATTACHED and movable[row, column] else kind
    return kinds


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
