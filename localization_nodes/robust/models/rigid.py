"""The rigid motion between two sets of matched 3D points."""

import math
from typing import Any

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.geometry.rotation import rotation_from_vector
from localization_nodes.geometry.triples import (
    Triple,
    cross,
    dot,
    load,
    minus,
    plus,
    scaled,
    store,
    unit,
)
from localization_nodes.robust.least_squares import median
from localization_nodes.robust.model import Fit
from localization_nodes.robust.models.correspondences import Correspondences

_COLUMNS = 7  # Of `data`, for each view: the point, its variance all round, and a stretch vector.


class Rigid(Correspondences):
    """`first = pose.apply(second)`. The parameters are the rotation's entries, then the shift.

    Without `noise`, residuals are distances. With it, they are in deviations: it holds, for each
    view, every point's deviation across its line of sight and along it (n, 2).
    """

    name = "rigid"
    sample_size, freedom, dimension = 3, 6, 3
    outlier_dimension = 2  # Points lie on surfaces, so unrelated ones do not fill a volume.
    max_samples = 2000

    def __init__(
        self, first: Array, second: Array, noise: tuple[Array, Array] | None = None
    ) -> None:
        self.first = np.asarray(first, float).reshape(-1, 3)
        self.second = np.asarray(second, float).reshape(-1, 3)
        self.positions, self.data = self.first[:, :2], np.zeros((len(self.first), 2 * _COLUMNS))
        for view, points in enumerate((self.first, self.second)):
            columns = self.data[:, view * _COLUMNS :]
            columns[:, :3], columns[:, 3] = points, 0.5
            if noise is not None:
                across, along = noise[view].T.astype(float) ** 2
                ranges = np.maximum(np.einsum("ij,ij->i", points, points), 1e-12)
                columns[:, 3] = np.maximum(across, 1e-14)
                columns[:, 4:7] = points * np.sqrt(np.maximum(along - across, 0) / ranges)[:, None]
        self._deviation, extent = 1.0, 0.0
        if len(self.first):
            self._deviation = math.sqrt(2 * median(self.data[:, 3]))
            extent = median(np.linalg.norm(self.first - self.first.mean(axis=0), axis=1))
        self.outlier_range = 1.5 * extent / self._deviation or 1.0
        self.resolution = 1e-7 * self.outlier_range if noise is None else 0.1

    def solve(self, samples: Array) -> Array:
        return _three_point(self.data, samples)

    def squared(self, candidates: Array, data: Array) -> Array:
        return _squared(candidates, data)

    def linearize(self, parameters: Array) -> tuple[Array, Array]:
        return _linearize(parameters, self.data)

    def retract(self, parameters: Array, step: Array) -> Array:
        rotation = parameters[:9].reshape(3, 3)
        turned = rotation @ rotation_from_vector(step[3:])
        return np.concatenate((turned.ravel(), parameters[9:] + rotation @ step[:3]))

    def point_noise(self, fit: Fit) -> float:
        return fit.scale * self._deviation

    def pose(self, fit: Fit) -> UncertainPose:
        """`first_from_second`."""
        rotation, shift = fit.parameters[:9].reshape(3, 3), fit.parameters[9:]
        return UncertainPose(Pose(rotation.copy(), shift.copy()), fit.covariance)

    def describe(self, fit: Fit) -> dict[str, Any]:
        return describe_pose(self.pose(fit))


def describe_pose(pose: UncertainPose) -> dict[str, Any]:
    return {
        "rotation": pose.mean.rotation.tolist(),
        "translation": pose.mean.translation.tolist(),
        "covariance": pose.covariance.tolist(),
    }


@compiled
def _triad(data: Array, sample: Array, start: int) -> tuple[Triple, Triple, Triple, Triple]:
    """Three axes that a triangle fixes, and its centre."""
    a, b = load(data, sample[0], start), load(data, sample[1], start)
    c = load(data, sample[2], start)
    along, normal = unit(minus(b, a)), unit(cross(minus(b, a), minus(c, a)))
    return along, cross(normal, along), normal, scaled(plus(plus(a, b), c), 1 / 3)


