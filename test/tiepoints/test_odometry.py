from dataclasses import replace

import numpy as np
import pytest

from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.motion.estimate import Tracking
from localization_nodes.settings.tie_points import TiePointSettings
from localization_nodes.simulator.rig import GROUND_KINECT_2
from localization_nodes.simulator.scenarios import ground_lap
from localization_nodes.stages.tie_points import TiePoints
from localization_nodes.tiepoints.extraction import extract
from localization_nodes.tiepoints.features import Features
from localization_nodes.tiepoints.selection import select_frames

SETTINGS = TiePointSettings()


@pytest.fixture(scope="module")
def lap():
    return ground_lap(rig=GROUND_KINECT_2.but(rate=1.5))


@pytest.fixture(scope="module")
def steps(lap):
    return [(frame.stamp, extract(frame), wheels, truth) for frame, wheels, truth in lap]


def without_depth(features):
    return replace(features, depths=0 * features.depths)


def final_error(estimate, first, last):
    return estimate.pose.mean.inverse() @ first.inverse() @ last


def test_the_ground_lap_closes_without_wheels(lap, steps):
    stage = TiePoints(SETTINGS, lap.mount)
    estimates = [stage.track(stamp, features).odometry for stamp, features, *_ in steps]
    assert all(estimate.tracking is Tracking.FULL for estimate in estimates)
    assert final_error(estimates[-1], steps[0][3], steps[-1][3]).distance < 0.3
    squares = [
        estimate.motion.mahalanobis_squared(before[3].inverse() @ after[3])
        for estimate, before, after in zip(estimates[1:], steps, steps[1:], strict=False)
    ]
    assert np.mean(squares) < 6  # Less, since a simulated camera's calibration is exact.


def test_a_plain_camera_corrects_the_wheels(lap, steps):
    stage = TiePoints(SETTINGS, lap.mount)
    for stamp, features, wheels, _ in steps:
        estimate = stage.track(stamp, without_depth(features), wheels).odometry
    truth = steps[0][3].inverse() @ steps[-1][3]
    by_wheels = steps[0][2].pose.inverse() @ steps[-1][2].pose
    assert (by_wheels.inverse() @ truth).distance > 1.5
    assert final_error(estimate, steps[0][3], steps[-1][3]).distance < 0.5
    assert estimate.pose.mahalanobis_squared(truth) < 25


@pytest.mark.parametrize("with_wheels", [True, False])
def test_a_plain_camera_without_a_mount_measures_turns(lap, steps, with_wheels):
    stage = TiePoints(SETTINGS)
    for stamp, features, wheels, _ in steps[:30]:
        result = stage.track(stamp, without_depth(features), wheels if with_wheels else None)
    truth = (steps[0][3] @ lap.mount).inverse() @ steps[29][3] @ lap.mount
    error = result.odometry.pose.mean.inverse() @ truth
    assert truth.angle > 1
    assert error.angle < 0.05
    assert result.odometry.pose.mahalanobis_squared(truth) < 25
    assert error.distance < 0.5 or not with_wheels


@pytest.mark.parametrize(("pace", "with_wheels"), [(4, False), (20, True), (40, False)])
def test_someone_crossing_close_by_does_not_move_a_camera_at_rest(lap, pace, with_wheels):
    """A boldly patterned figure, over half as wide as the view, at `pace` pixels a frame."""
    stage, place = TiePoints(SETTINGS, lap.mount), lap[0].truth
    cloth = np.clip(2.0 * lap[60].frame.colour[:, :300] - 130, 0, 255).astype(np.uint8)
    for index, edge in enumerate(range(0, min(812, 70 * pace), pace)):
        frame = lap.render(place, lap.stamp(index / 5))
        left, right = max(edge - 300, 0), min(edge, 512)
        frame.colour[:, left:right] = cloth[:, left - edge + 300 : right - edge + 300]
        frame.depth[:, left:right] = 0.9
        wheels = WheelReading(frame.stamp, Pose.identity()) if with_wheels else None
        assert stage.process(frame, wheels).odometry.pose.mean.distance < 0.01


def test_a_dark_spell_is_bridged_by_the_wheels(lap, steps):
    stage, estimates = TiePoints(SETTINGS, lap.mount), []
    for index, (stamp, features, wheels, _) in enumerate(steps[:25]):
        seen = Features.empty() if 8 <= index < 16 else features
        estimates.append(stage.track(stamp, seen, wheels).odometry)
    assert {estimate.tracking for estimate in estimates[8:16]} == {Tracking.LOST}
    assert estimates[17].tracking is Tracking.FULL
    assert estimates[15].pose.covariance[0, 0] > 10 * estimates[7].pose.covariance[0, 0]
    assert estimates[-1].pose.mahalanobis_squared(steps[0][3].inverse() @ steps[24][3]) < 20


def test_selection_skips_a_standstill_and_keeps_more_in_a_turn(lap):
    moves = [(0, 0)] * 10 + [(0.05, 0)] * 25 + [(0, 0)] * 10 + [(0.05, 0.1)] * 25
    frames, pose = [], lap[0].truth
    for index, (ahead, turn) in enumerate(moves):
        pose = pose @ Pose.from_euler((ahead, 0, 0), 0, 0, turn)
        frames.append((index, extract(lap.render(pose, lap.stamp(index)))))
    chosen = [index for index, _ in select_frames(frames)]
    waiting, straight, stopped, turning = np.histogram(chosen, [0, 10, 35, 45, 70])[0]
    assert waiting == 1
    assert stopped <= 1
    assert 1 <= straight < turning / 2
