"""A slightly uneven floor, and how a three-wheeled base stands on it."""

import math
from collections.abc import Sequence

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose
from localization_nodes.simulator.rig import CASTER_OFFSET, WHEEL_TRACK
from localization_nodes.simulator.solids import Material, Mesh

_WAVES = 8
_CONTACTS = np.array([[0.0, WHEEL_TRACK / 2], [0.0, -WHEEL_TRACK / 2], [-CASTER_OFFSET, 0.0]])


class Floor:
    """Long waves that the camera sees too, and short bumps that only the wheels feel.

    Both are given as the standard deviation of the height in metres. `profile` adds heights along
    x, as rows of (x, height), for ramps and thresholds.
    """

    def __init__(
        self,
        random: np.random.Generator,
        waviness: float = 0.0015,
        roughness: float = 0.0007,
        profile: Sequence[tuple[float, float]] = (),
    ) -> None:
        self._profile = np.reshape(profile, (-1, 2))
        lengths = np.append(random.uniform(5.0, 12.0, _WAVES), random.uniform(0.3, 1.0, _WAVES))
        directions, self._phases = random.uniform(0, math.tau, (2, 2 * _WAVES))
        self._frequencies = math.tau / lengths * np.stack((np.cos(directions), np.sin(directions)))
        self._amplitudes = np.repeat([waviness, roughness], _WAVES) * math.sqrt(2 / _WAVES)

    def stand(self, x: float, y: float, yaw: float) -> Pose:
        """The pose of the base with its wheels and caster on the floor."""
        cosine, sine = math.cos(yaw), math.sin(yaw)
        contacts = _CONTACTS @ np.array([[cosine, sine], [-sine, cosine]]) + (x, y)
        left, right, caster = self._waves(contacts).sum(axis=-1) + self._rise(contacts)
        axle = (left + right) / 2
        roll, pitch = (left - right) / WHEEL_TRACK, (caster - axle) / CASTER_OFFSET
        return Pose.from_euler((x, y, axle), roll, pitch, yaw)

    def mesh(self, low: Array, high: Array, material: Material, cell: float = 1.5) -> Mesh:
        """Triangles over the rectangle between two corners (x, y)."""
        x, y = (np.arange(start, end + cell, cell) for start, end in zip(low, high, strict=True))
        x = np.union1d(x, self._profile[:, 0])
        grid = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1)
        points = np.dstack((grid, self._waves(grid)[..., :_WAVES].sum(axis=-1) + self._rise(grid)))
        a, b, c, d = points[:-1, :-1], points[1:, :-1], points[1:, 1:], points[:-1, 1:]
        halves = np.stack((a, b, c, c), axis=2), np.stack((a, c, d, d), axis=2)
        corners = np.reshape(halves, (-1, 4, 3))
        return Mesh.from_faces(corners, np.tile(material, (len(corners), 1)))

    def _rise(self, points: Array) -> Array | float:
        return np.interp(points[..., 0], *self._profile.T) if len(self._profile) else 0.0

    def _waves(self, points: Array) -> Array:
        return np.asarray(self._amplitudes * np.sin(points @ self._frequencies + self._phases))
