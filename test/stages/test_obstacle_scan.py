"""The scan against the solids of a simulated scene."""

import math
from dataclasses import replace

import numpy as np
import pytest

from localization_nodes.geometry.pose import Pose
from localization_nodes.settings.planes import PlaneSettings
from localization_nodes.simulator.floor import Floor
from localization_nodes.simulator.rig import GROUND_KINECT_2, PIONEER, tilted_mount
from localization_nodes.simulator.scenarios import corridor_loop
from localization_nodes.simulator.simulation import Simulation
from localization_nodes.simulator.solids import Material, Mesh, block
from localization_nodes.stages.obstacle_scan import BEARING_STEP, ObstacleScan
from localization_nodes.stages.plane_segmentation import PlaneSegmentation

GREY = Material(0.5, 0.5, 0.5)
FLOOR = block((-9, 9), (-9, 9), (-0.1, 0.0), GREY)
LOW_BOX = block((2.0, 2.3), (-0.15, 0.15), (0.0, 0.1), GREY)
TABLE_TOP = block((2.5, 3.2), (0.6, 1.1), (0.7, 0.74), GREY)
CHAIR_LEG = block((1.8, 1.83), (-0.615, -0.585), (0.0, 0.45), GREY)
LINTEL = block((2.7, 2.8), (-3, 3), (1.3, 1.8), GREY)


@pytest.fixture(scope="module")
def view():
    drive = corridor_loop().drive

    def render(solids, rig=PIONEER, sway=0.0):
        world = Simulation(Mesh.from_solids(solids), Floor(np.random.default_rng(0)), drive, rig)
        frame = world.render(Pose.from_euler((0, 0, 0), 0, math.radians(sway), 0))
        return frame, PlaneSegmentation(PlaneSettings()).process(frame)

    return render


def bearings(scan):
    return scan.first_bearing + BEARING_STEP * np.arange(len(scan.ranges))


def points(scan):
    is_hit = np.isfinite(scan.ranges)
    angles, ranges = bearings(scan)[is_hit], scan.ranges[is_hit]
    return np.column_stack((ranges * np.cos(angles), ranges * np.sin(angles)))


def range_towards(scan, x, y):
    return scan.ranges[np.abs(bearings(scan) - math.atan2(y, x)).argmin()]


@pytest.mark.parametrize(
    "stated", [PIONEER.mount, tilted_mount(0.12, 0.013, 1.08, 22.0)], ids=["true", "rough"]
)
def test_low_high_and_thin_obstacles_are_seen_and_nothing_else(view, stated):
    obstacles = LOW_BOX, TABLE_TOP, CHAIR_LEG
    scan = ObstacleScan(stated, max_height=1.2).process(*view([FLOOR, LINTEL, *obstacles]))
    for x, y in ((2.0, 0.0), (2.5, 0.85), (1.8, -0.6)):
        assert range_towards(scan, x, y) == pytest.approx(math.hypot(x, y), abs=0.07)
    distances = [solid.footprint_distance(points(scan)) for solid in obstacles]
    assert np.min(distances, axis=0).max() < 0.07
    assert range_towards(scan, 3.0, -0.5) == math.inf


@pytest.mark.parametrize("rig", [PIONEER, GROUND_KINECT_2], ids=["ahead", "down"])
def test_an_empty_floor_is_free_while_the_robot_sways(view, rig):
    stage = ObstacleScan(rig.mount, 1.5)
    for sway in (0.0, 0.0, -2.0):
        scan = stage.process(*view([FLOOR], rig, sway))
        assert not len(points(scan))
        assert np.isinf(scan.ranges[np.abs(bearings(scan)) < math.radians(25)]).all()
        assert scan.max_range > 2.4  # What config/nav2.yaml relies on.


def test_what_is_not_seen_is_unknown_and_never_free(view):
    stage, (frame, planes) = ObstacleScan(PIONEER.mount, 1.5), view([FLOOR])
    depth = frame.depth.copy()
    depth[:300, 280:360] = 0  # Something black, or too near.
    scan = stage.process(replace(frame, depth=depth), planes)
    assert np.isnan(range_towards(scan, 3.0, 0.0)) and np.isinf(range_towards(scan, 3.0, 1.0))
    assert np.isnan(stage.process(replace(frame, depth=0 * depth), planes).ranges).all()


def test_a_camera_that_looks_back_and_a_platform_that_fills_its_view(view):
    rig = replace(PIONEER, mount=Pose.from_euler((0, 0, 0), 0, 0, math.pi) @ PIONEER.mount)
    stage, empty = ObstacleScan(rig.mount, 1.5), view([FLOOR], rig)
    for _ in range(3):
        stage.process(*empty)
    platform = block((-9, -1.0), (-9, 9), (0.0, 0.09), GREY)
    scan = stage.process(*view([FLOOR, platform], rig))
    assert np.ptp(bearings(scan)) < math.pi / 2 and np.isfinite(scan.ranges).mean() > 0.8
    assert platform.footprint_distance(points(scan)).max() == 0
