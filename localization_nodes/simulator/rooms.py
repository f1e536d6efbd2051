"""Furnished rooms, which keep a path free for the robot."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.simulator.furniture import ALONG_ROOM_WALLS, ON_ROOM_FLOORS, Piece, Random
from localization_nodes.simulator.routes import resampled
from localization_nodes.simulator.solids import Material, Solid, block

_CLEARANCE = 0.62


@dataclass(frozen=True, eq=False)
class Room:
    """`space` is the inside. The robot enters from `outside` to `inside`, and calls at `stops`."""

    space: Solid
    outside: Array
    inside: Array
    stops: Array

    def has_place_for(self, piece: Piece, others: list[Piece]) -> bool:
        path = resampled(np.vstack((self.outside, self.inside, self.stops, self.inside)), 0.1)
        return bool(
            self.space.footprint_distance(piece.footprint()).max() < 1e-6
            and piece.outline.footprint_distance(path).min() > _CLEARANCE
            and not any(piece.overlaps(other) for other in others)
        )

    def scatter(self, piece: Piece, others: list[Piece], random: Random) -> Piece | None:
        """The piece at a free place on the floor, at any yaw, if one is found."""
        for _ in range(12):
            x, y = random.uniform(-0.5, 0.5, 2) * self.space.size[:2]
            moved = self._from_middle(piece.moved_to(x, y, random.uniform(0, math.tau)))
            if self.has_place_for(moved, others):
                return moved
        return None

    def furnish(self, random: Random) -> list[Piece]:
        pieces: list[Piece] = []
        width, depth, _ = self.space.size
        for attempt in range(int(width + depth) * 2):
            length, reach = (width, depth) if attempt % 2 == 0 else (depth, width)
            piece = ALONG_ROOM_WALLS[random.integers(len(ALONG_ROOM_WALLS))](random)
            piece = piece.placed(random.uniform(-0.42, 0.42) * length, -reach / 2, 0.0)
            piece = self._from_middle(piece.placed(0.0, 0.0, attempt * math.pi / 2))
            if self.has_place_for(piece, pieces):
                pieces.append(piece)
        for _ in range(int(width * depth / 4)):
            piece = ON_ROOM_FLOORS[random.integers(len(ON_ROOM_FLOORS))](random)
            if scattered := self.scatter(piece, pieces, random):
                pieces.append(scattered)
        return pieces

    def walls(self, thickness: float, material: Material) -> list[Solid]:
        """All but the one with the door, which belongs to the corridor."""
        x, y, height = self.space.size[0] / 2, self.space.size[1] / 2, self.space.size[2]
        z = (-0.05, height)
        walls = (
            block((-x - thickness, x + thickness), (-y - thickness, -y), z, material),
            block((-x - thickness, -x), (-y, y), z, material._replace(contrast=0.0)),
            block((x, x + thickness), (-y, y), z, material._replace(pattern=material.pattern / 2)),
        )
        return [wall.placed(*self.space.centre[:2], self.space.yaw) for wall in walls]

    def _from_middle(self, piece: Piece) -> Piece:
        return piece.placed(*self.space.centre[:2], self.space.yaw)
