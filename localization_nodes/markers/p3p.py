"""Kneip, Scaramuzza and Siegwart's direct solution of the three-point pose problem (CVPR 2011).

The camera is placed by two angles: alpha within the plane through it and the first two points,
and theta of that plane about the line between them.
"""

import cmath
import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.geometry.triples import Triple, cross, dot, load, minus, plus, scaled, unit

_TINY = 1e-12


def p3p(points: Array, rays: Array, triples: Array) -> tuple[Array, Array]:
    """All optical_from_target matrices (m, 4, 4) for rows of three indices, and the row of each.

    Noise can turn a double root into a complex pair. Its real part is kept, since the true pose
    is then near it; so some candidates fit their triple only roughly.
    """
    points, rays = (np.ascontiguousarray(each[triples], float) for each in (points, rays))
    poses = _solve(points, rays)
    rows = np.flatnonzero(np.isfinite(poses.sum(axis=(1, 2))))
    return poses[rows], rows // 4


@compiled
def _quartic(a: float, b: float, c: float, d: float) -> tuple[complex, complex, complex, complex]:
    """Ferrari's roots of x^4 + a x^3 + b x^2 + c x + d."""
    p = b - 3 * a * a / 8
    q = a * a * a / 8 - a * b / 2 + c
    r = -3 * a * a * a * a / 256 + a * a * b / 16 - a * c / 4 + d
    f, g = -p * p / 12 - r, -p * p * p / 108 + p * r / 3 - q * q / 8
    root = cmath.sqrt(complex(g * g / 4 + f * f * f / 27))
    cube = -g / 2 + (root if g < 0 else -root)
    u = cmath.rect(abs(cube) ** (1 / 3) + 1e-100, math.atan2(cube.imag, cube.real) / 3)
    # Of the resolvent's three roots, the one farthest from a division by zero.
    y = complex(-p / 2)
    for _ in range(3):
        other = -5 * p / 6 + u - f / (3 * u)
        y = other if abs(p + 2 * other) > abs(p + 2 * y) else y
        u *= complex(-0.5, math.sqrt(0.75))
    w = cmath.sqrt(p + 2 * y) + 1e-100
    upper = cmath.sqrt(-(3 * p + 2 * y + 2 * q / w)) / 2
    lower = cmath.sqrt(-(3 * p + 2 * y - 2 * q / w)) / 2
    return (
        w / 2 - a / 4 + upper,
        w / 2 - a / 4 - upper,
        -w / 2 - a / 4 + lower,
        -w / 2 - a / 4 - lower,
    )


@compiled
def _combine(axes: tuple[Triple, Triple, Triple], x: float, y: float, z: float) -> Triple:
    return plus(plus(scaled(axes[0], x), scaled(axes[1], y)), scaled(axes[2], z))


@compiled
def _solve(points: Array, rays: Array) -> Array:
    """Four poses for each triple of points and rays (m, 3, 3); NaN where there is none."""
    poses = np.full((4 * len(points), 4, 4), np.nan)
    for row in range(len(points)):
        f3 = unit(load(rays[row], 2, 0))
        first = int(dot(cross(load(rays[row], 0, 0), load(rays[row], 1, 0)), f3) > 0.0)
        f1, f2 = unit(load(rays[row], first, 0)), unit(load(rays[row], 1 - first, 0))
        origin = load(points[row], first, 0)
        side = minus(load(points[row], 1 - first, 0), origin)
        third = minus(load(points[row], 2, 0), origin)

        across = cross(f1, f2)
        tz, nx = unit(across), unit(side)
        ty, nz = cross(tz, f1), unit(cross(nx, third))
        axes = (nx, cross(nz, nx), nz)
        d, sine = math.sqrt(dot(side, side)), math.sqrt(dot(across, across))
        if not (d > _TINY and sine > _TINY and dot(third, axes[1]) > 1e-6 * d):
            continue
        # Lengths are in units of d, and the quartic is multiplied by the square of gz.
        p1, p2, b = dot(third, nx) / d, dot(third, axes[1]) / d, dot(f1, f2) / sine
        gx, gy, gz = dot(f1, f3), dot(ty, f3), dot(tz, f3)
        xx, yy, zz, xy, pp = gx * gx, gy * gy, gz * gz, gx * gy, p2 * p2
        a4 = -pp * pp
        a3 = 2 * pp * p2 * (b * (zz + yy) - xy)
        a2 = pp * (
            (xx + yy) * (pp - p1 * p1)
            + yy * (2 * p1 - 1 - b * b)
            + 2 * xy * p1 * b
            + zz * (2 * p1 - b * b - 2 * p1 * p1)
        )
        a1 = 2 * p2 * (zz * b * p1 * (p1 - 1) + pp * (xy - yy * b))
        a0 = pp * (yy * (p1 - 1) ** 2 + (gx * p1 - gy * b) ** 2) - zz * (p1 * (p1 - 1)) ** 2

        roots = _quartic(a3 / a4, a2 / a4, a1 / a4, a0 / a4)
        for k in range(4):
            cos_t = min(max(roots[k].real, -1.0), 1.0)
            sin_t = math.sqrt(1.0 - cos_t * cos_t)
            cot = (gx * p1 + gy * (p2 * cos_t - b)) / (gx * p2 * cos_t + gy * (1 - p1))
            sin_a = 1.0 / math.sqrt(1.0 + cot * cot)
            cos_a = cot * sin_a
            q0 = _combine(axes, -cos_a, -sin_a * cos_t, -sin_a * sin_t)
            q1 = _combine(axes, sin_a, -cos_a * cos_t, -cos_a * sin_t)
            q2 = _combine(axes, 0.0, -sin_t, cos_t)
            centre = minus(origin, scaled(q0, d * (b * sin_a + cos_a)))
            pose = poses[4 * row + k]
            for axis in range(3):
                turned = _combine((q0, q1, q2), f1[axis], ty[axis], tz[axis])
                pose[axis, 0], pose[axis, 1], pose[axis, 2] = turned
                pose[axis, 3], pose[3, axis] = -dot(turned, centre), 0.0
            pose[3, 3] = 1.0
    return poses
