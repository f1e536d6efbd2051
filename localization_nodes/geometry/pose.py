"""Rigid poses, with and without covariance.

Conventions, for the whole package:

- `a_from_b` maps coordinates of frame b into frame a; it is the pose of b in a.
  `a_from_b @ b_from_c` is `a_from_c`.
- A pose error is the 6-vector (x, y, z, rx, ry, rz) in the pose's own (child) frame:
  `truth = pose.retract(error)`. Covariances describe that vector.
- Units are metres, radians and seconds. Quaternions are (x, y, z, w).
- Body axes are forward, left, up; optical axes are right, down, forward (REP 103).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.geometry.rotation import (
    quaternion_from_rotation,
    rotation_from_vector,
    skew,
    vector_from_rotation,
)


@dataclass(frozen=True, eq=False, slots=True)
class Pose:
    """A 3x3 rotation and a translation, both float64."""

    rotation: Array
    translation: Array

    @staticmethod
    def identity() -> Pose:
        return Pose(np.eye(3), np.zeros(3))

    @staticmethod
    def from_matrix(matrix: Array) -> Pose:
        return Pose(np.array(matrix[:3, :3], float, order="C"), np.array(matrix[:3, 3], float))

    @staticmethod
    def from_quaternion(translation: ArrayLike, quaternion: ArrayLike) -> Pose:
        position, xyzw = np.array(translation, float), np.array(quaternion, float)
        length = math.sqrt(xyzw @ xyzw)
        if not (1e-6 < length < math.inf and np.isfinite(position).all()):
            raise InputError(f"not a pose: position {position}, quaternion {xyzw}")
        axis, scalar = skew(xyzw[:3] / length), xyzw[3] / length
        return Pose(np.eye(3) + 2.0 * (scalar * axis + axis @ axis), position)

    @staticmethod
    def from_euler(translation: ArrayLike, roll: float, pitch: float, yaw: float) -> Pose:
        """Roll, then pitch, then yaw about the parent's fixed axes, as in ROS."""
        about_x, about_y, about_z = map(rotation_from_vector, np.diag([roll, pitch, float(yaw)]))
        return Pose(about_z @ about_y @ about_x, np.array(translation, float))

    @staticmethod
    def from_vector(vector: Array) -> Pose:
        """The pose with translation `vector[:3]` and rotation vector `vector[3:]`."""
        values = np.array(vector, float)
        return Pose(rotation_from_vector(values[3:]), values[:3])

    def __matmul__(self, other: Pose) -> Pose:
        # On arrays this small, `dot` takes half the time of `@`.
        rotation = self.rotation
        return Pose(
            rotation.dot(other.rotation), rotation.dot(other.translation) + self.translation
        )

    def inverse(self) -> Pose:
        transposed = self.rotation.T.copy()
        return Pose(transposed, -transposed.dot(self.translation))

    def apply(self, points: Array) -> Array:
        """Map points of shape (..., 3) from the child frame into the parent frame."""
        return np.asarray(points @ self.rotation.T + self.translation)

    def vector(self) -> Array:
        """The inverse of `from_vector`."""
        return np.concatenate((self.translation, vector_from_rotation(self.rotation)))

    def retract(self, error: Array) -> Pose:
        return self @ Pose.from_vector(error)

    def local(self, other: Pose) -> Array:
        """The error for which `self.retract(error)` is `other`."""
        return (self.inverse() @ other).vector()

    def interpolate(self, other: Pose, fraction: float) -> Pose:
        return self.retract(fraction * self.local(other))

    def normalized(self) -> Pose:
        """Remove the rounding error that long chains of products leave in the rotation."""
        rotation = self.rotation
        return Pose(1.5 * rotation - 0.5 * rotation @ rotation.T @ rotation, self.translation)

    def adjoint(self) -> Array:
        """The 6x6 matrix that turns a small motion of the child frame into one of the parent."""
        adjoint = np.zeros((6, 6))
        adjoint[:3, :3] = adjoint[3:, 3:] = self.rotation
        adjoint[:3, 3:] = skew(self.translation) @ self.rotation
        return adjoint

    def matrix(self) -> Array:
        matrix = np.zeros((4, 4))
        matrix[:3, :3], matrix[:3, 3], matrix[3, 3] = self.rotation, self.translation, 1.0
        return matrix

    def quaternion(self) -> Array:
        return quaternion_from_rotation(self.rotation)

    def euler(self) -> tuple[float, float, float]:
        """Roll, pitch and yaw, as `from_euler` takes them."""
        r = self.rotation
        level = math.hypot(r[0, 0], r[1, 0])
        pitch = math.atan2(-r[2, 0], level)
        if level < 1e-9:
            return 0.0, pitch, math.atan2(-r[0, 1], r[1, 1])
        return math.atan2(r[2, 1], r[2, 2]), pitch, math.atan2(r[1, 0], r[0, 0])

    @property
    def distance(self) -> float:
        return math.sqrt(self.translation @ self.translation)

    @property
    def angle(self) -> float:
        return math.hypot(*vector_from_rotation(self.rotation))


BODY_FROM_OPTICAL = Pose(np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]]), np.zeros(3))


@dataclass(frozen=True, eq=False, slots=True)
class UncertainPose:
    """A pose and the 6x6 covariance of its error."""

    mean: Pose
    covariance: Array

    @staticmethod
    def exact(mean: Pose) -> UncertainPose:
        return UncertainPose(mean, np.zeros((6, 6)))

    @staticmethod
    def isotropic(mean: Pose, metres: float, radians: float) -> UncertainPose:
        """With the same standard deviation along, and about, every axis."""
        return UncertainPose(mean, np.diag([float(metres) ** 2] * 3 + [float(radians) ** 2] * 3))

    @staticmethod
    def from_parent_axes(mean: Pose, covariance: Array) -> UncertainPose:
        """From a covariance along the parent's axes, as ROS messages carry it."""
        axes = np.kron(np.eye(2), mean.rotation)
        return UncertainPose(mean, axes.T @ covariance @ axes)

    def in_parent_axes(self) -> Array:
        """The covariance along the parent's axes, as ROS messages carry it."""
        axes = np.kron(np.eye(2), self.mean.rotation)
        return np.asarray(axes @ self.covariance @ axes.T)

    def __matmul__(self, other: UncertainPose) -> UncertainPose:
        """Compose two poses whose errors are independent."""
        carry = other.mean.inverse().adjoint()
        return UncertainPose(
            self.mean @ other.mean, carry @ self.covariance @ carry.T + other.covariance
        )

    def inverse(self) -> UncertainPose:
        carry = self.mean.adjoint()
        return UncertainPose(self.mean.inverse(), carry @ self.covariance @ carry.T)

    def seen_from(self, other_from_this: Pose) -> UncertainPose:
        """This motion of one frame, as the motion of another that is rigidly attached to it."""
        carry = other_from_this.adjoint()
        return UncertainPose(
            other_from_this @ self.mean @ other_from_this.inverse(),
            carry @ self.covariance @ carry.T,
        )

    def mahalanobis_squared(self, pose: Pose) -> float:
        error = self.mean.local(pose)
        return float(error @ np.linalg.solve(self.covariance, error))
