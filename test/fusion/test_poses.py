"""Visual odometry and map poses, when one of them jumps."""

import math

import numpy as np
import pytest

from localization_nodes.fusion.measurements import LocalFix, MapPose, Motion, Wheels
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.settings.fusion import FusionSettings
from localization_nodes.stages.fusion import FusionStage

SPEED, TURN, STEP = 0.5, 0.1, 0.1


def planar(x, y, yaw):
    return Pose.from_euler((x, y, 0), 0, 0, yaw)


def truth(stamp):
    radius, angle = SPEED / TURN, TURN * stamp
    return planar(radius * math.sin(angle), radius * (1 - math.cos(angle)), angle)


def seen_motion(start, stamp, used_wheels=True):
    moved = truth(start).inverse() @ truth(stamp)
    scale = (stamp - start) / STEP  # As a twist's covariance is scaled to the interval.
    return Motion(stamp, start, UncertainPose.isotropic(moved, 0.003 * scale, 0.001), used_wheels)


def distance(stage, pose):
    return math.dist(stage.estimate().pose[:2], pose.translation[:2])


@pytest.mark.parametrize("has_wheels", [True, False])
@pytest.mark.parametrize("jump", [(0.15, 0, 0), (0.8, 0, 0), (0, 0.3, 0.1), (9, -4, 2.5)])
def test_a_closed_loop_is_followed_while_visual_odometry_runs(jump, has_wheels):
    stage, errors = FusionStage(FusionSettings()), []
    for step, stamp in enumerate(np.arange(1, 100) * STEP):
        pose = planar(*jump) @ truth(stamp) if stamp > 4 else truth(stamp)
        if has_wheels:
            stage.add(Wheels(stamp, SPEED, TURN))
        stage.add(seen_motion(stamp - STEP, stamp, has_wheels))
        if step % 2 == 0:
            stage.add(MapPose(stamp, UncertainPose.isotropic(pose, 0.01, 0.003)))
        errors += [distance(stage, pose)] * int(stamp > 5.5)
    assert max(errors) < 0.05


def test_a_jump_of_rtk_fixes_is_followed_while_visual_odometry_runs():
    stage, errors = FusionStage(FusionSettings()), []
    for step, stamp in enumerate(np.arange(1, 300) * STEP):
        pose = planar(3.0 * (stamp > 20), 0, 0) @ truth(stamp)
        stage.add(seen_motion(stamp - STEP, stamp, False))
        if step % 2 == 0:
            stage.add(LocalFix(stamp, *pose.translation[:2], None, (0.02, 0.02, 0.04)))
        errors += [distance(stage, pose)] * int(stamp > 23)
    assert max(errors) < 0.1


@pytest.mark.parametrize("metres", [0.3, 1.5])
def test_a_restart_of_visual_odometry_moves_nothing_though_its_first_pose_is_missed(metres):
    stage = FusionStage(FusionSettings())
    for stamp in np.arange(0, 100) * STEP:
        stage.add(Wheels(stamp, SPEED, TURN))
        if 0 < stamp < 4.05 or stamp > 7.05:
            stage.add(seen_motion(stamp - STEP, stamp))
        elif stamp > 6.95:
            usual = seen_motion(4.0, stamp).motion
            wrong = UncertainPose(planar(-metres, 0, 0) @ usual.mean, usual.covariance)
            stage.add(Motion(stamp, 4.0, wrong, True))
        assert distance(stage, truth(stamp)) < 0.05


def test_many_poses_from_the_map_give_no_more_certainty_than_one():
    stage = FusionStage(FusionSettings())
    for stamp in np.arange(1, 200) * STEP:
        stage.add(Wheels(stamp, SPEED, TURN))
        stage.add(MapPose(stamp, UncertainPose.isotropic(truth(stamp), 0.05, 0.01)))
        stage.add(MapPose(stamp + 0.01, UncertainPose.isotropic(truth(stamp), 0.5, 0.1), "marker"))
    assert np.sqrt(stage.estimate().covariance.diagonal()[[0, 1, 3]]) == pytest.approx(
        (0.06, 0.06, 0.0125), rel=0.16
    )
