import numpy as np
import pytest
from support.jacobians import numerical_jacobian

from benchmarks.monocular import bearing_errors, stage_run, textbook_run
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import BODY_FROM_OPTICAL, Pose
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.monocular.bearings import Bearings
from localization_nodes.monocular.state import (
    FEATURE_SIZE,
    MOUNT_YAW,
    ROBOT_SIZE,
    lines_of_sight,
    yaw_nullspace,
)
from localization_nodes.monocular.textbook import TextbookFilter, image_of, recover_start_frame
from localization_nodes.settings.monocular import MonocularSettings
from localization_nodes.settings.registration import WheelSettings
from localization_nodes.simulator.shuttle import FOCAL, POINTS
from localization_nodes.stages.monocular_ekf import MonocularEkf

TEXTBOOK = MonocularSettings(filter="textbook")


def test_jacobians_of_a_line_of_sight():
    state = np.random.default_rng(0).normal(0.0, 0.5, ROBOT_SIZE + FEATURE_SIZE)
    slots, lever = np.array([0]), np.array([0.2, -0.1, 1.0])
    _, by_pose, by_feature = lines_of_sight(state, slots, lever)
    expected = numerical_jacobian(
        lambda d: lines_of_sight(state + d, slots, lever)[0][0], len(state)
    )
    assert by_pose[0] == pytest.approx(expected[:, :6], abs=1e-7)
    assert by_feature[0] == pytest.approx(expected[:, ROBOT_SIZE:], abs=1e-7)
    assert expected @ yaw_nullspace(state) + expected[:, 5] == pytest.approx(np.zeros(3), abs=1e-7)


def test_the_textbook_jacobian_and_recovery():
    ekf, pose = TextbookFilter(POINTS, FOCAL), np.array([200.0, -30.0, 0.2])
    ekf.state[:3] = pose

    def pixels(step):
        return image_of(pose + step[:3], POINTS + step[3:].reshape(3, 3), FOCAL).ravel()

    assert ekf.jacobian() == pytest.approx(numerical_jacobian(pixels, 12), abs=1e-4)
    first, last = (image_of(each, POINTS, FOCAL) for each in (np.zeros(3), pose))
    points, recovered = recover_start_frame(POINTS[:, 2], first, last, FOCAL)
    assert points == pytest.approx(POINTS) and recovered == pytest.approx(pose)


def test_the_chapters_three_runs():
    short, long, weaving = textbook_run(400), textbook_run(800), textbook_run(400, weaving=True)
    assert short[0][:, 0] == pytest.approx((719.8, 869.2, 1098.6), rel=0.04)
    assert long[0][:, 0] == pytest.approx((703.7, 854.3, 909.8), rel=0.03)
    assert np.hypot(*long[1][:2]) < 5.0 < np.hypot(*short[1][:2])
    assert np.abs(weaving[0] - POINTS).max() > np.abs(short[0] - POINTS).max()


def test_the_default_has_the_points_within_10_mm_in_100_s():
    assert np.linalg.norm(stage_run(100) - POINTS, axis=1).max() < 10.0


def test_the_stage_can_run_the_chapters_filter():
    """It converges on the chapter's run too, but in minutes."""
    early, late = (
        np.linalg.norm(stage_run(seconds, settings=TEXTBOOK) - POINTS, axis=1).max()
        for seconds in (20, 300)
    )
    assert early > 300.0 and late < 0.5 * early


def arc_errors(seed, scale_deviation):
    """Chi-square of the position and heading after 6 m, with wheels as noisy as stated."""
    random, noise = np.random.default_rng(seed), WheelSettings()
    stage = MonocularEkf(MonocularSettings(wheel_scale_deviation=scale_deviation), noise)
    points = 5j + random.uniform(7, 9, 12) * np.exp(1j * random.uniform(-2, 1, 12))
    truth, wheels, scale = Pose.identity(), Pose.identity(), random.normal(1.0, scale_deviation)
    turn_variance = (
        0.2 * noise.heading_variance_per_metre + 0.04 * noise.heading_variance_per_radian
    )
    for tick in range(31):
        stage.move(WheelReading(0.4 * tick, wheels))
        offsets = points - complex(*truth.translation[:2])
        angles = random.normal(np.angle(offsets) - truth.euler()[2], 0.01)
        pose = stage.observe(Bearings.from_angles(np.arange(12), angles, 0.01)).pose
        error, level = pose.mean.local(truth)[[0, 1, 5]], np.ix_((0, 1, 5), (0, 1, 5))
        forward = random.normal(0.2 * scale, np.sqrt(0.2 * noise.position_variance_per_metre))
        turn = random.normal(0.04, np.sqrt(turn_variance))
        wheels = wheels @ Pose.from_euler((forward, 0, 0), 0, 0, turn)
        truth = truth @ Pose.from_euler((0.2, 0, 0), 0, 0, 0.04)
    return error @ np.linalg.solve(pose.covariance[level], error)


