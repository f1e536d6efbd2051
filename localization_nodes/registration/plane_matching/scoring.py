"""The two ways to score a hypothesis from planes alone. Higher is better in both."""

import math

import cv2
import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.geometry.pose import UncertainPose
from localization_nodes.geometry.triples import cross, dot, load, transform_back
from localization_nodes.registration.plane_matching.segment_pairs import (
    GATE_CHI2,
    coplanarity_chi2,
    gated_chi2,
    workspace,
)
from localization_nodes.registration.surface.segment_table import COUNT, segment_table
from localization_nodes.registration.surface.surfels import POINT, Intrinsics, cell_at
from localization_nodes.registration.surface.view import View

# Cells of the surfel grid are 2 pixels wide at 320x240.
_BORDER_CELLS = 2
_TILE_CELLS = 8
_MIN_SEGMENTED_SHARE = 0.2
_INLIER_PROBABILITY = 0.9
_OUTLIER_DENSITY = 1.0 / (2.0 * math.pi**2 * 6.0)  # Uniform over directions, and offsets up to 6 m.


def score_by_features(scene: View, model: View, hypotheses: list[UncertainPose]) -> list[float]:
    """Points in matched segments, weighted by how coplanar each pair is."""
    return [
        feature_score(scene.ranked, model.ranked, each.mean.matrix(), each.covariance)
        for each in hypotheses
    ]


def score_by_appearance(scene: View, model: View, hypotheses: list[UncertainPose]) -> list[float]:
    """The log likelihood of the scene's planes, tile by tile, given the model's projected there."""
    cells = _interior_cells(model.labels)
    samples = (model.surface[cells], model.labels.ravel()[cells].astype(np.int64) - 1)
    tables = segment_table(scene.segments), segment_table(model.segments)
    seen = (_tile_segments(scene.labels, len(scene.segments)), scene.intrinsics)
    return [
        _appearance_score(*tables, *samples, *seen, each.mean.matrix(), each.covariance)
        for each in hypotheses
    ]


SCORERS = {"features": score_by_features, "appearance": score_by_appearance}


@compiled
def chi_square_3_tail(value: float) -> float:
    root = math.sqrt(0.5 * max(value, 0.0))
    return math.erfc(root) + 2.0 * root * math.exp(-root * root) / math.sqrt(math.pi)


@compiled
def feature_score(scene: Array, model: Array, pose: Array, covariance: Array) -> float:
    score, work = 0.0, workspace()
    for i in range(len(scene)):
        best = 0.0
        for j in range(len(model)):
            distance = gated_chi2(scene, i, model, j, pose, covariance, work)
            if distance <= GATE_CHI2:
                points = min(scene[i, COUNT], model[j, COUNT])
                best = max(best, chi_square_3_tail(distance) * points)
        score += best
    return score


def _interior_cells(labels: Array) -> Array:
    """Flat indices of cells away from any segment's border: one per patch, the innermost."""
    square = np.ones((3, 3), np.uint8)
    inside = (labels > 0) & (cv2.erode(labels, square) == cv2.dilate(labels, square))
    distance = cv2.distanceTransform(inside.astype(np.uint8), cv2.DIST_C, 3).ravel() + 1
    cells = np.flatnonzero(distance >= _BORDER_CELLS)
    cells = cells[np.argsort(-distance[cells], kind="stable")]
    rows, columns = np.divmod(cells, labels.shape[1])
    side = 2 * _BORDER_CELLS
    patches = ((rows // side) * labels.shape[1] + columns // side) * 65536 + labels.ravel()[cells]
    return cells[np.unique(patches, return_index=True)[1]]


def _tile_segments(labels: Array, count: int) -> Array:
    """The main segment of each tile, or -1 for a tile with too little of any."""
    rows, columns = np.indices(labels.shape) // _TILE_CELLS
    votes = np.zeros((rows.max() + 1, columns.max() + 1, count + 2), np.int64)
    np.add.at(votes, (rows, columns, labels), 1)
    is_active = votes[..., 1:].sum(axis=2) > _MIN_SEGMENTED_SHARE * votes.sum(axis=2)
    return np.where(is_active, votes[..., 1:].argmax(axis=2), -1)


@compiled
def _appearance_score(
    scene: Array,
    model: Array,
    samples: Array,
    sample_segments: Array,
    tiles: Array,
    intrinsics: Intrinsics,
    pose: Array,
    covariance: Array,
) -> float:
    likelihoods, work = np.zeros(tiles.shape), workspace()
    for k in range(len(samples)):
        row, column = cell_at(intrinsics, transform_back(pose, load(samples, k, POINT)))
        if row < 0 or tiles[row // _TILE_CELLS, column // _TILE_CELLS] < 0:
            continue
        row, column = row // _TILE_CELLS, column // _TILE_CELLS
        i, j = tiles[row, column], sample_segments[k]
        distance = coplanarity_chi2(scene, i, model, j, pose, covariance, work)
        likelihood = (1.0 - _INLIER_PROBABILITY) * _OUTLIER_DENSITY
        if distance < math.inf:
            determinant = dot(load(work[1], 0, 0), cross(load(work[1], 1, 0), load(work[1], 2, 0)))
            likelihood += (
                _INLIER_PROBABILITY
                * math.exp(-0.5 * distance)
                / math.sqrt(math.tau**3 * determinant)
            )
        likelihoods[row, column] = max(likelihoods[row, column], likelihood)
    score = 0.0
    for row in range(tiles.shape[0]):
        for column in range(tiles.shape[1]):
            if tiles[row, column] >= 0:
                reached = likelihoods[row, column] > 0.0
                score += math.log(likelihoods[row, column] if reached else _OUTLIER_DENSITY)
    return score
