"""The fundamental matrix between two uncalibrated views."""

import math
from functools import cached_property

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.geometry.triples import cross, dot, load, rotate, store, unit
from localization_nodes.robust.a_contrario import log_combinations, neg_log_binomial_tail
from localization_nodes.robust.least_squares import refit
from localization_nodes.robust.model import Fit, NoModel
from localization_nodes.robust.models.epipolar import (
    parallax_odds,
    sampson_linearized,
    sampson_squared,
)
from localization_nodes.robust.models.homography import Homography
from localization_nodes.robust.models.rank_two import projected, tangents
from localization_nodes.robust.models.two_view import MatrixModel, null_space
from localization_nodes.robust.sampling import draw_evenly

_PARALLAX_SAMPLES, _MAX_PLANE_SCORED_ROWS = 300, 150
_OFF_PLANE_SIGMAS = 5.0  # Deviations from a homography beyond which a match shows parallax.


class Fundamental(MatrixModel):
    """`second.T @ F @ first = 0`, with F of rank two."""

    name = "fundamental"
    sample_size = freedom = 7

    def solve(self, samples: Array) -> Array:
        return _seven_point(self.data, samples)

    def squared(self, candidates: Array, data: Array) -> Array:
        return sampson_squared(candidates, data, self.unit)

    def linearize(self, parameters: Array) -> tuple[Array, Array]:
        return sampson_linearized(parameters, tangents(parameters), self.data, self.unit)

    def retract(self, parameters: Array, step: Array) -> Array:
        return projected(parameters + step @ tangents(parameters))

    def matrix(self, parameters: Array) -> Array:
        matrix = self.conditioner(1).T @ parameters.reshape(3, 3) @ self.conditioner(0)
        return np.asarray(matrix / np.linalg.norm(matrix))

    def prior_odds(self, inliers: Array) -> Array | float:
        return parallax_odds(self, inliers)

    def degenerate_case_candidates(self, inliers: Array, scale: float) -> Array | None:
        """A dominant plane fills most samples. Two matches off it are then enough (DEGENSAC)."""
        plane = self._dominant_plane(inliers, scale)
        if plane is None:
            return None
        off = np.flatnonzero(self._planar.lengths(plane) > _OFF_PLANE_SIGMAS * scale)
        if len(off) < 2:
            return None
        pairs = draw_evenly(np.random.default_rng(0), off, min(len(off) ** 2, _PARALLAX_SAMPLES), 2)
        return _with_parallax(plane.reshape(3, 3), self.data, pairs)

    def degeneracy(self, fit: Fit) -> NoModel | None:
        if collinear := super().degeneracy(fit):
            return collinear
        plane = self._dominant_plane(fit.inliers, fit.scale)
        if plane is None:
            return None
        # The matches off the plane must agree on an epipole better than they would by accident.
        parallax = self._planar.lengths(plane)
        off = parallax > _OFF_PLANE_SIGMAS * fit.scale
        total = float(self.evidence_weights[off].sum())
        if total > 2:
            band = 2.5 * fit.scale
            chance = float(np.mean(np.arcsin(band / parallax[off]))) * 2 / math.pi
            agreeing = float(
                self.evidence_weights[off & fit.inliers & (fit.residuals < band)].sum()
            )
            if neg_log_binomial_tail(agreeing - 2, total - 2, chance) > log_combinations(total, 2):
                return None
        return NoModel("the matches lie on one plane, or the camera only turned")

    @cached_property
    def _planar(self) -> Homography:
        return Homography(self.first, self.second)

    def _dominant_plane(self, inliers: Array, scale: float) -> Array | None:
        """The homography that most of the inliers obey, if there is one."""
        members, planar = np.flatnonzero(inliers), self._planar
        if len(members) < planar.sample_size:
            return None
        candidates = planar.solve(draw_evenly(np.random.default_rng(0), members, 40, 4))
        if not len(candidates):
            return None
        limit = _OFF_PLANE_SIGMAS * scale
        scored = planar.data[members[:: len(members) // _MAX_PLANE_SCORED_ROWS + 1]]
        costs = np.fmin(planar.squared(candidates, scored), limit**2).mean(axis=1)
        if costs.min() > 0.75 * limit**2:
            return None
        plane = candidates[costs.argmin()]
        for widening in (2.0, 1.0):
            plane = refit(planar, plane, inliers & (planar.lengths(plane) < widening * limit))
        return plane if np.mean(planar.lengths(plane)[members] < limit) > 0.6 else None


@compiled
def _with_parallax(homography: Array, data: Array, pairs: Array) -> Array:
    """A match off the plane points at the epipole, so two of them complete a matrix."""
    found, lines = np.empty((len(pairs), 9)), np.empty((2, 3))
    for row in range(len(pairs)):
        for slot in range(2):
            i = pairs[row, slot]
            carried = rotate(homography, (data[i, 0], data[i, 1], 1.0))
            store(lines, slot, 0, cross(carried, (data[i, 2], data[i, 3], 1.0)))
        epipole = unit(cross(load(lines, 0, 0), load(lines, 1, 0)))
        if not dot(epipole, epipole) > 0.5:
            epipole = (1.0, 0.0, 0.0)
        for k in range(3):
            column = cross(epipole, (homography[0, k], homography[1, k], homography[2, k]))
            found[row, k], found[row, 3 + k], found[row, 6 + k] = column
    return found


@compiled
def _determinant(basis: Array, t: float, m: Array) -> float:
    """Set `m` to the pencil's member at t, and give its determinant."""
    for k in range(9):
        m[k] = basis[0, k] + t * basis[1, k]
    return float(
        m[0] * (m[4] * m[8] - m[5] * m[7])
        - m[1] * (m[3] * m[8] - m[5] * m[6])
        + m[2] * (m[3] * m[7] - m[4] * m[6])
    )


@compiled
def _cubic_roots(a: float, b: float, c: float, roots: Array) -> int:
    """The real roots of t^3 + a t^2 + b t + c, and how many there are."""
    q, r = (a * a - 3.0 * b) / 9.0, (2.0 * a * a * a - 9.0 * a * b + 27.0 * c) / 54.0
    if r * r < q * q * q:
        angle = math.acos(r / math.sqrt(q * q * q))
        for k in range(3):
            roots[k] = -2.0 * math.sqrt(q) * math.cos((angle + 2.0 * math.pi * k) / 3.0) - a / 3.0
        return 3
    big = -math.copysign((abs(r) + math.sqrt(r * r - q * q * q)) ** (1.0 / 3.0), r)
    roots[0] = big + q / big - a / 3.0
    return 1 if abs(roots[0]) < 1e30 else 0


@compiled
def _is_oriented(m: Array, data: Array, sample: Array) -> bool:
    """Whether the sample's points can all lie in front of both cameras."""
    ex, ey, ez = m[3] * m[7] - m[6] * m[4], m[6] * m[1] - m[0] * m[7], m[0] * m[4] - m[3] * m[1]
    positive = 0
    for i in sample:
        x, y, u, v = data[i, 0], data[i, 1], data[i, 2], data[i, 3]
        across = (ey - ez * v) * (m[0] * x + m[1] * y + m[2])
        positive += across + (ez * u - ex) * (m[3] * x + m[4] * y + m[5]) > 0.0
    return positive == 0 or positive == len(sample)


@compiled
def _seven_point(data: Array, samples: Array) -> Array:
    found, count = np.empty((3 * len(samples), 9)), 0
    system, basis, m, roots = np.empty((7, 9)), np.empty((2, 9)), np.empty(9), np.empty(3)
    for sample in samples:
        for slot in range(7):
            for row in range(3):
                left = data[sample[slot], 2 + row] if row < 2 else 1.0
                for column in range(3):
                    right = data[sample[slot], column] if column < 2 else 1.0
                    system[slot, 3 * row + column] = left * right
        if not null_space(system, basis):
            continue
        # The determinant is a cubic in t; four of its values give the coefficients.
        constant, ahead = _determinant(basis, 0.0, m), _determinant(basis, 1.0, m)
        behind, far = _determinant(basis, -1.0, m), _determinant(basis, 2.0, m)
        square, odd = 0.5 * (ahead + behind) - constant, 0.5 * (ahead - behind)
        cube = (far - constant - 4.0 * square - 2.0 * odd) / 6.0
        for root in range(_cubic_roots(square / cube, odd / cube - 1.0, constant / cube, roots)):
            _determinant(basis, roots[root], m)
            if _is_oriented(m, data, sample):
                for k in range(9):
                    found[count, k] = m[k] / math.sqrt(1.0 + roots[root] * roots[root])
                count += 1
    return found[:count]
