"""Two calibrated views: their relative orientation, and their essential matrix."""

import math
from typing import Any

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.geometry.procrustes import nearest_rotation
from localization_nodes.geometry.rotation import rotation_from_vector, skew
from localization_nodes.robust.least_squares import median
from localization_nodes.robust.model import Fit, NoModel
from localization_nodes.robust.models.epipolar import (
    parallax_odds,
    sampson_linearized,
    sampson_squared,
)
from localization_nodes.robust.models.five_point import five_point
from localization_nodes.robust.models.rigid import describe_pose
from localization_nodes.robust.models.two_view import TwoView, describe_matrix

_QUARTER_TURN = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]])
_GENERATORS = np.cross(np.eye(3)[:, None], np.eye(3)).transpose(0, 2, 1)  # skew() of each axis.


class RelativeOrientation(TwoView):
    """The pose of the second camera in the first, with a base of length one.

    The parameters are the rotation's nine entries, then the base. A step is two tilts of the base
    and a rotation vector. Holding the base's length, instead of one of its components as
    photogrammetry does, serves every direction of travel, the optical axis too.
    """

    name = "relative_orientation"
    sample_size = freedom = 5
    max_samples = 4000

    def __init__(self, first: Array, second: Array, camera: Camera) -> None:
        self._rays = camera.rays(first), camera.rays(second)
        focal = math.sqrt(camera.fx * camera.fy)
        super().__init__(focal * self._rays[0][:, :2], focal * self._rays[1][:, :2])
        self.unit, self.data = focal, np.hstack([rays[:, :2] for rays in self._rays])

    def solve(self, samples: Array) -> Array:
        first, second = (rays[samples] for rays in self._rays)
        essentials, origins = five_point(first, second)
        left, _, right = np.linalg.svd(essentials.transpose(0, 2, 1))
        turns = np.concatenate((left @ _QUARTER_TURN @ right, left @ _QUARTER_TURN.T @ right))
        turns *= np.sign(np.linalg.det(turns))[:, None, None]
        bases, origins = np.tile(left[..., 2], (2, 1)), np.tile(origins, 2)
        # Of the four poses that share a matrix, one at most has the sample in front of both.
        sides = _depth_signs(first[origins], second[origins] @ turns.transpose(0, 2, 1), bases)
        side = sides.sum(axis=(0, 2))
        poses = np.hstack((turns.reshape(-1, 9), bases * np.sign(side)[:, None]))
        return np.asarray(poses[np.abs(side) >= 6])  # A very distant point may fall either way.

    def squared(self, candidates: Array, data: Array) -> Array:
        return sampson_squared(_essentials(candidates), data, self.unit)

    def linearize(self, parameters: Array) -> tuple[Array, Array]:
        rotation, essential = parameters[:9].reshape(3, 3), _essentials(parameters[None])[0]
        tilts = -rotation.T @ np.tensordot(across(parameters[9:]), _GENERATORS, 1)
        turns = -_GENERATORS @ essential.reshape(3, 3)
        tangents = np.concatenate((tilts, turns)).reshape(5, 9)
        return sampson_linearized(essential, tangents, self.data, self.unit)

    def retract(self, parameters: Array, step: Array) -> Array:
        rotation = parameters[:9].reshape(3, 3) @ rotation_from_vector(step[2:])
        base = parameters[9:] + step[:2] @ across(parameters[9:])
        return np.concatenate((rotation.ravel(), base / math.sqrt(base @ base)))

    def prior_odds(self, inliers: Array) -> Array | float:
        return parallax_odds(self, inliers)

    def degeneracy(self, fit: Fit) -> NoModel | None:
        if collinear := super().degeneracy(fit):
            return collinear
        parallax = self.pure_rotation(fit.inliers)[1]
        if np.quantile(parallax, 0.8) < 4 * fit.scale:
            return NoModel("the camera only turned, so the base has no direction")
        return None

    def pure_rotation(self, inliers: Array) -> tuple[Array, Array]:
        """The rotation that best explains some matches alone, and the pixels each is left off."""
        first, second = (
            rays[inliers] / np.linalg.norm(rays[inliers], axis=1)[:, None] for rays in self._rays
        )
        weights = np.ones(len(first))
        for _ in range(5):
            rotation = nearest_rotation((first.T * weights) @ second)
            parallax = self.unit * np.linalg.norm(first - second @ rotation.T, axis=1)
            weights = 1 / (1 + (parallax / (2 * median(parallax) + self.resolution)) ** 2) ** 2
        return rotation, parallax

    def pose(self, fit: Fit) -> UncertainPose:
        """`first_from_second`. The base's length is one by definition, so it has no variance."""
        rotation, base = fit.parameters[:9].reshape(3, 3), fit.parameters[9:]
        first, second = (rays[fit.inliers] for rays in self._rays)
        side = _depth_signs(first[None], (second @ rotation.T)[None], base[None]).sum()
        sign = -1.0 if side < 0 else 1.0
        jacobian = np.zeros((6, 5))
        jacobian[:3, :2], jacobian[3:, 2:] = sign * rotation.T @ across(base).T, np.eye(3)
        return UncertainPose(
            Pose(rotation.copy(), sign * base), jacobian @ fit.covariance @ jacobian.T
        )

    def describe(self, fit: Fit) -> dict[str, Any]:
        return describe_pose(self.pose(fit))


class Essential(RelativeOrientation):
    """The same relation as a matrix: `second.T @ E @ first = 0` for rays."""

    name = "essential"

    def matrix(self, parameters: Array) -> Array:
        return _essentials(parameters[None]).reshape(3, 3)

    def describe(self, fit: Fit) -> dict[str, Any]:
        return describe_matrix(self, self.matrix, fit)


def _essentials(poses: Array) -> Array:
    crossing = (poses[:, 9:] @ _GENERATORS.reshape(3, 9)).reshape(-1, 3, 3)
    return np.asarray(-poses[:, :9].reshape(-1, 3, 3).transpose(0, 2, 1) @ crossing).reshape(-1, 9)


def across(direction: Array) -> Array:
    """Two unit vectors (2, 3) at right angles to a direction and to each other."""
    crossing = skew(direction)
    one = crossing[:, np.abs(direction).argmin()]
    return np.array((one, crossing @ one)) / math.sqrt(one @ one)


def _depth_signs(first: Array, second: Array, bases: Array) -> Array:
    """The sign of each point's depth (2, m, n) in both cameras, from rays in the first's axes."""
    on_first, on_second = (first @ bases[..., None])[..., 0], (second @ bases[..., None])[..., 0]
    between = np.sum(first * second, axis=2)
    return np.sign(
        (
            on_first * np.sum(second**2, axis=2) - on_second * between,
            on_first * between - on_second * np.sum(first**2, axis=2),
        )
    )