@pytest.mark.parametrize("scale_deviation", [0.015, 0.1])
def test_the_covariance_matches_the_errors(scale_deviation):
    """The median of chi-square with three degrees of freedom is 2.4."""
    assert 1.0 < np.median([arc_errors(seed, scale_deviation) for seed in range(20)]) < 5.0


def test_real_bearings_cut_the_error_of_dead_reckoning_to_a_third(data):
    ours, wheels, inside = bearing_errors(data / "bearings")
    assert ours < wheels / 3
    assert 0.9 < inside < 0.99


def road_errors(seed, walk):
    """Of the filter and the wheels, which veer, after 30 m. Every fifth point walks sideways."""
    random, wheels = np.random.default_rng(seed), Pose.identity()
    stage = MonocularEkf(MonocularSettings(max_features=15), WheelSettings())
    sides = random.choice((-1, 1), 125) * random.uniform(1, 3, 125)
    points, walks = np.arange(0.0, 50.0, 0.4) + 1j * sides, (np.arange(125) % 5 == 0) * walk * 1j
    for tick in range(301):
        stage.move(WheelReading(0.2 * tick, wheels))
        offsets = points + walks * (tick % 40) - 0.1 * tick
        ids = np.flatnonzero((offsets.real > 0.5) & (offsets.real < 7.0))
        angles = random.normal(np.angle(offsets[ids]), 0.003)
        estimate = stage.observe(Bearings.from_angles(ids, angles, 0.003))
        assert len(stage._filter.state) <= ROBOT_SIZE + 15 * FEATURE_SIZE
        wheels = wheels @ Pose.from_euler((0.1, 0, 0), 0, 0, 0.002)
    assert estimate.landmarks.ids.min() > 60
    return [np.linalg.norm(pose.translation - (30, 0, 0)) for pose in (estimate.pose.mean, wheels)]


def test_a_long_road_is_followed_with_a_bounded_state():
    ours, wheels = road_errors(0, walk=0.0)
    assert ours < 0.1 * wheels


def test_points_that_creep_together_do_not_spin_the_estimate_away():
    ours, wheels = np.transpose([road_errors(seed, walk=0.04) for seed in range(3)])
    assert (ours < wheels).all() and np.median(ours) < wheels[0] / 3


def test_a_crooked_mount_neither_bends_nor_stretches_the_track():
    random, camera = np.random.default_rng(0), Camera(640, 480, 333.0, 333.0, 320.0, 240.0)
    stage = MonocularEkf(MonocularSettings(), WheelSettings(), BODY_FROM_OPTICAL)
    points = random.uniform((8, -3, -1), (11, 3, 2), (20, 3))
    crooked = Pose.from_euler((0, 0, 0), 0, 0, -0.04) @ BODY_FROM_OPTICAL
    for tick in range(61):
        base = Pose.from_euler((0.1 * tick, 0, 0), 0, 0, 0)
        stage.move(WheelReading(0.2 * tick, base))
        pixels = random.normal(camera.project((base @ crooked).inverse().apply(points)), 1.0)
        seen = Bearings.from_pixels(np.arange(20), pixels, camera, BODY_FROM_OPTICAL.rotation, 1.0)
        error = base.inverse() @ stage.observe(seen).pose.mean
    assert stage._filter.state[MOUNT_YAW] == pytest.approx(0.04, abs=0.015)
    assert error.distance < 0.1 and abs(error.euler()[2]) < 0.02


def test_standing_still_gains_no_certainty():
    stage = MonocularEkf(MonocularSettings(), WheelSettings())
    seen, spreads = Bearings.from_angles(np.arange(3), np.array([-0.5, 0.1, 0.6]), 0.02), []
    for tick, x in enumerate([0.0, 0.01, *[0.01] * 30]):
        stage.move(WheelReading(tick, Pose.from_euler((x, 0, 0), 0, 0, 0)))
        spreads.append(stage.observe(seen).pose.covariance[5, 5])
    assert spreads[-1] == spreads[1] > 0.0
