"""Poses, masks and gates, and the covariance that comes out."""

import math

import numpy as np
import pytest

from localization_nodes.fusion.measurements import (
    Heading,
    LocalFix,
    MapPose,
    Motion,
    SetPose,
    Tilt,
    Wheels,
)
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.settings.fusion import FusionSettings
from localization_nodes.stages.fusion import FusionStage


def sighting(x, y, yaw, metres=0.02, radians=0.005):
    return UncertainPose.isotropic(Pose.from_euler((x, y, 0), 0, 0, yaw), metres, radians)


def fused(*readings, **settings):
    stage = FusionStage(FusionSettings(**settings))
    for reading in sorted(readings, key=lambda each: each.stamp):
        stage.add(reading)
    return stage


def straight(seconds):
    return [Wheels(tick / 10, 1.0, 0.0) for tick in range(round(10 * seconds) + 1)]


def test_a_set_pose_places_the_robot_with_its_covariance():
    stage = fused(*straight(2))
    assert not stage.estimate().is_placed
    stage.add(SetPose(2.00001, sighting(5, 6, 1.0, 0.5, 0.2)))
    estimate = stage.estimate()
    assert estimate.is_placed and estimate.pose == pytest.approx((5, 6, 0, 1.0), abs=1e-3)
    assert np.sqrt(estimate.covariance.diagonal()) == pytest.approx((0.5, 0.5, 0.5, 0.2), rel=0.02)


def test_the_heading_keeps_up_with_twists_that_are_means():
    stage, pose, worst = FusionStage(FusionSettings()), Pose.identity(), 0.0
    for tick in range(1, 100):
        turn = math.copysign(0.7, math.sin(0.13 * tick))
        pose = pose.retract(np.array([0.04, 0, 0, 0, 0, turn / 10]))
        stage.add(Wheels(tick / 10, 0.4, turn, delay=0.05))
        if tick % 10 == 1:
            stage.add(MapPose(tick / 10, UncertainPose.isotropic(pose, 0.02, 0.005)))
        worst = max(
            worst, abs(math.remainder(stage.estimate().pose[3] - pose.euler()[2], math.tau))
        )
    assert math.degrees(worst) < 0.8


def test_one_wrong_pose_is_passed_over_and_a_loop_closure_is_followed():
    def after(wrong):
        poses = [MapPose(t / 5, sighting(t / 5, 3.0 * (t in wrong), 0.0)) for t in range(31)]
        return fused(*straight(6), *poses).estimate().pose[1]

    assert abs(after({28, 30})) < 0.05 and after(range(22, 31)) == pytest.approx(3.0, abs=0.05)


@pytest.mark.parametrize("has_wheels", [True, False])
def test_visual_odometry_that_starts_again_moves_nothing(has_wheels):
    steps = [sighting(-11.0 if tick == 30 else 0.1, 0, 0, 0.002, 0.001) for tick in range(41)]
    motions = [Motion(k / 10, (k - 1) / 10, step, has_wheels) for k, step in enumerate(steps)]
    stage = fused(*motions, *straight(4) * has_wheels)
    assert stage.estimate().pose[:2] == pytest.approx((4.0, 0.0), abs=0.1)


def test_masked_channels_and_gated_readings_change_nothing():
    only_x = (True, *[False] * 5)
    stage = fused(
        SetPose(0.0, sighting(0, 0, 0)),
        *straight(2),
        MapPose(1.0, sighting(1.0, 55.0, 2.0), axes=only_x),
        Wheels(1.55, None, 0.0, sensor="turn only"),
        Wheels(1.75, 1.9, sensor="gated", gate=1.0),
    )
    assert stage.estimate().pose == pytest.approx((2, 0, 0, 0), abs=0.03)


def test_absolute_angles_and_the_planar_mode():
    angles = Heading(0.0, 1.0, 1e-4, is_absolute=True), *(Tilt(t / 2, 0.1, -0.2) for t in range(5))
    free, planar = (fused(*angles, *straight(2), planar=p).estimate() for p in (False, True))
    assert free.tilt == pytest.approx((0.1, -0.2), abs=0.01) and free.has_tilt
    assert free.pose[2:] == pytest.approx((2 * math.sin(0.2), 1.0), abs=0.03)
    assert planar.pose == pytest.approx((2 * math.cos(1), 2 * math.sin(1), 0, 1.0), abs=0.02)


def test_a_prediction_grows_the_covariance_and_changes_nothing():
    stage = fused(*straight(2))
    now, later = stage.estimate(), stage.estimate(at=3.0)
    assert later.pose[0] == pytest.approx(3.0, abs=0.02)
    assert later.covariance[0, 0] > now.covariance[0, 0] == stage.estimate().covariance[0, 0]
    assert np.abs(stage.rates()).max() < 1e-6


def test_many_fixes_do_not_average_a_shared_error_away():
    fixes = [LocalFix(tick / 5, tick / 5, 0.0, 0.0, (2.0, 2.0, 4.0)) for tick in range(151)]
    deviations = np.sqrt(fused(*straight(30), *fixes).estimate().covariance.diagonal()[:3])
    assert ((deviations > [1.4, 1.4, 2.8]) & (deviations < [2.2, 2.2, 4.4])).all()


def test_an_unknown_heading_shows_in_the_position():
    estimate = fused(LocalFix(0.0, 0.0, 0.0, None, (0.02,) * 3), *straight(10)).estimate()
    assert estimate.covariance[3, 3] > 0.2
    stage = fused(Wheels(-0.1, 1.0, 0.0), LocalFix(0.0, 0.0, 0.0, None, (0.02,) * 3), *straight(10))
    assert np.trace(stage.estimate().covariance[:2, :2]) > 100.0
