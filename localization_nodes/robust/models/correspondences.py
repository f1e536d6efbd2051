"""What all models of matched points share."""

import math
from functools import cached_property

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.geometry.triples import dot, rotate, unit
from localization_nodes.robust.model import Fit, Model, NoModel
from localization_nodes.robust.models.neighbours import nearest

_NEIGHBOURS = 12
_NULL_HYPOTHESIS_ROWS = 2000
_MIN_RANKED, _MAX_RANKED = 600, 3000


class Correspondences(Model):
    """Rows of `data` hold a point of the first view, then as many numbers for the second."""

    is_correspondences = True
    first: Array
    second: Array

    @cached_property
    def evidence_weights(self) -> Array:
        """Matches that share a point count once together."""
        return np.asarray(1.0 / np.maximum(_repeats(self.first), _repeats(self.second)))

    def ranking(self) -> Array:
        """True matches keep their neighbours from one view to the next; false ones do not."""
        shuffled = np.random.default_rng(0).permutation(len(self))
        rows = np.sort(shuffled[: min(max(_MIN_RANKED, len(self) // 4), _MAX_RANKED)])
        support = self._support(rows, np.arange(len(rows)), _NEIGHBOURS)
        likely = np.argsort(-support, kind="stable")[: max(len(rows) * 2 // 5, 2)]
        support += 2 * self._support(rows, likely, _NEIGHBOURS // 2 + 1)
        order = np.argsort(-support * self.evidence_weights[rows], kind="stable")
        return np.concatenate((rows[order], shuffled[len(rows) :]))

    def _support(self, rows: Array, among: Array, count: int) -> Array:
        near = [nearest(view[rows], among, count) for view in (self.first, self.second)]
        return _shared_neighbours(near[0], near[1], self.evidence_weights[rows])

    def null_hypothesis_data(self) -> Array:
        return _mismatched(self.data, max(_NULL_HYPOTHESIS_ROWS, len(self)))

    def degeneracy(self, fit: Fit) -> NoModel | None:
        noise = self.point_noise(fit)
        for view in (self.first, self.second):
            if _width(view[fit.inliers]) < 3 * noise:
                return NoModel("the matches lie along one line")
        return None

    def point_noise(self, fit: Fit) -> float:
        """The deviation of a point's coordinates."""
        return fit.scale


def _repeats(points: Array) -> Array:
    keys = points[:, 0] + 1j * points[:, 1:].sum(axis=1)
    _, groups, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return np.asarray(counts[groups])


def _width(points: Array) -> float:
    """The spread across the points' main line, without the few that a loose fit can pick up."""
    core, count = points, len(points) - min(len(points) // 4, 6)
    for _ in range(2):
        offsets = _off_line(core, points)
        kept = np.argpartition(offsets, count - 1)[:count]
        core = points[kept]
    return math.sqrt(max(offsets[kept].sum(), 0.0) / count)


@compiled
def _off_line(core: Array, points: Array) -> Array:
    """Squared distances of the points from the main line of the core. Both are 2D or 3D."""
    centre, scatter, size = np.zeros(3), np.zeros((3, 3)), core.shape[1]
    for i in range(len(core)):
        for j in range(size):
            centre[j] += core[i, j] / len(core)
    main = (0.0, 0.0, 0.0)
    for i in range(len(core)):
        x, y = core[i, 0] - centre[0], core[i, 1] - centre[1]
        offset = (x, y, core[i, 2] - centre[2] if size > 2 else 0.0)
        main = offset if dot(offset, offset) > dot(main, main) else main
        for entry in range(9):
            scatter[entry // 3, entry % 3] += offset[entry // 3] * offset[entry % 3]
    for _ in range(8):
        main = unit(rotate(scatter, main))
    squared = np.empty(len(points))
    for i in range(len(points)):
        x, y = points[i, 0] - centre[0], points[i, 1] - centre[1]
        offset = (x, y, points[i, 2] - centre[2] if size > 2 else 0.0)
        squared[i] = dot(offset, offset) - dot(offset, main) ** 2
    return squared


@compiled
def _mismatched(data: Array, rows: int) -> Array:
    """The first half of each row with the second half of another, chosen by the golden ratio."""
    count, width = data.shape
    mismatched = np.empty((rows, width))
    for row in range(rows):
        left = row % count
        right = (left + 1 + int((row * 0.6180339887) % 1.0 * (count - 1))) % count
        for k in range(width):
            mismatched[row, k] = data[left if 2 * k < width else right, k]
    return mismatched


@compiled
def _shared_neighbours(in_first: Array, in_second: Array, evidence_weights: Array) -> Array:
    count, size = in_first.shape
    support = np.zeros(count)
    for i in range(count):
        for j in range(size):
            for k in range(size):
                if in_first[i, j] == in_second[i, k] and in_first[i, j] != i:
                    support[i] += evidence_weights[in_first[i, j]] * (1.0 - 0.25 * (j + k) / size)
    return support
