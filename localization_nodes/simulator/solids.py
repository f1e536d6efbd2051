"""What simulated worlds are made of, and the flat faces that the renderer draws."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from localization_nodes.arrays import Array

Shape = Literal["box", "cylinder", "ball"]
_SHAPES: tuple[Shape, ...] = ("box", "cylinder", "ball")
_ROUND_STEPS = 32
_SIDE_OFFSETS = np.array([[2111.0, 971.0], [531.0, 3071.0], [4011.0, 1631.0]])


class Material(NamedTuple):
    """A colour (0 to 1) under a pattern; contrast 0 is blank. `grain` is a texel's size in metres.

    Things with equal material look exactly alike; another `pattern` number gives another pattern.
    """

    red: float
    green: float
    blue: float
    contrast: float = 0.0
    grain: float = 0.005
    pattern: float = 0.0

    @staticmethod
    def random(random: np.random.Generator, contrast: float, darkest: float = 0.3) -> Material:
        red, green, blue = random.uniform(darkest, 0.8) * random.uniform(0.82, 1.15, 3)
        return Material(red, green, blue, contrast, random.uniform(0.003, 0.007), random.random())


@dataclass(frozen=True, slots=True)
class Solid:
    """An upright shape that fills a box of `size` around `centre`, turned by `yaw`."""

    shape: Shape
    centre: tuple[float, float, float]
    size: tuple[float, float, float]
    material: Material
    yaw: float = 0.0

    def placed(self, x: float, y: float, yaw: float) -> Solid:
        """Turned about the origin by `yaw`, then moved by (x, y)."""
        cosine, sine = math.cos(yaw), math.sin(yaw)
        u, v, z = self.centre
        centre = (x + cosine * u - sine * v, y + sine * u + cosine * v, z)
        return replace(self, centre=centre, yaw=self.yaw + yaw)

    def footprint_distance(self, points: Array) -> Array:
        """From points (n, 2) on the floor to the rectangle under the solid."""
        cosine, sine = math.cos(self.yaw), math.sin(self.yaw)
        local = (points - self.centre[:2]) @ np.array([[cosine, -sine], [sine, cosine]])
        outside = np.maximum(np.abs(local) - np.divide(self.size[:2], 2), 0.0)
        return np.asarray(np.hypot(outside[:, 0], outside[:, 1]))


def block(
    x: tuple[float, float],
    y: tuple[float, float],
    z: tuple[float, float],
    material: Material,
    shape: Shape = "box",
) -> Solid:
    """The solid between two values, in either order, of each coordinate."""
    centre = (sum(x) / 2, sum(y) / 2, sum(z) / 2)
    return Solid(shape, centre, (abs(x[1] - x[0]), abs(y[1] - y[0]), abs(z[1] - z[0])), material)


@dataclass(frozen=True, eq=False)
class Mesh:
    """Flat convex faces.

    - `corners` (n, 4, 3) run counter-clockwise seen from outside; a triangle repeats one.
    - `texture_maps` (n, 2, 4) take homogeneous world points to texels.
    - `materials` (n, 6) are the fields of `Material`.
    """

    corners: Array
    texture_maps: Array
    materials: Array

    @staticmethod
    def from_faces(corners: Array, materials: Array) -> Mesh:
        """The pattern is laid on from the origin, so it runs on across faces in one plane."""
        normals = _normals(corners)
        level = np.abs(normals[:, 2:]) > 0.99
        across = np.where(level, (1.0, 0.0, 0.0), np.cross((0.0, 0.0, 1.0), normals))
        across /= np.linalg.norm(across, axis=1, keepdims=True)
        up = np.where(level, (0.0, 1.0, 0.0), np.cross(normals, across))
        maps = np.empty((len(corners), 2, 4))
        maps[:, :, :3] = np.stack((across, up), axis=1) / materials[:, 4, None, None]
        # Each side of a thing starts elsewhere in the pattern.
        maps[:, :, 3] = materials[:, 5:] * (7919.0, 104729.0) + normals.round(1) @ _SIDE_OFFSETS
        return Mesh(corners, maps, materials)

    @staticmethod
    def from_solids(solids: Sequence[Solid]) -> Mesh:
        return Mesh.joined(
            [_mesh_of(shape, [each for each in solids if each.shape == shape]) for shape in _SHAPES]
        )

    @staticmethod
    def joined(meshes: Sequence[Mesh]) -> Mesh:
        return Mesh(
            np.concatenate([mesh.corners for mesh in meshes]),
            np.concatenate([mesh.texture_maps for mesh in meshes]),
            np.concatenate([mesh.materials for mesh in meshes]),
        )

    def take(self, indices: Array) -> Mesh:
        return Mesh(self.corners[indices], self.texture_maps[indices], self.materials[indices])

    def placed(self, shifts: Array, yaws: Array | float) -> Mesh:
        """Turned about the vertical, then shifted: all alike, or each face in its own way."""
        turns = np.zeros((len(self.corners), 3, 3))
        turns[:, 0, 0] = turns[:, 1, 1] = np.cos(yaws)
        turns[:, 0, 1], turns[:, 1, 0], turns[:, 2, 2] = np.sin(yaws), -np.sin(yaws), 1.0
        shifts = np.reshape(shifts, (-1, 1, 3))
        maps = self.texture_maps.copy()
        maps[:, :, :3] = maps[:, :, :3] @ turns
        maps[:, :, 3] -= np.sum(maps[:, :, :3] * shifts, axis=2)
        return Mesh(self.corners @ turns + shifts, maps, self.materials)

    @cached_property
    def normals(self) -> Array:
        return _normals(self.corners)

    @cached_property
    def bounds(self) -> Array:
        """(n, 4): the centre and radius of a ball around each face."""
        centres = self.corners.mean(axis=1)
        radii = np.linalg.norm(self.corners - centres[:, None], axis=2).max(axis=1)
        return np.column_stack((centres, radii))


def _normals(corners: Array) -> Array:
    normals = np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1])
    return np.asarray(normals / np.linalg.norm(normals, axis=1, keepdims=True))


def _mesh_of(shape: Shape, solids: Sequence[Solid]) -> Mesh:
    faces = _unit_faces(shape)
    rows = np.reshape(
        [(*one.size, *one.centre, one.yaw, *one.material) for one in solids], (-1, 13)
    )
    corners = (faces * rows[:, None, None, :3]).reshape(-1, 4, 3)
    rows = np.repeat(rows, len(faces), axis=0)
    return Mesh.from_faces(corners, rows[:, 7:]).placed(rows[:, 3:6], rows[:, 6])


@cache
def _unit_faces(shape: Shape) -> Array:
    """Each shape is a profile of (radius, height), swept about the vertical in steps."""
    if shape == "ball":
        slopes = np.linspace(-math.pi / 2, math.pi / 2, _ROUND_STEPS // 2 + 1)
        profile = list(zip(np.cos(slopes) / 2, np.sin(slopes) / 2, strict=True))
    else:
        radius = math.sqrt(0.5) if shape == "box" else 0.5
        profile = [(0.0, -0.5), (radius, -0.5), (radius, 0.5), (0.0, 0.5)]
    angles = math.pi / 4 + np.linspace(0, math.tau, 5 if shape == "box" else _ROUND_STEPS + 1)
    rings = [
        np.column_stack((r * np.cos(angles), r * np.sin(angles), np.full(len(angles), z)))
        for r, z in profile
    ]
    bands = [
        np.stack((low[:-1], low[1:], high[1:], high[:-1]), axis=1) for low, high in pairwise(rings)
    ]
    if shape == "box":
        bands[0], bands[2] = rings[1][None, :0:-1], rings[2][None, :4]
    return np.concatenate(bands)
