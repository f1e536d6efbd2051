"""Things that stand in rooms and corridors.

Each is built with its back on the x axis, centred on the origin, and its front towards +y.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.simulator.solids import Material, Shape, Solid, block

Random = np.random.Generator


@dataclass(frozen=True)
class Piece:
    """Solids that move as one, with the box around them."""

    solids: tuple[Solid, ...]
    outline: Solid
    movable: bool = False

    @staticmethod
    def of(*solids: Solid, movable: bool = False) -> Piece:
        centres, halves = np.array([(one.centre, one.size) for one in solids]).swapaxes(0, 1)
        low, high = (centres - halves / 2).min(axis=0), (centres + halves / 2).max(axis=0)
        x, y, z = zip(low, high, strict=True)
        return Piece(solids, block(x, y, z, solids[0].material), movable)

    def placed(self, x: float, y: float, yaw: float) -> Piece:
        solids = tuple(solid.placed(x, y, yaw) for solid in self.solids)
        return replace(self, solids=solids, outline=self.outline.placed(x, y, yaw))

    def moved_to(self, x: float, y: float, turn: float) -> Piece:
        """With its middle at (x, y), and turned about that."""
        return self.placed(-self.outline.centre[0], -self.outline.centre[1], 0.0).placed(x, y, turn)

    def footprint(self) -> Array:
        """Points (25, 2) spread over the floor that it covers."""
        outline, steps = self.outline, np.linspace(-0.5, 0.5, 5)
        cosine, sine = np.cos(outline.yaw), np.sin(outline.yaw)
        local = np.array(list(product(steps, steps))) * outline.size[:2]
        return np.asarray(local @ np.array([[cosine, sine], [-sine, cosine]]) + outline.centre[:2])

    def overlaps(self, other: Piece) -> bool:
        reach = math.hypot(*self.outline.size[:2]) + math.hypot(*other.outline.size[:2])
        if math.dist(self.outline.centre[:2], other.outline.centre[:2]) > reach / 2 + 0.03:
            return False
        return bool(
            self.outline.footprint_distance(other.footprint()).min() < 0.03
            or other.outline.footprint_distance(self.footprint()).min() < 0.03
        )


def _upright(
    width: float, depth: float, z: tuple[float, float], material: Material, shape: Shape = "box"
) -> Solid:
    return block((-width / 2, width / 2), (0.0, depth), z, material, shape)


def _on_legs(width: float, depth: float, height: float, material: Material) -> list[Solid]:
    legs = [
        Solid("box", (x, y, (height - 0.04) / 2), (0.04, 0.04, height - 0.04), material)
        for x, y in product((0.04 - width / 2, width / 2 - 0.04), (0.04, depth - 0.04))
    ]
    return [_upright(width, depth, (height - 0.04, height), material), *legs]


def cabinet(random: Random, deepest: float = 0.6) -> Piece:
    width, depth, height = random.uniform((0.5, 0.28, 0.7), (1.4, deepest, 2.0))
    material = Material.random(random, random.choice((0.0, 0.3, 0.6)))
    return Piece.of(_upright(width, depth, (0.0, height), material))


def locker(random: Random) -> Piece:
    return cabinet(random, 0.38)


def desk(random: Random) -> Piece:
    width, depth = random.uniform((1.1, 0.6), (1.7, 0.8))
    wood = Material.random(random, 0.35, 0.5)
    drawers = block((width / 2 - 0.5, width / 2 - 0.08), (0.05, depth - 0.05), (0.0, 0.68), wood)
    things = []
    for x in (-0.3, 0.3):
        a, b, height = random.uniform((0.15, 0.1, 0.05), (0.4, 0.3, 0.4))
        centre = (x + random.uniform(-0.05, 0.05), depth / 2, 0.74 + height / 2)
        things.append(
            Solid(
                "box", centre, (a, b, height), Material.random(random, 0.9), random.uniform(-1, 1)
            )
        )
    return Piece.of(*_on_legs(width, depth, 0.74, wood), drawers, *things)


def shelves(random: Random) -> Piece:
    half, wood = random.uniform(0.4, 0.7), Material.random(random, 0.2)
    solids = [block((x, x + 0.03), (0.0, 0.34), (0.0, 1.83), wood) for x in (-half - 0.03, half)]
    for z in np.arange(0.05, 1.9, 0.435):
        solids.append(_upright(2 * half, 0.33, (z, z + 0.03), wood))
        if z < 1.7:
            books = (random.uniform(-half, -0.1), random.uniform(0.1, half))
            top = z + random.uniform(0.2, 0.35)
            solids.append(block(books, (0.02, 0.27), (z + 0.03, top), Material.random(random, 1.0)))
    return Piece.of(*solids)


def bench(random: Random) -> Piece:
    return Piece.of(*_on_legs(random.uniform(0.9, 1.6), 0.36, 0.45, Material.random(random, 0.4)))


def radiator(random: Random) -> Piece:
    white = Material(0.9, 0.9, 0.88)
    return Piece.of(
        _upright(random.uniform(0.6, 1.4), 0.13, (0.15, random.uniform(0.6, 0.9)), white)
    )


def pillar(random: Random) -> Piece:
    width, depth = random.uniform((0.3, 0.12), (0.6, 0.3))
    return Piece.of(_upright(width, depth, (0.0, 3.0), Material.random(random, 0.1, 0.7)))


def poster(random: Random) -> Piece:
    width, bottom, height = random.uniform((0.5, 0.6, 0.5), (1.3, 1.0, 0.9))
    return Piece.of(_upright(width, 0.006, (bottom, bottom + height), Material.random(random, 1.0)))


def chair(random: Random) -> Piece:
    material = Material.random(random, 0.3, 0.15)
    back = _upright(0.44, 0.04, (0.46, 0.9), material)
    return Piece.of(*_on_legs(0.44, 0.44, 0.46, material), back, movable=True)


def carton(random: Random, largest: float = 0.6) -> Piece:
    width, depth, height = random.uniform(0.22, (largest, largest, 0.7))
    return Piece.of(
        _upright(width, depth, (0.0, height), Material.random(random, 0.8)), movable=True
    )


def parcel(random: Random) -> Piece:
    return carton(random, 0.3)


def waste_bin(random: Random) -> Piece:
    width, height = random.uniform((0.25, 0.35), (0.36, 0.8))
    material = Material.random(random, 0.2, 0.15)
    return Piece.of(_upright(width, width, (0.0, height), material, "cylinder"), movable=True)


def plant(random: Random) -> Piece:
    width = random.uniform(0.4, 0.6)
    pot = Solid("cylinder", (0.0, width / 2, 0.25), (0.28, 0.28, 0.5), Material.random(random, 0.1))
    green = Material(0.25, 0.55, 0.25, 1.0, 0.003, random.random())
    return Piece.of(pot, _upright(width, width, (0.42, 0.5 + width), green, "ball"), movable=True)


def person(random: Random) -> Piece:
    """Centred on the origin and walking along x."""
    height = random.uniform(1.6, 1.9)
    trousers, shirt = Material.random(random, 0.5, 0.1), Material.random(random, 1.0)
    legs = [
        Solid("cylinder", (side, side, 0.25 * height), (0.17, 0.16, 0.5 * height), trousers)
        for side in (-0.09, 0.09)
    ]
    trunk = Solid("cylinder", (0.0, 0.0, 0.67 * height), (0.3, 0.48, 0.38 * height), shirt)
    head = Solid("ball", (0.0, 0.0, 0.93 * height), (0.2, 0.17, 0.26), Material(0.75, 0.58, 0.48))
    return Piece.of(*legs, trunk, head)


Maker = Callable[[Random], Piece]
ALONG_ROOM_WALLS: tuple[Maker, ...] = (desk, desk, cabinet, cabinet, shelves, radiator, poster)
ON_ROOM_FLOORS: tuple[Maker, ...] = (chair, chair, carton, carton, waste_bin, plant)
IN_CORRIDORS: tuple[Maker, ...] = (locker, bench, radiator, pillar, poster, waste_bin, parcel)
