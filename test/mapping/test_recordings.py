"""Real recordings, and what only colour can do."""

import math
from itertools import islice

import pytest

from benchmarks.drives import Survey, TrackedDrive, turned
from localization_nodes.evaluation.queries import query_measures
from localization_nodes.geometry.trajectory import Trajectory
from localization_nodes.recordings.open import open_recording
from localization_nodes.settings.recording import RecordingSettings
from localization_nodes.simulator.drive import Pace
from localization_nodes.simulator.rig import GROUND_KINECT_2
from localization_nodes.simulator.scenarios import ground_lap


@pytest.fixture(scope="module")
def cabinet(data):
    return TrackedDrive.recorded(data / "rgbd" / "fr3_cabinet", colour=True)


def measures(survey, drive, metres):
    return query_measures(survey.ask(drive), survey.alignment, (metres, math.radians(5.0)))


def part_of(data, name, *frames):
    with open_recording(data / "rgbd" / name, RecordingSettings(depth_scale=1000)) as recording:
        return TrackedDrive.of(
            islice(recording.captures(), *frames), Trajectory.from_poses([]), None
        )


def test_a_still_camera_before_glass_makes_one_component(data):
    assert Survey(part_of(data, "lidar_glass", 0, 40)).map.components == [0]


def test_a_corner_that_is_not_mapped_is_not_taken_for_the_one_that_is(data):
    survey = Survey(part_of(data, "xtion_corridor", 135, None, 2))
    other_corner = part_of(data, "xtion_corridor", 90, 105)
    assert not any(survey.server.relocalize(view).is_accepted for view, _ in other_corner)


def test_an_orbit_is_mapped_within_its_target(cabinet):
    assert Survey(cabinet).ate < 0.025


def test_one_side_of_a_plain_box_is_not_taken_for_another(cabinet):
    survey, other_side = Survey(cabinet[29:]), cabinet[:29]
    assert "wrong" not in survey.verdicts(survey.follow(other_side), other_side)


def test_the_kitchen_is_recognised_and_another_place_is_not(data, cabinet):
    first, second = (TrackedDrive.recorded(data / "rgbd" / f"kitchen_{n}", False) for n in "ab")
    survey = Survey(first)
    found = measures(survey, second[::10], 0.2)
    assert found["share_answered_right"] >= 0.6
    assert found["share_answered_wrong"] == 0
    assert measures(survey, cabinet[::6], 0.2)["share_answered"] == 0


def test_a_rolled_or_panned_camera_is_placed(data):
    desk = data / "rgbd" / "fr1_xyz"
    survey = Survey(turned(desk, slice(0, 90, 3)))
    rolled, panned, both = (
        measures(survey, turned(desk, slice(200, 230, 6), roll, pan), 0.05)
        for roll, pan in ((135.0, 0.0), (0.0, -30.0), (135.0, -30.0))
    )
    assert rolled["share_answered_right"] == panned["share_answered_right"] == 1
    # Both warps together leave so little of the image that a frame may be declined.
    assert both["share_answered_right"] == both["share_answered"] > 0.5


def test_colour_closes_a_loop_where_depth_sees_only_the_ground():
    rig = GROUND_KINECT_2.but(size=(256, 212), rate=2.0)
    survey = Survey(TrackedDrive.simulated(ground_lap(0, rig, Pace(), length=14.0)))
    assert max(edge.second - edge.first for edge in survey.map.edges) > 0.8 * len(survey.map)
    assert not survey.false_closures
    assert survey.ate < 0.05
