"""The homography between two views of a plane, or two views from one place."""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.robust.models.two_view import MatrixModel, null_space


class Homography(MatrixModel):
    """`second ~ H @ first`. Residuals are Sampson's: the least shift of both points that fits."""

    name = "homography"
    sample_size, freedom, dimension, outlier_dimension = 4, 8, 2, 2

    def solve(self, samples: Array) -> Array:
        return _four_point(self.data, samples)

    def squared(self, candidates: Array, data: Array) -> Array:
        return _squared(candidates, data, self.unit)

    def linearize(self, parameters: Array) -> tuple[Array, Array]:
        residuals, by_entry = _linearize(parameters, self.data, self.unit)
        return residuals, (by_entry.reshape(-1, 9) @ _tangents(parameters)).reshape(-1, 2, 8)

    def retract(self, parameters: Array, step: Array) -> Array:
        moved = parameters + _tangents(parameters) @ step
        return np.asarray(moved / math.sqrt(moved @ moved))

    def matrix(self, parameters: Array) -> Array:
        matrix = np.linalg.solve(self.conditioner(1), parameters.reshape(3, 3))
        matrix = matrix @ self.conditioner(0)
        return np.asarray(matrix / (matrix[2, 2] or 1.0))


def _tangents(parameters: Array) -> Array:
    """Eight directions at right angles to the parameters, from a Householder reflection."""
    mirror = parameters / math.sqrt(parameters @ parameters)
    mirror[8] += math.copysign(1.0, mirror[8])
    return np.asarray(np.eye(9, 8) - np.outer(mirror, mirror[:8] / abs(mirror[8])))


@compiled
def _four_point(data: Array, samples: Array) -> Array:
    found, count = np.empty((len(samples), 9)), 0
    system, basis = np.empty((8, 9)), np.empty((1, 9))
    for sample in samples:
        for slot in range(4):
            i = sample[slot]
            for k in range(3):
                value = data[i, k] if k < 2 else 1.0
                for axis in range(2):
                    system[2 * slot + axis, 3 * axis + k] = value
                    system[2 * slot + axis, 3 - 3 * axis + k] = 0.0
                    system[2 * slot + axis, 6 + k] = -data[i, 2 + axis] * value
        if not null_space(system, basis):
            continue
        ahead = 0
        for i in sample:
            ahead += basis[0, 6] * data[i, 0] + basis[0, 7] * data[i, 1] + basis[0, 8] > 0.0
        if ahead % 4 == 0:  # A real plane is on one side of the camera.
            for k in range(9):
                found[count, k] = basis[0, k]
            count += 1
    return found[:count]


@compiled
def _residual(h: Array, x: float, y: float, u: float, v: float) -> tuple[float, ...]:
    """The two algebraic errors, and their covariance (xx, xy, yy) under unit noise."""
    w = h[6] * x + h[7] * y + h[8]
    a, b, c, d = h[0] - u * h[6], h[1] - u * h[7], h[3] - v * h[6], h[4] - v * h[7]
    across, down = h[0] * x + h[1] * y + h[2] - u * w, h[3] * x + h[4] * y + h[5] - v * w
    return across, down, a * a + b * b + w * w + 1e-30, a * c + b * d, c * c + d * d + w * w + 1e-30


@compiled
def _squared(candidates: Array, data: Array, unit: float) -> Array:
    squared = np.empty((len(candidates), len(data)))
    for row in range(len(candidates)):
        h = candidates[row]
        for i in range(len(data)):
            p, q, xx, xy, yy = _residual(h, data[i, 0], data[i, 1], data[i, 2], data[i, 3])
            form = (yy * p * p - 2.0 * xy * p * q + xx * q * q) / (xx * yy - xy * xy)
            squared[row, i] = unit * unit * abs(form)
    return squared


@compiled
def _linearize(h: Array, data: Array, unit: float) -> tuple[Array, Array]:
    """The whitening is held fixed; it changes far more slowly than the errors do."""
    residuals, jacobian = np.empty((len(data), 2)), np.zeros((len(data), 2, 9))
    for i in range(len(data)):
        u, v = data[i, 2], data[i, 3]
        p, q, xx, xy, yy = _residual(h, data[i, 0], data[i, 1], u, v)
        shear = xy / xx
        across, down = unit / math.sqrt(xx), unit / math.sqrt(max(yy - shear * xy, 1e-30))
        residuals[i, 0], residuals[i, 1] = across * p, down * (q - shear * p)
        for k in range(3):
            value = data[i, k] if k < 2 else 1.0
            jacobian[i, 0, k], jacobian[i, 0, 6 + k] = across * value, -across * u * value
            jacobian[i, 1, k], jacobian[i, 1, 3 + k] = -down * shear * value, down * value
            jacobian[i, 1, 6 + k] = down * (shear * u - v) * value
    return residuals, jacobian
