"""Building maps of a simulated building."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.drives import Survey, TrackedDrive, is_within
from localization_nodes.evaluation.comparison import compare
from localization_nodes.evaluation.queries import WRONG
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.geometry.trajectory import Trajectory
from localization_nodes.mapping.mapper import MapBuilder
from localization_nodes.mapping.occupancy import OCCUPIED, GridBuilder
from localization_nodes.mapping.place_map import PlaceMap
from localization_nodes.settings.mapping import MappingSettings
from localization_nodes.simulator.drive import Pace
from localization_nodes.simulator.scenarios import building_drive
from localization_nodes.simulator.solids import Material, block


def extended(survey, drive):
    later = Survey(drive, survey)
    return later.map, [later.server.pose_of(each.location).mean for each in later.estimates]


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
    assert place_map.node_poses.is_active.sum() - len(survey.map) < 15
    for pose, (_, estimate) in zip(poses, again.steps, strict=True):
        assert is_within(survey.alignment @ pose, again.truth.at(estimate.stamp), (0.1, 0.03))


def test_a_run_on_another_day_joins_in_the_right_place(survey, second_day):
    place_map, poses = extended(survey, second_day)
    assert place_map.components == [0]
    for pose, (_, estimate) in zip(poses, second_day.steps, strict=True):
        assert is_within(survey.alignment @ pose, second_day.truth.at(estimate.stamp), WRONG)


def test_another_floor_stays_a_component_of_its_own(survey, upstairs):
    place_map, _ = extended(survey, upstairs)
    known = len(survey.map)
    assert place_map.components == [0, known]
    assert np.abs(place_map.node_poses.poses[:known] - survey.map.node_poses.poses).max() < 0.01


@pytest.mark.parametrize("start", [70, 100])
def test_a_run_on_unmapped_ground_is_joined_nowhere(first_day, start):
    survey = Survey(first_day[start : start + 25], Survey(first_day[8:45]))
    assert len(survey.map.components) == 2


def test_a_kidnapped_run_starts_a_component_and_takes_back_its_poses(first_day):
    survey = Survey(replace(first_day, steps=[*first_day.steps[:12], *first_day.steps[60:72]]))
    assert len(survey.map.components) == 2
    stamps = [step.stamp for _, step in first_day.steps]
    (retraction,) = survey.server.retractions
    assert retraction.start == stamps[60] < retraction.end <= stamps[63]


def test_removed_furniture_leaves_the_grid_and_the_rest_stays(building, rig):
    def occupied(survey, piece):
        place_map = survey.map
        grid = GridBuilder(MappingSettings()).build(place_map.nodes, place_map.node_poses, 0)
        cells = grid.origin + grid.resolution * (np.argwhere(grid.cells == OCCUPIED)[:, ::-1] + 0.5)
        points = survey.alignment.apply(np.pad(cells, ((0, 0), (0, 1))))[:, :2]
        return np.count_nonzero(piece.footprint_distance(points) < 0.1), len(points)

    def drive(building, seed):
        return building_drive(building, seed, rig, Pace(duration=32, start=0.1))

    ahead = drive(building, 11).ground_truth().pose(42) @ Pose.from_euler((1.0, 0.6, 0), 0, 0, 0)
    x, y, _ = ahead.translation
    crate = block((x - 0.25, x + 0.25), (y - 0.25, y + 0.25), (0.0, 0.8), Material(0.5, 0.5, 0.5))
    before = Survey(
        TrackedDrive.simulated(drive(replace(building, walls=(*building.walls, crate)), 11))
    )
    after = Survey(TrackedDrive.simulated(drive(building, 11)), before)
    (at_crate, everywhere), (left, everywhere_now) = (occupied(s, crate) for s in (before, after))
    assert at_crate > 10
    assert left == 0
    assert everywhere_now > 0.9 * (everywhere - at_crate)
    assert after.map.node_poses.is_active.sum() < len(before.map) + 4


def test_a_changed_scene_retires_every_old_node_that_covers_the_view(first_day, monkeypatch):
    before = Survey(first_day[20:60])
    monkeypatch.setattr(
        MapBuilder, "_is_outdated", lambda self, node, stamp, _: node < len(before.map)
    )
    after = Survey(replace(first_day, steps=first_day.steps[21:60]), before).map.node_poses
    successors = after.successors[: len(before.map)]
    _, counts = np.unique(successors[successors >= 0], return_counts=True)
    assert counts.max() > 1
    assert after.is_active.sum() <= len(before.map)


def test_views_close_to_the_last_are_placed_by_odometry_alone(first_day):
    view, estimate = first_day.steps[0]
    creep = UncertainPose.isotropic(Pose.from_euler((0.001, 0, 0), 0, 0, 0), 0.06, 0.001)
    server = first_day.server(PlaceMap(), is_mapping=True)
    estimates = [
        server.process(view, replace(estimate, stamp=0.1 * k, motion=creep, camera_motion=None))
        for k in range(7)
    ]
    assert [k for k, each in enumerate(estimates) if each.is_measured] == [3, 6]
    step = estimates[4].pose.mean.inverse() @ estimates[5].pose.mean
    assert step.translation == pytest.approx([0.001, 0.0, 0.0], abs=1e-6)
