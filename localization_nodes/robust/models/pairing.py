"""What all models of matched points share."""

from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.robust.model import Fit, Model, NoModel

_NEIGHBOURS = 12
_UNRELATED_ROWS = 2000


class Pairing(Model):
    """Rows of `data` hold a point of the first view, then as many numbers for the second."""

    is_pairing = True
    first: Array
    second: Array

    @cached_property
    def votes(self) -> Array:
        """Matches that share a point share one vote."""
        return np.asarray(1.0 / np.maximum(_repeats(self.first), _repeats(self.second)))

    def ranking(self) -> Array:
        """True matches keep their neighbours from one view to the next; false ones do not."""
        support = self._support(np.arange(len(self)), _NEIGHBOURS)
        likely = np.argsort(-support, kind="stable")[: max(len(self) * 2 // 5, 2)]
        support += 2 * self._support(likely, _NEIGHBOURS // 2 + 1)
        return np.argsort(-support * self.votes, kind="stable")

    def _support(self, among: Array, count: int) -> Array:
        count = min(count, len(among))
        near = [cKDTree(view[among]).query(view, count)[1] for view in (self.first, self.second)]
        return _shared_neighbours(among[near[0]], among[near[1]], self.votes)

    def unrelated(self) -> Array:
        count, half = len(self), self.data.shape[1] // 2
        left = np.arange(max(_UNRELATED_ROWS, count)) % count
        right = (left + np.random.default_rng(0).integers(1, count, len(left))) % count
        return np.hstack((self.data[left, :half], self.data[right, half:]))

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
    core = points
    for _ in range(2):
        centre = core.mean(axis=0)
        across = np.linalg.eigh((core - centre).T @ (core - centre))[1][:, :-1]
        offsets = (((points - centre) @ across) ** 2).sum(axis=1)
        kept = np.argsort(offsets)[: len(points) - min(len(points) // 4, 6)]
        core = points[kept]
    return float(np.sqrt(offsets[kept].mean()))


@compiled
def _shared_neighbours(in_first: Array, in_second: Array, votes: Array) -> Array:
    count, size = in_first.shape
    support = np.zeros(count)
    for i in range(count):
        for j in range(size):
            for k in range(size):
                if in_first[i, j] == in_second[i, k] and in_first[i, j] != i:
                    support[i] += votes[in_first[i, j]] * (1.0 - 0.25 * (j + k) / size)
    return support
