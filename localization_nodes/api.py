"""The public Python interface; docs/python-api.md describes it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from localization_nodes.arrays import Array
from localization_nodes.depth.capture import Capture
from localization_nodes.errors import InputError
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.pipeline.chain import StageChain
from localization_nodes.settings.parsing import parse_settings

__all__ = ["Camera", "Estimate", "InputError", "Odometry"]


@dataclass(frozen=True, eq=False)
class Estimate:
    """A 4x4 pose, the 6x6 covariance along its own axes, and `full`, `partial` or `lost`."""

    stamp: float
    pose: Array
    covariance: Array
    tracking: str


class Odometry:
    """Follows a depth camera from frame to frame. `mount` is its optical frame on the base."""

    def __init__(
        self,
        camera: Camera,
        *,
        mount: ArrayLike | None = None,
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        self._camera, self._last_stamp = camera, -math.inf
        base_from_optical = None if mount is None else _pose(mount, "the mount")
        self._chain = StageChain(parse_settings(settings or {}), base_from_optical)

    def track(
        self,
        stamp: float,
        depth: ArrayLike,
        *,
        colour: ArrayLike | None = None,
        wheels: ArrayLike | None = None,
    ) -> Estimate:
        """`depth` is in metres, `colour` is RGB bytes, and `wheels` is their 4x4 pose."""
        if not self._last_stamp < stamp < math.inf:
            raise InputError(f"stamps must rise, but {stamp} follows {self._last_stamp}")
        reading = None if wheels is None else WheelReading(stamp, _pose(wheels, "the wheels' pose"))
        image = None if colour is None else _colour(colour)
        capture = Capture(stamp, _depth(depth), self._camera, image, stamp, wheels=reading)
        estimate = self._chain.process(capture).estimate
        self._last_stamp, pose = stamp, estimate.pose
        return Estimate(stamp, pose.mean.matrix(), pose.covariance.copy(), estimate.tracking.value)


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


def _pose(values: ArrayLike, name: str) -> Pose:
    matrix = np.asarray(values, float)
    if matrix.shape != (4, 4) or not np.isfinite(matrix).all():
        raise InputError(f"{name} must be a finite 4x4 matrix")
    rotation = matrix[:3, :3]
    if not np.allclose(rotation @ rotation.T, np.eye(3), atol=1e-3) or np.linalg.det(rotation) < 0:
        raise InputError(f"{name} must have a rotation in its top left corner")
    return Pose.from_matrix(matrix).normalized()
