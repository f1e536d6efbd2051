import math
from dataclasses import replace

import cv2
import numpy as np
import pytest
from support.views import furnished_room

from localization_nodes.depth.capture import Capture
from localization_nodes.evaluation.comparison import compare
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.trajectory import Trajectory
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.motion.estimate import Tracking
from localization_nodes.pipeline.chain import StageChain
from localization_nodes.recordings.open import open_recording
from localization_nodes.settings.recording import RecordingSettings
from localization_nodes.settings.schema import Settings
from localization_nodes.simulator.building import Building
from localization_nodes.simulator.drive import Drive, Pace
from localization_nodes.simulator.floor import Floor
from localization_nodes.simulator.rig import PIONEER
from localization_nodes.simulator.scenarios import building_drive, corridor_loop
from localization_nodes.simulator.simulation import Simulation
from localization_nodes.simulator.solids import Material, Mesh

SMALL = PIONEER.but(size=(320, 240), rate=3.0)


def track(steps, mount=PIONEER.mount, wheels=True, calibrates=True, **settings):
    calibration = {"enabled": calibrates, "plane_landmarks": calibrates}
    chain = StageChain(Settings(registration=settings, self_calibration=calibration), mount)
    captures = (
        Capture(f.stamp, f.depth, f.camera, f.colour, f.stamp, wheels=w if wheels else None)
        for f, w, _ in steps
    )
    return [chain.process(capture).estimate for capture in captures]


def trajectory(estimates):
    return Trajectory.from_poses((each.stamp, each.pose.mean) for each in estimates)


def end_error(estimates, steps):
    return estimates[-1].pose.mean.local(steps[0][2].inverse() @ steps[-1][2])


def bare_corridor(colour=False, light=1.0):
    return list(bare_simulation(colour, light))


def bare_simulation(colour=False, light=1.0):
    """Three metres between two featureless walls that have no end in sight."""
    random, material = np.random.default_rng(0), Material(0.6, 0.6, 0.5, 0.8, 0.006, 0.3)
    faces = [
        [(-5, 1, 0), (30, 1, 0), (30, 1, 3), (-5, 1, 3)],
        [(-5, -1, 3), (30, -1, 3), (30, -1, 0), (-5, -1, 0)],
        [(-5, -1, 0), (30, -1, 0), (30, 1, 0), (-5, 1, 0)],
    ]
    mesh = Mesh.from_faces(np.array(faces, float), np.tile(material, (3, 1)))
    drive = Drive.along(
        np.linspace((0, 0, 0), (10, 0, 0), 200), Pace(start=0.1, duration=6), random
    )
    return Simulation(mesh, Floor(random), drive, SMALL.but(colour=colour), light=light)


@pytest.fixture(scope="module")
def room():
    return furnished_room()


def test_the_corridor_loop_is_accurate_and_its_covariance_honest():
    simulation = corridor_loop(7, SMALL.but(rate=2.0))
    estimates = track(simulation)
    truth = simulation.ground_truth()
    covariances = np.array([each.motion.covariance for each in estimates])
    result = compare(trajectory(estimates), truth, covariances)
    assert result.ate < 0.005 * result.distance < compare(simulation.wheel_odometry(), truth).ate
    assert 0.90 <= result.inside_95 <= 0.99


def test_a_bare_corridor_takes_its_length_from_the_wheels_and_says_so():
    steps = bare_corridor()
    estimates = track(steps)
    assert all(each.open_directions == 1 for each in estimates[1:])
    driven = steps[-1][1].pose.distance
    assert estimates[-1].pose.mean.distance == pytest.approx(driven, abs=0.02)
    along, across = np.sqrt(np.diag(estimates[-1].motion.covariance))[:2]
    assert along > 0.01 > 3 * across


def test_without_wheels_the_unknown_length_lies_within_the_covariance():
    steps = bare_corridor()
    estimates = track(steps, wheels=False)
    error = end_error(estimates, steps)
    assert abs(error[1]) < 0.03
    assert 1.0 < abs(error[0]) < 3 * math.sqrt(estimates[-1].pose.covariance[0, 0])


def test_a_lift_in_a_bare_shaft_is_followed_and_is_no_fault(caplog):
    """Wheels that are contradicted in height, frame after frame, still hold the open length."""
    simulation = bare_simulation()
    times = np.arange(0.0, 8.0, 0.1)
    ahead, up = np.interp(times, (0, 2), (0, 1.3)), np.interp(times, (2, 8), (0, 1.3))
    poses = [Pose.from_euler((x, 0, z), 0, 0, 0) for x, z in zip(ahead, up, strict=True)]
    steps = [
        (simulation.render(p, t), WheelReading(t, Pose(p.rotation, p.translation * (1, 1, 0))), p)
        for t, p in zip(100 + times, poses, strict=True)
    ]
    estimates = track(steps)
    assert np.abs(end_error(estimates, steps)).max() < 0.03 and not caplog.text
    assert max(each.pose.covariance[0, 0] for each in estimates) < 0.1**2
    assert all(each.used_wheels for each in estimates[1:])


