"""A caller's arrays, checked and turned into the stages' values."""

import math

import numpy as np
from numpy.typing import ArrayLike

from localization_nodes.arrays import Array
from localization_nodes.depth.capture import Capture
from localization_nodes.errors import InputError
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.wheels import WheelReading


class CaptureBuilder:
    """Makes the captures of one camera, whose stamps must rise."""

    def __init__(self, camera: Camera) -> None:
        self._camera, self._last_stamp = camera, -math.inf

    def build(
        self, stamp: float, depth: ArrayLike, colour: ArrayLike | None, wheels: ArrayLike | None
    ) -> Capture:
        if not self._last_stamp < stamp < math.inf:
            raise InputError(f"stamps must rise, but {stamp} follows {self._last_stamp}")
        reading = (
            None if wheels is None else WheelReading(stamp, as_pose(wheels, "the wheels' pose"))
        )
        image = None if colour is None else _colour(colour)
        return Capture(stamp, _depth(depth), self._camera, image, stamp, wheels=reading)

    def accept(self, capture: Capture) -> None:
        """Call once it has been processed, so that a refused frame may be given again."""
        self._last_stamp = capture.stamp


def as_mount(values: ArrayLike | None) -> Pose | None:
    return None if values is None else as_pose(values, "the mount")


def as_triple(values: ArrayLike, name: str) -> tuple[float, float, float]:
    if np.shape(values) != (3,):
        raise InputError(f"{name} must be three numbers")
    x, y, z = np.asarray(values, float).tolist()
    return x, y, z


def as_covariance(values: ArrayLike, size: int) -> Array:
    matrix = np.asarray(values, float)
    is_symmetric = matrix.shape == (size, size) and np.allclose(matrix, matrix.T)
    if not is_symmetric or not np.isfinite(matrix).all() or np.linalg.eigvalsh(matrix)[0] < -1e-12:
        raise InputError(f"the covariance must be a positive semi-definite {size}x{size} matrix")
    return matrix


def _depth(values: ArrayLike) -> Array:
    depth = np.asarray(values)
    if depth.ndim != 2 or not depth.size or depth.dtype.kind != "f":
        raise InputError(f"depth must be an image of float metres, not {depth.dtype} {depth.shape}")
    return np.ascontiguousarray(depth, np.float32)


def _colour(values: ArrayLike) -> Array:
    colour = np.ascontiguousarray(values)
    if colour.ndim != 3 or colour.shape[2] != 3 or not colour.size or colour.dtype != np.uint8:
        raise InputError(f"colour must be an RGB image of uint8, not {colour.dtype} {colour.shape}")
    return colour


def as_pose(values: ArrayLike, name: str) -> Pose:
    matrix = np.asarray(values, float)
    if matrix.shape != (4, 4) or not np.isfinite(matrix).all():
        raise InputError(f"{name} must be a finite 4x4 matrix")
    rotation = matrix[:3, :3]
    if not np.allclose(rotation @ rotation.T, np.eye(3), atol=1e-3) or np.linalg.det(rotation) < 0:
        raise InputError(f"{name} must have a rotation in its top left corner")
    return Pose.from_matrix(matrix).normalized()
