"""One straight corridor with its doors, fixtures and the rooms off it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.simulator.furniture import IN_CORRIDORS, Piece, Random
from localization_nodes.simulator.rooms import Room
from localization_nodes.simulator.solids import Material, Solid, block

WALL_THICKNESS = 0.16
_DOOR_WIDTH, _DOOR_HEIGHT, _FRAME_WIDTH, _FRAME_RELIEF = 0.95, 2.05, 0.08, 0.025
_LEFT, _RIGHT = 1, -1


@dataclass(frozen=True)
class Architecture:
    """What is alike throughout a building. Each `bay` of a corridor has a door on either side."""

    half_width: float
    height: float
    bay: float
    wall: Material
    door: Material
    frame: Material

    @staticmethod
    def random(random: Random) -> Architecture:
        half_width, height, bay = random.uniform((1.05, 2.6, 4.0), (1.25, 2.9, 4.3))
        wall, door = Material.random(random, 0.0, 0.75), Material.random(random, 0.35)
        return Architecture(half_width, height, bay, wall, door, Material.random(random, 0.0, 0.2))


@dataclass(frozen=True)
class Corridor:
    """Its middle line runs from (x, y) along `yaw`, and turns left at both ends.

    Rooms lie to the right. `bare` is the range of bays without doors, fixtures or texture.
    """

    x: float
    y: float
    yaw: float
    length: float
    style: Architecture
    bare: range = range(0)

    @property
    def bays(self) -> list[int]:
        """Those that are not bare."""
        return [bay for bay in range(int(self.length / self.style.bay)) if bay not in self.bare]

    def point(self, along: float, left: float = 0.0) -> Array:
        cosine, sine = math.cos(self.yaw), math.sin(self.yaw)
        return np.array(
            [self.x + cosine * along - sine * left, self.y + sine * along + cosine * left]
        )

    def room(self, bay: int, bays_wide: int, random: Random) -> Room:
        style, door = self.style, self._door(bay, _RIGHT)
        start = bay * style.bay + WALL_THICKNESS
        end = (bay + bays_wide) * style.bay - WALL_THICKNESS - random.uniform(0.0, 0.4 * bays_wide)
        front = -style.half_width - WALL_THICKNESS
        back = front - random.uniform(4.5, 6.5)
        space = block((start, end), (back, front), (0.0, style.height), style.wall)
        stops = (
            self.point(start + random.uniform(1.4, 1.7), back + random.uniform(1.6, 2.0)),
            self.point(end - random.uniform(1.3, 1.5), (front + back) / 2 + random.uniform(0, 0.4)),
        )
        entry = self.point(door), self.point(door, front - 0.9)
        return Room(space.placed(self.x, self.y, self.yaw), *entry, np.array(stops))

    def walls(self, open_bays: set[int], random: Random) -> list[Solid]:
        solids: list[Solid] = []
        for side in (_LEFT, _RIGHT):
            start, end = self._extent(side)
            for bay, door in self._doors(side).items():
                solids += self._wall(start, door - _DOOR_WIDTH / 2, side, random)
                solids += self._doorway(door, side, side == _RIGHT and bay in open_bays)
                start = door + _DOOR_WIDTH / 2
            solids += self._wall(start, end, side, random)
        return [solid.placed(self.x, self.y, self.yaw) for solid in solids]

    def fixtures(self, random: Random) -> list[Piece]:
        """About one in three metres: all that tells one stretch from another."""
        pieces: list[Piece] = []
        for _ in range(int(0.8 * self.length)):
            side = _LEFT if random.random() < 0.5 else _RIGHT
            piece = IN_CORRIDORS[random.integers(len(IN_CORRIDORS))](random)
            along, half = random.uniform(0.0, self.length), piece.outline.size[0] / 2
            if piece.movable:
                piece = piece.moved_to(0.0, 0.21, random.uniform(0, math.tau))
            piece = piece.placed(along, side * self.style.half_width, math.pi * (side == _LEFT))
            piece = piece.placed(self.x, self.y, self.yaw)
            if self._is_free(along, half, side) and not any(map(piece.overlaps, pieces)):
                pieces.append(piece)
        return pieces

    def _is_free(self, along: float, half: float, side: int) -> bool:
        start, end = self._extent(side)
        doors = self._doors(side).values()
        return (
            start + half + 0.4 < along < end - half - 0.4
            and not self._is_bare(along - half, along + half)
            and all(abs(along - door) > half + _DOOR_WIDTH / 2 + 0.3 for door in doors)
        )

    def _is_bare(self, start: float, end: float) -> bool:
        bay = self.style.bay
        return bool(self.bare) and end > self.bare.start * bay and start < self.bare.stop * bay

    def _extent(self, side: int) -> tuple[float, float]:
        # The inner wall stops short of the next one's face, which would otherwise be drawn twice.
        corner = side * self.style.half_width
        return corner + 0.001 * side, self.length - corner - 0.001 * side

    def _door(self, bay: int, side: int) -> float:
        return (bay + (0.35 if side == _RIGHT else 0.6)) * self.style.bay

    def _doors(self, side: int) -> dict[int, float]:
        start, end = self._extent(side)
        doors = {bay: self._door(bay, side) for bay in self.bays}
        return {bay: door for bay, door in doors.items() if start + 0.8 < door < end - 0.8}

    def _across(self, side: int, start: float, end: float) -> tuple[float, float]:
        """Between two depths into the wall."""
        return side * (self.style.half_width + start), side * (self.style.half_width + end)

    def _wall(self, start: float, end: float, side: int, random: Random) -> list[Solid]:
        style = self.style
        contrast = 0.0 if self._is_bare(start, end) else random.choice((0.0, 0.15, 0.3))
        material = style.wall._replace(contrast=contrast, pattern=random.random())
        return [
            block(
                (start, end), self._across(side, 0, WALL_THICKNESS), (-0.05, style.height), material
            ),
            block((start, end), self._across(side, -0.008, 0.0), (-0.05, 0.07), style.frame),
        ]

    def _doorway(self, middle: float, side: int, is_open: bool) -> list[Solid]:
        style, top = self.style, _DOOR_HEIGHT
        start, end = middle - _DOOR_WIDTH / 2, middle + _DOOR_WIDTH / 2
        wall = self._across(side, 0.0, WALL_THICKNESS)
        frame = self._across(side, -_FRAME_RELIEF, WALL_THICKNESS + _FRAME_RELIEF)
        outer = start - _FRAME_WIDTH, end + _FRAME_WIDTH
        solids = [
            block((start, end), wall, (top, style.height), style.wall),
            block((outer[0], start + 0.01), frame, (-0.05, top - 0.01), style.frame),
            block((end - 0.01, outer[1]), frame, (-0.05, top - 0.01), style.frame),
            block(outer, frame, (top - 0.01, top + _FRAME_WIDTH), style.frame),
        ]
        if not is_open:
            leaf, handle = self._across(side, 0.08, 0.12), self._across(side, 0.03, 0.08)
            solids.append(block((start, end), leaf, (-0.05, top), style.door))
            solids.append(block((start + 0.07, start + 0.2), handle, (1.02, 1.05), style.frame))
        return solids
