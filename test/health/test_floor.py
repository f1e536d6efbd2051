import json
import math
import re

import pytest

from localization_nodes.geometry.pose import BODY_FROM_OPTICAL, Pose
from localization_nodes.health.floor import FloorCheck, footprint_of
from localization_nodes.settings.planes import PlaneSettings
from localization_nodes.simulator.building import Building
from localization_nodes.simulator.rig import PIONEER
from localization_nodes.simulator.scenarios import building_drive
from localization_nodes.stages.plane_segmentation import PlaneSegmentation

TRUTH = [0.12, 0.013, 1.21, 0.0, math.radians(20), 0.0]


@pytest.fixture(scope="module")
def views():
    """Of corridors and furnished rooms."""
    simulation = building_drive(Building.generate(1), 1, PIONEER.but(size=(160, 120)))
    stage = PlaneSegmentation(PlaneSettings())
    frames = (simulation[i].frame for i in range(0, len(simulation), len(simulation) // 40))
    return [(frame.stamp, stage.process(frame)) for frame in frames]


def checked(views, numbers, base_height=None):
    mount = Pose.from_euler(numbers[:3], *numbers[3:]) @ BODY_FROM_OPTICAL
    check = FloorCheck("base_link", mount, base_height)
    for view in views:
        check.add(*view)
    return check


def test_the_true_mount_is_never_blamed(views):
    assert checked(views, TRUTH).fits
    for start in range(len(views)):
        assert checked(views[start : start + 5], TRUTH).finding() is None


@pytest.mark.parametrize(
    ("height", "roll", "pitch"),
    [
        (1.21, 0, 24),
        (1.21, -4, 20),
        (1.1, 0, 20),
        (1.5, 0, 20),
        (0.75, 0, 20),
        (0, 0, 0),
        (1.21, 0, -20),
    ],
)
def test_a_wrong_mount_is_corrected_to_the_truth(views, height, roll, pitch):
    wrong = [0.12, 0.013, height, math.radians(roll), math.radians(pitch), 0.3]
    text = str(checked(views, wrong).finding())
    corrected = json.loads(re.search(r"\[.*\]", text)[0])
    assert corrected == pytest.approx([*TRUTH[:5], 0.3], abs=0.01)
    assert checked(views, corrected).fits


def test_a_base_above_the_floor(views):
    on_the_axle = [*TRUTH[:2], TRUTH[2] - 0.13, *TRUTH[3:]]
    assert "publish base_footprint" in str(checked(views, on_the_axle).finding())
    assert checked(views, on_the_axle, base_height=0.13).fits
    assert footprint_of("r1/base_link") == "r1/base_footprint"


def test_too_little_floor_gives_no_verdict(views):
    check = checked(views[:3], [0.0] * 6)
    assert not check.fits
    assert check.finding() is None
