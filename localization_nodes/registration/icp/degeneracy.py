"""Degeneracy detection: the directions of motion that ICP's constraints leave unobservable.

Noisy normals make even a bare corridor seem to constrain the position along it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.geometry.triples import Triple, cross, dot, load, plus, scaled, store
from localization_nodes.registration.icp.correspondences import (
    DIRECTION,
    NORMAL_DEVIATION,
    RESIDUAL,
    SCENE_NORMAL,
    SCENE_POINT,
    WEIGHT,
)

_MIN_EIGENVALUE = 0.06  # Mean squared cosine between the normals and a motion; noise gives less.
_MIN_FACING_COSINE = 0.25
_MIN_SUPPORTING_CONSTRAINTS = 6


@dataclass(frozen=True, eq=False, slots=True)
class Observability:
    """`jacobian_scale` (6x6) shrinks Jacobians to the part that reliable normals support."""

    jacobian_scale: Array
    open_directions: int


_FULLY_OBSERVABLE = Observability(np.eye(6), 0)


@compiled
def _plus_outer(
    rows: tuple[Triple, Triple, Triple], a: Triple, b: Triple
) -> tuple[Triple, Triple, Triple]:
    return (
        plus(rows[0], scaled(b, a[0])),
        plus(rows[1], scaled(b, a[1])),
        plus(rows[2], scaled(b, a[2])),
    )


@compiled
def normal_equations(constraints: Array) -> tuple[Array, Array]:
    """The Hessian and gradient of half the weighted squared residuals."""
    # The Hessian's three distinct blocks are summed as tuples, which stay in registers.
    zero = 0.0, 0.0, 0.0
    shifts = mixed = turns = zero, zero, zero
    by_shift = by_turn = zero
    for k in range(len(constraints)):
        direction, weight = load(constraints, k, DIRECTION), constraints[k, WEIGHT]
        moment = cross(load(constraints, k, SCENE_POINT), direction)
        force, torque = scaled(direction, weight), scaled(moment, weight)
        shifts, turns = _plus_outer(shifts, force, direction), _plus_outer(turns, torque, moment)
        mixed = _plus_outer(mixed, force, moment)
        by_shift = plus(by_shift, scaled(force, constraints[k, RESIDUAL]))
        by_turn = plus(by_turn, scaled(torque, constraints[k, RESIDUAL]))
    hessian = np.empty((6, 6))
    for row in range(3):
        store(hessian, row, 0, shifts[row])
        store(hessian, row, 3, mixed[row])
        store(hessian.T, row, 3, mixed[row])
        store(hessian, 3 + row, 3, turns[row])
    return hessian, np.array(by_shift + by_turn)


@compiled
def _displacement_metric(constraints: Array) -> Array:
    """The matrix M for which `v M v` sums how far a motion v moves the points, squared."""
    total = x = y = z = xx = yy = zz = xy = xz = yz = 0.0
    for k in range(len(constraints)):
        (a, b, c), w = load(constraints, k, SCENE_POINT), constraints[k, WEIGHT]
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
    supported, total, support_count = 0.0, 0.0, 0
    for k in range(len(constraints)):
        moved = plus(shift, cross(turn, load(constraints, k, SCENE_POINT)))
        along = dot(moved, load(constraints, k, DIRECTION))
        along_scene = dot(moved, load(constraints, k, SCENE_NORMAL))
        threshold = min(
            max(_MIN_FACING_COSINE, 3.0 * constraints[k, NORMAL_DEVIATION]), 0.7
        ) ** 2 * dot(moved, moved)
        total += constraints[k, WEIGHT] * along * along
        if min(along * along, along_scene * along_scene) > threshold and along * along_scene > 0.0:
            supported += constraints[k, WEIGHT] * along * along
            support_count += 1
    return supported / total if support_count >= _MIN_SUPPORTING_CONSTRAINTS else 0.0


def observability(constraints: Array, hessian: Array) -> Observability:
    metric = _displacement_metric(constraints)
    # On 6x6 matrices, the checks of the usual wrappers cost several times the work.
    eigenvalues, eigenvectors, _ = lapack.dsygv(hessian, metric)
    if eigenvalues[0] > _MIN_EIGENVALUE:
        return _FULLY_OBSERVABLE
    motions = np.ascontiguousarray(eigenvectors.T)
    shares = [
        1.0 if eigenvalue > _MIN_EIGENVALUE else _supported_share(constraints, motions, row)
        for row, eigenvalue in enumerate(eigenvalues.tolist())
    ]
    return Observability((metric @ eigenvectors * np.sqrt(shares)) @ motions, shares.count(0.0))
