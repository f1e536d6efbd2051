"""The coplanarity condition `second.T @ M @ first = 0`, which three models share."""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.robust.least_squares import median
from localization_nodes.robust.models.neighbours import nearest
from localization_nodes.robust.models.two_view import TwoView

_NEIGHBOURS, _MAX_MEMBERS = 8, 500
_ISOLATED_INLIER_SHARE = 0.01  # The share of true matches that move unlike all of their neighbours.


@compiled
def sampson_squared(matrices: Array, data: Array, unit: float) -> Array:
    """Squared Sampson distances: the first-order shift of both points that meets it."""
    squared, columns = np.empty((len(matrices), len(data))), np.empty((4, len(data)))
    for i in range(len(data)):
        for k in range(4):
            columns[k, i] = data[i, k]
    for row in range(len(matrices)):
        m = matrices[row]
        m0, m1, m2, m3, m4, m5, m6, m7, m8 = m[0], m[1], m[2], m[3], m[4], m[5], m[6], m[7], m[8]
        for i in range(len(data)):
            x, y, u, v = columns[0, i], columns[1, i], columns[2, i], columns[3, i]
            a, b = m0 * x + m1 * y + m2, m3 * x + m4 * y + m5
            c, d = m0 * u + m3 * v + m6, m1 * u + m4 * v + m7
            error = unit * (u * a + v * b + m6 * x + m7 * y + m8)
            squared[row, i] = error * error / (a * a + b * b + c * c + d * d + 1e-30)
    return squared


@compiled
def sampson_linearized(m: Array, tangents: Array, data: Array, unit: float) -> tuple[Array, Array]:
    """Signed distances (n, 1), and their derivatives along the rows of `tangents` (k, 9)."""
    residuals, jacobian = np.empty((len(data), 1)), np.zeros((len(data), 1, len(tangents)))
    by_entry = np.empty(9)
    for i in range(len(data)):
        x, y, u, v = data[i, 0], data[i, 1], data[i, 2], data[i, 3]
        a, b = m[0] * x + m[1] * y + m[2], m[3] * x + m[4] * y + m[5]
        c, d = m[0] * u + m[3] * v + m[6], m[1] * u + m[4] * v + m[7]
        error = u * a + v * b + m[6] * x + m[7] * y + m[8]
        slope = a * a + b * b + c * c + d * d + 1e-30
        gain, pull = unit / math.sqrt(slope), error / slope
        residuals[i, 0] = gain * error
        p, q = u - pull * a, v - pull * b
        by_entry[0], by_entry[1], by_entry[2] = p * x - pull * c * u, p * y - pull * d * u, p
        by_entry[3], by_entry[4], by_entry[5] = q * x - pull * c * v, q * y - pull * d * v, q
        by_entry[6], by_entry[7], by_entry[8] = x - pull * c, y - pull * d, 1.0
        for k in range(len(tangents)):
            total = 0.0
            for entry in range(9):
                total += by_entry[entry] * tangents[k, entry]
            jacobian[i, 0, k] = gain * total
    return residuals, jacobian


@compiled
def _parallax_discontinuities(
    points: Array, parallax: Array, near: Array, min_tolerance: float
) -> tuple[Array, Array]:
    """Parallax may differ more from that of a distant neighbour, so its tolerance is wider."""
    jumps, tolerances = np.empty(len(points)), np.empty(len(points))
    for i in range(len(points)):
        least = second = (1e30, min_tolerance)
        for j in near[i]:
            gap = math.sqrt((points[i, 0] - points[j, 0]) ** 2 + (points[i, 1] - points[j, 1]) ** 2)
            across, down = parallax[i, 0] - parallax[j, 0], parallax[i, 1] - parallax[j, 1]
            tolerance = gap + min_tolerance
            jump = math.sqrt(across * across + down * down) / tolerance
            if gap > 0 and jump < least[0]:
                least, second = (jump, tolerance), least
            elif gap > 0 and jump < second[0]:
                second = (jump, tolerance)
        jumps[i], tolerances[i] = second
    return jumps, tolerances


def parallax_odds(model: TwoView, inliers: Array) -> Array | float:
    """How much more each match moves like the inliers around it than a false one would.

    The condition says nothing about where along its epipolar line a point lies, so some false
    matches meet it by accident. Surfaces are mostly continuous, which exposes them; how far
    that holds in this scene is measured on the inliers.
    """
    members = np.flatnonzero(inliers)
    if len(members) < 2 * _NEIGHBOURS:
        return 1.0
    members = members[:: len(members) // _MAX_MEMBERS + 1]
    design = np.column_stack((model.first, np.ones(len(model))))
    affine = np.linalg.lstsq(design[members], model.second[members], rcond=None)[0]
    parallax = model.second - design @ affine
    near = nearest(model.first, members, _NEIGHBOURS + 1)
    jump, tolerance = _parallax_discontinuities(
        model.first.copy(), parallax, near, 0.03 * model.side
    )
    usual = min(max(2 * median(jump[members]), 0.02), 1e3)
    density = 0.5 / (usual * tolerance) * (1 + (jump / usual) ** 2) ** -1.5
    return np.asarray(_ISOLATED_INLIER_SHARE + model.side * density)
