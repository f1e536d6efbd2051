"""A seeded building: a rectangular loop of corridors with rooms around it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Literal

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.simulator.corridors import WALL_THICKNESS, Architecture, Corridor
from localization_nodes.simulator.floor import Floor
from localization_nodes.simulator.furniture import Piece, Random
from localization_nodes.simulator.rooms import Room
from localization_nodes.simulator.routes import closed_route
from localization_nodes.simulator.solids import Material, Mesh, Solid, block

MIN_LOOP_LENGTH, MAX_LOOP_LENGTH = 24.0, 1000.0
_MAX_ROOM_DEPTH = 8.5
_CORNER_SHORTCUT_LENGTH = 1.0


@dataclass(frozen=True, eq=False)
class Building:
    """The corridors start at the origin, along x. `rooms[i]` lie off `corridors[i]`, in order."""

    corridors: tuple[Corridor, ...]
    rooms: tuple[tuple[Room, ...], ...]
    walls: tuple[Solid, ...]
    furniture: tuple[Piece, ...]
    floor: Floor
    floor_material: Material

    @staticmethod
    def generate(seed: int = 0, loop_length: float = 70.0, rooms: int = 4) -> Building:
        """`loop_length` is the way round, in metres, for a robot that keeps to the middle."""
        random = np.random.default_rng([seed, 1])
        corridors = _lay_corridors(loop_length, random)
        walls: list[Solid] = []
        furniture: list[Piece] = []
        rooms_off = []
        for corridor, bays in zip(corridors, _open_bays(corridors, rooms, random), strict=True):
            walls += corridor.walls(bays, random)
            furniture += corridor.fixtures(random)
            rooms_off.append(tuple(_room(corridor, bay, bays, random) for bay in sorted(bays)))
            for room in rooms_off[-1]:
                walls += room.walls(WALL_THICKNESS, Material.random(random, 0.25, 0.65))
                furniture += room.furnish(random)
        material = Material.random(random, 0.45, 0.4)
        return Building(
            corridors, tuple(rooms_off), tuple(walls), tuple(furniture), Floor(random), material
        )

    @cached_property
    def mesh(self) -> Mesh:
        low, high = np.full(2, -_MAX_ROOM_DEPTH), self.corridors[2].point(0.0) + _MAX_ROOM_DEPTH
        height, white = self.corridors[0].style.height, Material(0.95, 0.95, 0.95)
        ceiling = block((low[0], high[0]), (low[1], high[1]), (height, height + 0.1), white)
        things = [solid for piece in self.furniture for solid in piece.solids]
        solids = Mesh.from_solids([*self.walls, ceiling, *things])
        return Mesh.joined([solids, self.floor.mesh(low, high, self.floor_material)])

    def place_at(self, position: Array) -> Literal["room", "corridor"]:
        return "room" if self._room_at(position) else "corridor"

    def rearranged(self, seed: int, share: float = 0.5) -> Building:
        """With a share of the chairs, cartons, bins and plants moved, or gone from corridors."""
        random = np.random.default_rng([seed, 2])
        chosen = [piece.movable and random.random() < share for piece in self.furniture]
        furniture = [piece for piece, go in zip(self.furniture, chosen, strict=True) if not go]
        for piece in compress(self.furniture, chosen):
            room = self._room_at(np.array(piece.outline.centre))
            if room and (moved := room.scatter(piece, furniture, random)):
                furniture.append(moved)
        return replace(self, furniture=tuple(furniture))

    def route(
        self, random: Random, *, visit_rooms: bool, lane: float = 0.0, reverse: bool = False
    ) -> Array:
        """Once round the loop, anticlockwise, `lane` metres (up to 0.3) left of the middle."""
        legs: list[list[Array]] = [[self.corridors[0].point(1.0, lane)]]
        for corridor, rooms in zip(self.corridors, self.rooms, strict=True):
            for along, room in _waypoints(corridor, rooms if visit_rooms else ()):
                point = corridor.point(along, lane + random.uniform(-0.07, 0.07))
                legs[-1].append(point)
                if room:
                    first, second = room.stops + random.uniform(-0.15, 0.15, (2, 2))
                    legs[-1] += [room.inside, first]
                    legs += [[first, second], [second, room.inside, point]]
            legs[-1].append(corridor.point(corridor.length - lane, lane))
        legs[-1].append(legs[0][0])
        return closed_route([np.array(leg) for leg in legs], reverse=reverse)

    def _room_at(self, position: Array) -> Room | None:
        rooms = (room for rooms in self.rooms for room in rooms)
        point = np.asarray(position)[None, :2]
        return next((room for room in rooms if room.space.footprint_distance(point)[0] == 0), None)


def _lay_corridors(loop_length: float, random: Random) -> tuple[Corridor, ...]:
    if not MIN_LOOP_LENGTH <= loop_length <= MAX_LOOP_LENGTH:
        raise InputError(
            f"a corridor loop of {loop_length:g} m cannot be built; "
            f"choose {MIN_LOOP_LENGTH:g} to {MAX_LOOP_LENGTH:g} m"
        )
    style = Architecture.random(random)
    half_loop = (loop_length + _CORNER_SHORTCUT_LENGTH) / 2
    long = half_loop * random.uniform(0.58, 0.63)
    short = half_loop - long
    corridors = []
    for index, (x, y) in enumerate(((0.0, 0.0), (long, 0.0), (long, short), (0.0, short))):
        length = short if index % 2 else long
        bays = int(length / style.bay)
        bare = range(0)
        if (index == 2 and bays >= 4) or bays >= 8:
            first = int(random.integers(1, bays - 2))
            bare = range(first, first + 2)
        corridors.append(Corridor(x, y, index * math.pi / 2, length, style, bare))
    return tuple(corridors)


def _open_bays(corridors: tuple[Corridor, ...], rooms: int, random: Random) -> list[set[int]]:
    places = [(index, bay) for index, corridor in enumerate(corridors) for bay in corridor.bays]
    if not 0 <= rooms <= len(places):
        raise InputError(
            f"{rooms} rooms do not fit; this loop takes 0 to {len(places)}, a longer one more"
        )
    chosen = [places[index] for index in random.permutation(len(places))[:rooms]]
    return [{bay for owner, bay in chosen if owner == index} for index in range(len(corridors))]


def _room(corridor: Corridor, bay: int, open_bays: set[int], random: Random) -> Room:
    can_widen = bay + 1 in corridor.bays and bay + 1 not in open_bays
    return corridor.room(bay, 2 if can_widen and random.random() < 0.4 else 1, random)


def _waypoints(corridor: Corridor, rooms: tuple[Room, ...]) -> list[tuple[float, Room | None]]:
    """Distances along the corridor: of the doors to enter, and of points to weave through."""
    doors = {math.dist(room.outside, corridor.point(0.0)): room for room in rooms}
    steps = np.arange(3.0, corridor.length - 2.5, 2.5).tolist()
    weaves = [step for step in steps if all(abs(step - door) > 1.5 for door in doors)]
    return [(along, doors.get(along)) for along in sorted([*doors, *weaves])]
