"""Ready-made simulations. Start here.

simulation = corridor_loop(seed=0, rig=PIONEER.but(size=(320, 240), rate=2.0))
for frame, wheels, truth in simulation:
    ...
"""

from dataclasses import replace

import numpy as np

from localization_nodes.simulator.building import Building
from localization_nodes.simulator.drive import Drive, Pace
from localization_nodes.simulator.floor import Floor
from localization_nodes.simulator.irregular import centre_line, irregular_mesh
from localization_nodes.simulator.passers_by import PasserBy
from localization_nodes.simulator.rig import GROUND_KINECT_2, PIONEER, Rig
from localization_nodes.simulator.routes import closed_route
from localization_nodes.simulator.simulation import Simulation
from localization_nodes.simulator.solids import Material

_ONE_LAP = Pace()


def building_drive(
    building: Building,
    seed: int = 0,
    rig: Rig = PIONEER,
    pace: Pace = _ONE_LAP,
    *,
    visit_rooms: bool = True,
    lane: float = 0.0,
    reverse: bool = False,
    passers_by: int = 0,
    light: float = 1.0,
) -> Simulation:
    """Round the corridors and into each room. The seed picks the weaving and all errors."""
    random = np.random.default_rng([seed, 5])
    route = building.route(random, visit_rooms=visit_rooms, lane=lane, reverse=reverse)
    drive = Drive.along(route, pace, random)
    people = [
        PasserBy(building.route(random, visit_rooms=False, lane=side, reverse=side > 0), random)
        for side in np.resize((0.55, -0.55), passers_by)
    ]
    return Simulation(building.mesh, building.floor, drive, rig, seed, light, people)


def corridor_loop(
    seed: int = 0, rig: Rig = PIONEER, pace: Pace = _ONE_LAP, *, light: float = 1.0
) -> Simulation:
    """The 70 m loop of a building, past the rooms and back to the start."""
    return building_drive(Building.generate(seed), seed, rig, pace, visit_rooms=False, light=light)


def second_drive(
    building: Building,
    seed: int,
    rig: Rig = PIONEER,
    pace: Pace = _ONE_LAP,
    *,
    visit_rooms: bool = True,
    reverse: bool = False,
    passers_by: int = 0,
    light: float = 1.0,
) -> Simulation:
    """On another day: from a random start, 15 to 30 cm off the middle, with clutter moved."""
    random = np.random.default_rng([seed, 6])
    return building_drive(
        building.rearranged(seed),
        int(random.integers(2**31, 2**32)),  # Never the noise of a first drive with this seed.
        rig,
        replace(pace, start=random.random()),
        visit_rooms=visit_rooms,
        lane=random.uniform(0.15, 0.3) * random.choice((-1, 1)),
        reverse=reverse,
        passers_by=passers_by,
        light=light,
    )


def irregular_loop(
    seed: int = 0, rig: Rig = PIONEER, pace: Pace = _ONE_LAP, *, ramp_rise: float = 0.0
) -> Simulation:
    """53 m round corridors that are not square. With `ramp_rise`, there is a threshold of 2 cm,
    and then a ramp of 4 m up to the far end."""
    random = np.random.default_rng([seed, 11])
    threshold = [(5.0, 0.0), (5.05, 0.02), (5.25, 0.02), (5.3, 0.0)]
    floor = Floor(random, profile=[*threshold, (8.0, 0.0), (12.0, ramp_rise)] if ramp_rise else ())
    line = centre_line()
    start = line[:1] + np.array([1.0, 0.0])
    drive = Drive.along(closed_route([np.vstack((start, line[1:], start))]), pace, random)
    return Simulation(irregular_mesh(floor, random), floor, drive, rig, seed)


def ground_lap(
    seed: int = 0,
    rig: Rig = GROUND_KINECT_2,
    pace: Pace = _ONE_LAP,
    *,
    length: float = 40.0,
    light: float = 1.0,
) -> Simulation:
    """A rounded rectangle on flat textured ground, where depth sees one plane and nothing else."""
    random = np.random.default_rng([seed, 7])
    outline = np.array([(0, 0), (1.5, 0), (1.5, 2), (-1.5, 2), (-1.5, 0), (0, 0)]) * length / 10
    route = closed_route([outline], rounding=length / 50)
    route[:, :2] *= length / np.linalg.norm(np.diff(route[:, :2], axis=0), axis=1).sum()
    floor = Floor(random)
    low, high = route[:, :2].min(axis=0) - 15.0, route[:, :2].max(axis=0) + 15.0
    mesh = floor.mesh(low, high, Material(0.55, 0.53, 0.5, 0.8, 0.004, random.random()))
    return Simulation(mesh, floor, Drive.along(route, pace, random), rig, seed, light)
