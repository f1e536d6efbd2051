"""Building maps of a simulated building."""

import copy
from dataclasses import replace

import numpy as np

from benchmarks.drives import Survey, TrackedDrive, is_within
from localization_nodes.evaluation.comparison import compare
from localization_nodes.evaluation.queries import WRONG
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.geometry.trajectory import Trajectory
from localization_nodes.mapping.place_map import PlaceMap
from localization_nodes.simulator.building import Building
from localization_nodes.simulator.drive import Pace
from localization_nodes.simulator.scenarios import building_drive


def extended(survey, drive):
    place_map = PlaceMap()
    place_map.nodes, place_map.edges = map(copy.copy, (survey.map.nodes, survey.map.edges))
    place_map.node_poses = survey.map.node_poses
    server = drive.server(place_map, is_mapping=True)
    estimates = [server.process(*step) for step in drive]
    server.finish()
    return place_map, [server.pose_of(each.location).mean for each in estimates]


def test_the_loop_is_closed_and_only_where_it_should_be(survey):
    assert survey.map.components == [0]
    assert max(edge.second - edge.first for edge in survey.closures) > 0.8 * len(survey.map)
    assert not survey.false_closures
    assert survey.ate < 0.05


def test_a_drift_that_odometry_admits_to_is_taken_out(first_day):
    slip = UncertainPose.isotropic(Pose.from_euler((0, 0, 0), 0.0, 0.0, 0.08), 0.05, 0.05)
    steps, pose, poses = [], Pose.identity(), []
    for k, (view, estimate) in enumerate(first_day.steps):
        motion = estimate.motion @ slip if k == 40 else estimate.motion
        steps.append((view, replace(estimate, motion=motion)))
        poses.append((estimate.stamp, pose := pose @ motion.mean))
    assert compare(Trajectory.from_poses(poses), first_day.truth).ate > 0.12
    survey = Survey(replace(first_day, steps=steps))
    assert survey.ate < 0.05
    assert not survey.false_closures


def test_a_long_standstill_adds_no_nodes(first_day):
    view, estimate = first_day.steps[0]
    jitter = replace(estimate, motion=UncertainPose.isotropic(Pose.identity(), 0.03, 0.002))
    server = first_day.server(PlaceMap(), is_mapping=True)
    for _ in range(40):
        server.process(view, jitter)
    assert len(server.map) == 1


def test_a_later_run_joins_the_map_and_adds_no_duplicates(survey, first_day):
    again = first_day[60:130]
    place_map, poses = extended(survey, again)
    assert place_map.components == [0]
    assert len(place_map) - len(survey.map) < 15  # Those from before the run was placed.
    for pose, (_, estimate) in zip(poses, again.steps, strict=True):
        assert is_within(survey.alignment @ pose, again.truth.at(estimate.stamp), (0.1, 0.03))


def test_a_run_on_another_day_joins_in_the_right_place(survey, second_day):
    place_map, poses = extended(survey, second_day)
    assert place_map.components == [0]
    for pose, (_, estimate) in zip(poses, second_day.steps, strict=True):
        assert is_within(survey.alignment @ pose, second_day.truth.at(estimate.stamp), WRONG)


def test_another_floor_stays_a_component_of_its_own(survey, rig):
    upstairs = building_drive(Building.generate(12, 32, 2), 12, rig, Pace(duration=35))
    place_map, _ = extended(survey, TrackedDrive.simulated(upstairs))
    known = len(survey.map)
    assert place_map.components == [0, known]
    assert np.abs(place_map.node_poses.poses[:known] - survey.map.node_poses.poses).max() < 0.01