@compiled
def _three_point(data: Array, samples: Array) -> Array:
    found, count = np.empty((len(samples), 12)), 0
    for sample in samples:
        p, q = _triad(data, sample, 0), _triad(data, sample, _COLUMNS)
        if not dot(p[1], p[1]) + dot(q[1], q[1]) > 1.999999:
            continue
        for row in range(3):
            turned = plus(scaled(q[0], p[0][row]), scaled(q[1], p[1][row]))
            turned = plus(turned, scaled(q[2], p[2][row]))
            store(found, count, 3 * row, turned)
            found[count, 9 + row] = p[3][row] - dot(turned, q[3])
        count += 1
    return found[:count]


@compiled
def _residual(p: Array, data: Array, i: int) -> tuple[float, ...]:
    """The error in the second view's axes, and the inverse Cholesky factor of its covariance."""
    x, y, z = data[i, 0] - p[9], data[i, 1] - p[10], data[i, 2] - p[11]
    ex = data[i, 7] - (p[0] * x + p[3] * y + p[6] * z)
    ey = data[i, 8] - (p[1] * x + p[4] * y + p[7] * z)
    ez = data[i, 9] - (p[2] * x + p[5] * y + p[8] * z)
    x, y, z = data[i, 4], data[i, 5], data[i, 6]
    ax, ay = p[0] * x + p[3] * y + p[6] * z, p[1] * x + p[4] * y + p[7] * z
    az = p[2] * x + p[5] * y + p[8] * z
    bx, by, bz, all_round = data[i, 11], data[i, 12], data[i, 13], data[i, 3] + data[i, 10]
    xx = 1.0 / math.sqrt(all_round + ax * ax + bx * bx)
    low_yx, low_zx = (ax * ay + bx * by) * xx, (ax * az + bx * bz) * xx
    yy = 1.0 / math.sqrt(all_round + ay * ay + by * by - low_yx * low_yx)
    low_zy = (ay * az + by * bz - low_yx * low_zx) * yy
    zz = 1.0 / math.sqrt(all_round + az * az + bz * bz - low_zx * low_zx - low_zy * low_zy)
    yx = -low_yx * xx * yy
    return ex, ey, ez, xx, yx, yy, -(low_zx * xx + low_zy * yx) * zz, -low_zy * yy * zz, zz


@compiled
def _squared(candidates: Array, data: Array) -> Array:
    squared = np.empty((len(candidates), len(data)))
    for row in range(len(candidates)):
        parameters = candidates[row]
        for i in range(len(data)):
            x, y, z, xx, yx, yy, zx, zy, zz = _residual(parameters, data, i)
            a, b, c = xx * x, yx * x + yy * y, zx * x + zy * y + zz * z
            squared[row, i] = a * a + b * b + c * c
    return squared


@compiled
def _linearize(parameters: Array, data: Array) -> tuple[Array, Array]:
    """Derivatives are taken at the point's most likely place, where they have no bias.

    At the measured place, noise along the line of sight would pull the rotation.
    """
    residuals, jacobian = np.empty((len(data), 3)), np.empty((len(data), 3, 6))
    for i in range(len(data)):
        x, y, z, xx, yx, yy, zx, zy, zz = _residual(parameters, data, i)
        a, b, c = xx * x, yx * x + yy * y, zx * x + zy * y + zz * z
        residuals[i, 0], residuals[i, 1], residuals[i, 2] = a, b, c
        x, y, z = xx * a + yx * b + zx * c, yy * b + zy * c, zz * c
        along = data[i, 11] * x + data[i, 12] * y + data[i, 13] * z
        x = data[i, 7] - data[i, 10] * x - along * data[i, 11]
        y = data[i, 8] - data[i, 10] * y - along * data[i, 12]
        z = data[i, 9] - data[i, 10] * z - along * data[i, 13]
        rows = ((xx, 0.0, 0.0), (yx, yy, 0.0), (zx, zy, zz))
        for axis in range(3):
            a, b, c = rows[axis]
            jacobian[i, axis, 0], jacobian[i, axis, 1], jacobian[i, axis, 2] = a, b, c
            jacobian[i, axis, 3], jacobian[i, axis, 4] = y * c - z * b, z * a - x * c
            jacobian[i, axis, 5] = x * b - y * a
    return residuals, jacobian