def test_tie_points_give_the_length_that_depth_cannot():
    steps = bare_corridor(colour=True)
    estimates = track(steps, wheels=False)
    assert estimates[-1].tracking is Tracking.FULL
    assert np.linalg.norm(end_error(estimates, steps)[:3]) < 0.05


def test_in_the_dark_colour_changes_nothing():
    steps = bare_corridor(colour=True, light=0.0)
    without = [(replace(frame, colour=None), *rest) for frame, *rest in steps]
    np.testing.assert_array_equal(*(trajectory(track(s)).positions for s in (steps, without)))


def test_colour_with_another_focal_length_changes_nothing(room):
    simulation = building_drive(Building.generate(2), 2, SMALL.but(colour=True))
    zoom = cv2.getRotationMatrix2D((159.5, 119.5), 0, 0.9)
    steps = [
        (replace(frame, colour=cv2.warpAffine(frame.colour, zoom, (320, 240))), *rest)
        for frame, *rest in turning(simulation, room[1], [4] * 15)
    ]
    without = [(replace(frame, colour=None), *rest) for frame, *rest in steps]
    np.testing.assert_array_equal(*(trajectory(track(s)).positions for s in (steps, without)))


def turning(simulation, start, degrees):
    poses = [
        start @ Pose.from_euler((0.01 * k, 0, 0), 0, 0, math.radians(angle))
        for k, angle in enumerate(np.cumsum([0, *degrees]))
    ]
    return [(simulation.render(p, 100 + k / 30), None, p) for k, p in enumerate(poses)]


@pytest.mark.parametrize("scoring", ["features", "appearance"])
def test_jerky_turns_of_ten_degrees_a_frame(room, scoring):
    steps = turning(*room, [10, 10, -10, -10, -10, 10, -10, -10, 10, 10])
    estimates = track(steps, scoring=scoring)
    assert Tracking.LOST not in {each.tracking for each in estimates}
    assert np.abs(end_error(estimates, steps)).max() < 0.01


def test_it_recovers_after_blind_frames(room):
    steps = turning(*room, [0, 0, 4, 4, 4, 4, 0, 0])
    for k in range(3, 6):
        steps[k] = (replace(steps[k][0], depth=np.zeros((240, 320), np.float32)), *steps[k][1:])
    # The rig's own uncertainty is in every pose, and no recovery takes it away.
    estimates = track(steps, calibrates=False)
    assert [each.tracking is Tracking.LOST for each in estimates] == [
        k in (3, 4, 5) for k in range(9)
    ]
    assert np.trace(estimates[5].pose.covariance) > 10 * np.trace(estimates[6].pose.covariance)
    assert np.abs(end_error(estimates, steps)).max() < 0.01


def test_passers_by_do_not_drag_the_pose():
    simulation = building_drive(
        Building.generate(4), 4, SMALL, Pace(duration=22), visit_rooms=False, passers_by=4
    )
    assert compare(trajectory(track(simulation)), simulation.ground_truth()).ate < 0.03


@pytest.mark.parametrize(("seed", "first"), [(5, 330), (11, 340)])
def test_a_person_who_fills_the_view_does_not_overrule_the_wheels(seed, first):
    rig = SMALL.but(rate=5.0)
    simulation = building_drive(Building.generate(seed), seed, rig, visit_rooms=False, passers_by=4)
    steps = [simulation[index] for index in range(first, first + 20)]
    assert np.linalg.norm(end_error(track(steps), steps)) < 0.1


def test_spinning_wheels_do_not_move_a_stuck_robot(room):
    simulation, pose = room
    stamps = simulation.stamps[:10]
    steps = [(simulation.render(pose, t), simulation.wheels_at(t), pose) for t in stamps]
    assert steps[-1][1].pose.distance > 1.0
    assert track(steps)[-1].pose.mean.distance < 0.02


@pytest.mark.parametrize(
    ("name", "scale", "colour", "limit"),
    [
        ("fr1_xyz", 5000, False, 0.025),
        ("fr3_cabinet", 5000, False, 0.06),
        ("fr3_cabinet", 5000, True, 0.025),
        ("kitchen_a", 1000, False, 0.035),
        ("kitchen_b", 1000, True, 0.03),
    ],
)
def test_real_recordings(data, name, scale, colour, limit):
    settings = Settings.model_validate({"depth": {"depth_only": not colour}})
    chain, units = StageChain(settings), RecordingSettings(depth_scale=scale)
    with open_recording(data / "rgbd" / name, units, None, settings.depth) as recording:
        estimates = [chain.process(capture).estimate for capture in recording.captures()]
        assert compare(trajectory(estimates), recording.ground_truth()).ate < limit
