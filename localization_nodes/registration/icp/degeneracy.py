"""What a set of constraints says about the pose, and in which directions it says nothing.

Noisy normals make even a bare corridor seem to fix the position along it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.geometry.triples import cross, dot, load, plus
from localization_nodes.registration.icp.correspondences import (
    AT,
    DIRECTION,
    DOUBT,
    OWN_DIRECTION,
    RESIDUAL,
    WEIGHT,
)

_WELL_FIXED = 0.06  # Mean squared cosine between the normals and a motion; noise gives less.
_LEAST_FACING = 0.25
_FEWEST_WITNESSES = 6


@dataclass(frozen=True, eq=False, slots=True)
class Observability:
    """`keep` (6x6) scales Jacobians down to the part that trustworthy constraints support."""

    keep: Array
    open_directions: int


_ALL_FIXED = Observability(np.eye(6), 0)


@compiled
def normal_equations(constraints: Array) -> tuple[Array, Array]:
    """The Hessian and gradient of half the weighted squared residuals."""
    hessian, gradient = np.zeros((6, 6)), np.zeros(6)
    for k in range(len(constraints)):
        direction = load(constraints, k, DIRECTION)
        jacobian = direction + cross(load(constraints, k, AT), direction)
        for row in range(6):
            weighted = constraints[k, WEIGHT] * jacobian[row]
            gradient[row] += weighted * constraints[k, RESIDUAL]
            for column in range(6):
                hessian[row, column] += weighted * jacobian[column]
    return hessian, gradient


@compiled
def _displacement_metric(constraints: Array) -> Array:
    """The matrix M for which `v M v` sums how far a motion v moves the points, squared."""
    total = x = y = z = xx = yy = zz = xy = xz = yz = 0.0
    for k in range(len(constraints)):
        (a, b, c), w = load(constraints, k, AT), constraints[k, WEIGHT]
        total, x, y, z = total + w, x + w * a, y + w * b, z + w * c
        xx, yy, zz = xx + w * a * a, yy + w * b * b, zz + w * c * c
        xy, xz, yz = xy + w * a * b, xz + w * a * c, yz + w * b * c
    m, small = np.zeros((6, 6)), 1e-6 * total + 1e-9
    m[0, 0] = m[1, 1] = m[2, 2] = total + small
    m[3, 3], m[4, 4], m[5, 5] = yy + zz + small, xx + zz + small, xx + yy + small
    m[4, 3], m[5, 3], m[5, 4] = -xy, -xz, -yz
    m[4, 0], m[5, 0], m[3, 1], m[5, 1], m[3, 2], m[4, 2] = z, -y, -z, x, y, -x
    for row in range(6):
        for column in range(row):
            m[column, row] = m[row, column]
    return m


@compiled
def _supported_share(constraints: Array, motions: Array, row: int) -> float:
    """The share of the information on a motion that comes from surfaces clearly facing it."""
    shift, turn = load(motions, row, 0), load(motions, row, 3)
    supported, total, witnesses = 0.0, 0.0, 0
    for k in range(len(constraints)):
        moved = plus(shift, cross(turn, load(constraints, k, AT)))
        along = dot(moved, load(constraints, k, DIRECTION))
        own = dot(moved, load(constraints, k, OWN_DIRECTION))
        least = min(max(_LEAST_FACING, 3.0 * constraints[k, DOUBT]), 0.7) ** 2 * dot(moved, moved)
        total += constraints[k, WEIGHT] * along * along
        if min(along * along, own * own) > least and along * own > 0.0:
            supported += constraints[k, WEIGHT] * along * along
            witnesses += 1
    return supported / total if witnesses >= _FEWEST_WITNESSES else 0.0


def observability(constraints: Array, hessian: Array) -> Observability:
    metric = _displacement_metric(constraints)
    # On 6x6 matrices, the checks of the usual wrappers cost several times the work.
    strengths, axes, _ = lapack.dsygv(hessian, metric)
    if strengths[0] > _WELL_FIXED:
        return _ALL_FIXED
    motions = np.ascontiguousarray(axes.T)
    shares = [
        1.0 if strength > _WELL_FIXED else _supported_share(constraints, motions, row)
        for row, strength in enumerate(strengths.tolist())
    ]
    return Observability((metric @ axes * np.sqrt(shares)) @ motions, shares.count(0.0))
