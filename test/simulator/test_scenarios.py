import math

import numpy as np
import pytest

from localization_nodes.errors import InputError
from localization_nodes.evaluation.comparison import compare
from localization_nodes.evaluation.errors import path_length
from localization_nodes.simulator.building import Building
from localization_nodes.simulator.drive import Pace
from localization_nodes.simulator.flaws import RigFlaws
from localization_nodes.simulator.rig import PIONEER
from localization_nodes.simulator.scenarios import building_drive, corridor_loop, second_drive

TINY = PIONEER.but(size=(64, 48), rate=1.0)


@pytest.fixture(scope="module")
def building():
    return Building.generate(1)


def steps_of(trajectory):
    return np.linalg.norm(np.diff(trajectory.positions, axis=0), axis=1)


@pytest.mark.parametrize("seed", range(6))
def test_the_loop_is_70_m_and_the_wheels_alone_are_over_a_metre_off(seed):
    simulation = corridor_loop(seed, TINY)
    truth, wheels = simulation.ground_truth(), simulation.wheel_odometry()
    assert path_length(truth.positions) == pytest.approx(70, abs=1)
    assert math.dist(truth.positions[0], truth.positions[-1]) < 0.6
    assert 1 < compare(wheels, truth).ate < 5
    assert np.abs(steps_of(wheels) - steps_of(truth)).max() < 0.025


def test_a_seed_fixes_every_frame_in_any_order():
    first, again, other = (corridor_loop(seed, TINY.but(colour=True)) for seed in (3, 3, 4))
    wanted = first[7]
    assert not np.array_equal(again[20].frame.depth, wanted.frame.depth)
    assert np.array_equal(again[7].frame.depth, wanted.frame.depth)
    assert np.array_equal(again[7].frame.colour, wanted.frame.colour)
    assert np.array_equal(again[7].wheels.pose.matrix(), wanted.wheels.pose.matrix())
    assert not np.array_equal(other[7].frame.depth, wanted.frame.depth)


@pytest.mark.parametrize("seed", range(3))
def test_the_robot_hits_nothing_on_either_day(seed):
    building, rig = Building.generate(seed), TINY.but(rate=3)
    for world, simulation in (
        (building, building_drive(building, seed, rig)),
        (building.rearranged(seed), second_drive(building, seed, rig)),
    ):
        path = simulation.ground_truth().positions[:, :2]
        solids = [*world.walls, *(solid for piece in world.furniture for solid in piece.solids)]
        low = [solid for solid in solids if solid.centre[2] - solid.size[2] / 2 < 1.3]
        assert min(solid.footprint_distance(path).min() for solid in low) > 0.2


@pytest.mark.parametrize(
    ("length", "rooms", "visit", "nodes"), [(70, 4, False, 140), (200, 13, True, 850)]
)
def test_drives_span_small_and_large_maps(length, rooms, visit, nodes):
    building = Building.generate(0, length, rooms)
    truth = building_drive(building, rig=TINY.but(rate=5), visit_rooms=visit).ground_truth()
    count, last = 1, truth.pose(0)
    for _, pose in truth:
        step = last.inverse() @ pose
        if step.distance >= 0.5 or step.angle >= math.radians(15):
            count, last = count + 1, pose
    assert count == pytest.approx(nodes, rel=0.1)


def test_poses_are_tagged_room_or_corridor(building):
    def tags(visit_rooms):
        truth = building_drive(building, rig=TINY, visit_rooms=visit_rooms).ground_truth()
        return "".join(building.place_at(position)[0] for position in truth.positions)

    assert set(tags(visit_rooms=False)) == {"c"}
    assert tags(visit_rooms=True).count("cr") == 4


def test_doors_repeat_exactly(building):
    material = building.corridors[0].style.door
    doors = [solid for solid in building.walls if solid.material == material]
    assert len(doors) > 15
    assert np.ptp([door.size for door in doors], axis=0).max() < 1e-9


def test_a_second_drive_starts_elsewhere_among_moved_clutter(building):
    later = building.rearranged(1)
    gone = [piece for piece in building.furniture if all(piece is not p for p in later.furniture)]
    assert later.walls == building.walls
    assert len(gone) > 5
    assert all(piece.movable for piece in gone)
    assert len(later.furniture) > len(building.furniture) - len(gone)
    starts = [second_drive(building, day, TINY)[0] for day in range(4)]
    assert np.ptp([start.truth.translation for start in starts], axis=0).max() > 5
    assert all(start.wheels.pose.distance == 0 for start in starts)


def test_passers_by_hide_parts_of_some_frames(building):
    rig = TINY.but(noisy=False)
    empty, busy = (building_drive(building, 1, rig, passers_by=count) for count in (0, 4))
    hidden = np.array([np.mean(empty[i].frame.depth != busy[i].frame.depth) for i in range(120)])
    assert np.mean(hidden > 0.02) > 0.05
    assert np.mean(hidden == 0) > 0.2


def test_the_wheels_do_not_notice_a_kidnapping(building):
    simulation = building_drive(building, 1, TINY, Pace(duration=20, kidnap_at=10))
    true_steps = steps_of(simulation.ground_truth())
    assert np.flatnonzero(true_steps > 3).tolist() == [9]
    assert steps_of(simulation.wheel_odometry()).max() < 0.55


def test_a_late_frame_shows_the_place_of_its_stamp_at_a_kidnapping(building):
    pace, late = Pace(duration=20, kidnap_at=10), TINY.but(flaws=RigFlaws(depth_delay=0.04))
    simulation = building_drive(building, 1, late, pace)
    frame, _, truth = simulation[10]
    assert np.array_equal(frame.depth, simulation.render(truth, frame.stamp).depth)


@pytest.mark.parametrize("size", [(10, 1), (math.nan, 1), (70, 99), (70, -1)])
def test_impossible_buildings_are_refused(size):
    with pytest.raises(InputError):
        Building.generate(0, *size)
