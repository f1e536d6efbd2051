"""Finding and following a robot in the map of a simulated building."""

import math
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.drives import RIGHT, Survey, TrackedDrive
from localization_nodes.evaluation.queries import query_measures
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.mapping import kidnapping
from localization_nodes.mapping.estimate import MapState
from localization_nodes.mapping.graph.elements import NO_MOTION, MapLocation
from localization_nodes.mapping.index.shape_index import ShapeIndex
from localization_nodes.settings.mapping import MappingSettings
from localization_nodes.simulator.drive import Pace
from localization_nodes.simulator.scenarios import second_drive
from localization_nodes.stages.map_server import MapServer


def test_a_second_drive_is_found_and_followed(survey, second_day):
    estimates = survey.follow(second_day)
    verdicts = survey.verdicts(estimates, second_day)
    assert verdicts.count("right") > 0.8 * len(verdicts)
    assert "wrong" not in verdicts
    assert all((each.pose is not None) == (each.state is MapState.TRACKING) for each in estimates)
    surprises = [
        each.pose.mahalanobis_squared(survey.alignment.inverse() @ second_day.truth.at(each.stamp))
        for each in estimates
        if each.pose
    ]
    assert np.mean(np.less(surprises, 12.6)) > 0.8  # Chi-square, 6 degrees of freedom, 95%.


def test_single_frames_are_placed_or_declined(survey, second_day):
    measures = query_measures(survey.ask(second_day[::2]), survey.alignment, RIGHT)
    assert measures["share_first_right"] > 0.75
    # So short a loop is mostly corners, and any of them might be one that is not in the map.
    assert measures["share_answered_right"] > 0.1
    assert measures["share_answered_wrong"] == 0
    if (share := measures["share_answered_right"]) <= 0.4:
        pytest.xfail(f"a known limit: depth alone answers {share:.0%}, where the goal is over 40%")


def test_frames_from_outside_the_map_get_no_answer(first_day):
    assert not any(each.is_answered for each in Survey(first_day[8:45]).ask(first_day[66:126:2]))


def test_the_tree_against_every_node_finds_places_without_the_index(survey, first_day, monkeypatch):
    monkeypatch.delattr(ShapeIndex, "propose")
    monkeypatch.setattr(survey.map, "global_search", "tree")
    measures = query_measures(survey.ask(first_day[31:70:8]), survey.alignment, RIGHT)
    assert measures["share_some_right"] >= 0.8


def test_a_kidnapped_robot_notices_and_recovers(survey, building, rig):
    pace = Pace(duration=36, kidnap_at=16)
    drive = TrackedDrive.simulated(second_drive(building, 2, rig, pace))
    estimates = survey.follow(drive)
    verdicts, carried = survey.verdicts(estimates, drive), round(16 * rig.rate)
    assert verdicts[carried - 1] == verdicts[-1] == "right"
    assert verdicts.count("wrong") <= 2


def test_a_pose_that_the_map_contradicts_is_withheld_at_once(survey, first_day, monkeypatch):
    """Carried off at a standstill, and unnoticed from one view to the next."""
    monkeypatch.setattr(kidnapping, "_contradicts", lambda *_: False)
    server = first_day.server(survey.map)
    server.resume(MapLocation(10, NO_MOTION))
    still = replace(first_day.steps[1][1], camera_motion=NO_MOTION)
    views = (survey.map.view(node) for node in (10, 40, 10))
    assert [bool(server.process(view, still).pose) for view in views] == [True, False, True]


def test_the_pose_coasts_where_the_map_ends(first_day):
    survey = Survey(first_day[:30])
    estimates = survey.follow(first_day[:60])[-10:]
    assert set(survey.verdicts(estimates, first_day)) <= {"right", "near"}
    assert not any(each.is_measured for each in estimates)
    first, *_, last = (np.trace(each.pose.covariance) for each in estimates)
    assert last > first


def test_an_initial_pose_settles_a_view_that_is_in_doubt(survey, second_day):
    trials = survey.ask(second_day[:40:4])
    view, odometry = second_day.steps[4 * [each.is_answered for each in trials].index(False)]
    truth = survey.alignment.inverse() @ second_day.truth.at(odometry.stamp)
    clicked = truth @ Pose.from_euler((0.15, -0.2, 0.0), 0.0, 0.0, math.radians(8.0))
    server = second_day.server(survey.map)
    server.search_again(UncertainPose(clicked, np.diag([0.25, 0.25, 0, 0, 0, 0.0685])))
    estimate = server.process(view, replace(odometry, motion=UncertainPose.exact(Pose.identity())))
    assert survey.verdicts([estimate], second_day) in (["right"], ["near"])


def test_a_wrong_initial_pose_is_given_up(survey, second_day):
    server = second_day.server(survey.map)
    far = second_day.truth.at(second_day.steps[-1][1].stamp)
    server.search_again(UncertainPose.exact(survey.alignment.inverse() @ far))
    estimates = [server.process(*step) for step in second_day[:40]]
    assert survey.verdicts(estimates, second_day)[-1] == "right"


def test_frames_go_on_while_a_search_is_held_up(survey, second_day):
    with ThreadPoolExecutor(1) as executor:
        options = {"is_mapping": False, "mount": second_day.mount, "executor": executor}
        server, gate = MapServer(MappingSettings(), survey.map, **options), threading.Event()
        executor.submit(gate.wait)
        try:
            held = [server.process(*step) for step in second_day[:5]]
        finally:
            gate.set()
        later = []
        for step in second_day[5:35]:
            executor.submit(int).result()
            later.append(server.process(*step))
    assert {each.state for each in held} == {MapState.SEARCHING}
    verdicts = survey.verdicts(later, second_day)
    assert verdicts[-1] == "right"
    assert "wrong" not in verdicts
