import shutil
from pathlib import Path

import pytest

from benchmarks.drives import Survey, TrackedDrive
from localization_nodes.simulator.building import Building
from localization_nodes.simulator.drive import Pace
from localization_nodes.simulator.rig import PIONEER
from localization_nodes.simulator.scenarios import building_drive, second_drive


@pytest.fixture(scope="session")
def rig():
    return PIONEER.but(size=(320, 240), rate=1.5)


@pytest.fixture(scope="session")
def building():
    return Building.generate(11, loop_length=32, rooms=1)


@pytest.fixture(scope="session")
def first_day(building, rig):
    return TrackedDrive.simulated(building_drive(building, 11, rig))


@pytest.fixture(scope="session")
def second_day(building, rig):
    return TrackedDrive.simulated(second_drive(building, 1, rig, Pace(duration=50), passers_by=1))


@pytest.fixture(scope="session")
def upstairs(rig):
    drive = building_drive(Building.generate(12, 32, 2), 12, rig, Pace(duration=35))
    return TrackedDrive.simulated(drive)


@pytest.fixture(scope="session")
def survey(first_day):
    return Survey(first_day)


@pytest.fixture
def old_map(tmp_path):
    """A copy of a version 1 map of three simulated views. The original must never change."""
    return Path(shutil.copy(Path(__file__).with_name("version_1.db"), tmp_path / "old map é.db"))
