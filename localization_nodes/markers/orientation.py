"""Telling which corner of a hole-count marker is which, from where the other markers are."""

from collections.abc import Sequence
from itertools import combinations, islice

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.markers.p3p import p3p
from localization_nodes.markers.target import Marker

_MAX_PAIRS = 8
_TOLERANCE = 0.25  # Of a marker's size in the image. A wrong quarter turn is off by 1.
_TURNS = (np.arange(4)[:, None] + np.arange(4)) % 4


def diagonal_crossings(rays: Array) -> Array:
    """The rays (n, 3) of depth 1 to the centres of squares with these corner rays (n, 4, 3)."""
    crossings = np.cross(np.cross(rays[:, 0], rays[:, 2]), np.cross(rays[:, 1], rays[:, 3]))
    return np.asarray(crossings / crossings[:, 2:])


def agreeing_turns(markers: Sequence[Marker], rays: Array) -> dict[int, Array]:
    """For each marker that fits the commonest pose, by its index: the order of its corners.

    Each pose comes from one marker's edge, tried all four ways, and another's centre. Misread
    markers fit no such pose. The result is empty unless two markers agree.
    """
    count = len(markers)
    pairs = (pair for pair in _spread_pairs(count) if markers[pair[0]] is not markers[pair[1]])
    corners = np.array([marker.corners for marker in markers])
    centres, centre_rays = corners.mean(axis=1), diagonal_crossings(rays)
    points, seen = [], []
    for one, other in islice(pairs, _MAX_PAIRS):
        offset = centres[other] - centres[one]
        # The edge that runs most across the way to the other marker makes the better triangle.
        along = np.abs(np.diff(corners[one, :3], axis=0) @ offset)
        edge = _TURNS[along.argmin(), :2]
        for turn in _TURNS:
            points.append([*corners[one, edge], centres[other]])
            seen.append([*rays[one, turn[edge]], centre_rays[other]])
    if not points:
        return {}
    triples = np.arange(3 * len(points)).reshape(-1, 3)
    poses, _ = p3p(np.reshape(points, (-1, 3)), np.reshape(seen, (-1, 3)), triples)
    if not len(poses):
        return {}

    placed = corners.reshape(-1, 3) @ poses[:, :3, :3].transpose(0, 2, 1) + poses[:, None, :3, 3]
    expected = (placed[..., :2] / np.maximum(placed[..., 2:], 1e-9)).reshape(-1, count, 1, 8)
    sizes = np.linalg.norm(rays[:, :2] - rays[:, 2:], axis=2).mean(axis=1) / np.sqrt(2)
    offsets = expected - rays[:, _TURNS, :2].reshape(count, 4, 8)
    errors = np.sqrt(np.einsum("...i,...i", offsets, offsets) / 4) / sizes[:, None]
    best = errors[np.minimum(errors.min(axis=2), _TOLERANCE).sum(axis=1).argmin()]
    turns = {i: _TURNS[best[i].argmin()] for i in range(count) if best[i].min() < _TOLERANCE}
    return turns if len(turns) > 1 else {}


def _spread_pairs(count: int) -> list[tuple[int, int]]:
    """Neighbours in the list first, so that the first few pairs involve every marker."""
    return sorted(combinations(range(count), 2), key=lambda pair: (pair[1] - pair[0], pair[0] % 2))
