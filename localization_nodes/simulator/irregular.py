"""A loop of corridors that is not square: corners of 80 and 100 degrees, and one curved side."""

import math
from itertools import pairwise

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.simulator.floor import Floor
from localization_nodes.simulator.furniture import IN_CORRIDORS, Random
from localization_nodes.simulator.routes import resampled
from localization_nodes.simulator.solids import Material, Mesh, Solid

_LENGTH = 18.0
_WIDTH, _CORNER, _CURVE_RADIUS = 9.0, math.radians(80.0), 25.0
_HALF_WIDTH, _WALL_THICKNESS, _WALL_HEIGHT = 1.15, 0.1, 3.5
_FACETS, _FIXTURE_SPACING = 72, 2.0


def centre_line() -> Array:
    """Corners (n, 2), anticlockwise from the origin and back to it. The third side bows out."""
    slant = _WIDTH * np.array([math.cos(_CORNER), math.sin(_CORNER)])
    x = np.linspace(_LENGTH / 2, -_LENGTH / 2, _FACETS + 1)
    bow = np.sqrt(_CURVE_RADIUS**2 - x**2)
    curve = np.column_stack((x + _LENGTH / 2, bow - bow[0])) + slant
    return np.vstack(((0.0, 0.0), (_LENGTH, 0.0), curve, (0.0, 0.0)))


def irregular_mesh(floor: Floor, random: Random) -> Mesh:
    line, solids = centre_line(), []
    material = Material.random(random, 0.25, 0.7)
    for side in (1.0, -1.0):
        for start, end in pairwise(_offset(line, side * (_HALF_WIDTH + _WALL_THICKNESS / 2))):
            (x, y), (dx, dy) = (start + end) / 2, end - start
            size = math.hypot(dx, dy) + 0.01, _WALL_THICKNESS, _WALL_HEIGHT
            centre = x, y, _WALL_HEIGHT / 2 - 0.05
            solids.append(Solid("box", centre, size, material, math.atan2(dy, dx)))
    for start, end in pairwise(resampled(line, _FIXTURE_SPACING)):
        (x, y), (dx, dy) = (start + end) / 2, end - start
        if np.linalg.norm(line[[0, 1, 2, -2]] - (x, y), axis=1).min() > _FIXTURE_SPACING:
            yaw = math.atan2(dy, dx) + math.pi * random.integers(2)
            piece = IN_CORRIDORS[random.integers(len(IN_CORRIDORS))](random)
            solids += piece.placed(0.0, -_HALF_WIDTH, 0.0).placed(x, y, yaw).solids
    ground = floor.mesh(line.min(axis=0) - 3, line.max(axis=0) + 3, Material.random(random, 0.45))
    return Mesh.joined([Mesh.from_solids(solids), ground])


def _offset(line: Array, left: float) -> Array:
    """A closed line, moved to its left, with mitred corners."""
    steps = np.diff(line, axis=0)
    after = steps[:, ::-1] * (-1.0, 1.0) / np.linalg.norm(steps, axis=1, keepdims=True)
    before = np.roll(after, 1, axis=0)
    moved = line[:-1] + left * (before + after) / (1.0 + (before * after).sum(axis=1))[:, None]
    return np.vstack((moved, moved[0]))
