"""Whatever the other sensors do, the track stays near fixes that agree with each other."""

import math
from dataclasses import replace

import numpy as np
import pytest

from localization_nodes.fusion.measurements import Gyro, Heading, LocalFix, Wheels
from localization_nodes.fusion.receiver_errors import SLOW
from localization_nodes.pipeline.fusion_run import fuse
from localization_nodes.settings.fusion import FusionSettings
from localization_nodes.simulator.outdoor import Receiver, imu_readings, outdoor_drive
from localization_nodes.stages.fusion import FusionStage

TICK = 0.01


def car(seconds=90.0):
    """Rows of time, east, north, yaw, speed and turn rate: 8 m/s, and a corner every 15 s."""
    time = np.arange(0.0, seconds, TICK)
    speed = 8.0 + 3.0 * np.cos(time * math.tau / 15)
    turn = 0.6 * np.sin(time * math.pi / 15) ** 8 * np.where(time % 45 < 30, 1, -1)
    yaw = 1.0 + TICK * turn.cumsum()
    place = TICK * (speed * np.exp(1j * yaw)).cumsum()
    return np.column_stack((time, place.real, place.imag, yaw, speed, turn))


def smooth_fixes(truth, every=50, sigma=lambda stamp: None):
    """A metre off, and smoothed as a consumer receiver's are."""
    return [
        LocalFix(t, x + math.sin(t / 17), y + math.cos(t / 23), None, sigma(t))
        for t, x, y in truth[::every, :3].tolist()
    ]


def wheels(truth, change=lambda reading: reading):
    random = np.random.default_rng(0)
    rows = truth[::20, [0, 4, 5]] + random.normal(0, (0.0, 0.02, 0.003), (len(truth[::20]), 3))
    return [change(Wheels(*row)) for row in rows.tolist()]


def misses(readings, truth, after=0.0):
    track = fuse(readings, FusionSettings(), smooths=False).filtered
    return np.hypot(*track.errors(truth).T)[track.stamps >= after]


def test_the_turn_rate_of_skid_steering_is_scaled():
    truth = car()
    skidding = wheels(truth, lambda r: replace(r, yaw_rate=1.4 * r.yaw_rate))
    wrong, sound = (
        misses([*w, *smooth_fixes(truth)], truth, 45) for w in (skidding, wheels(truth))
    )
    assert wrong.max() < 1.1 * sound.max()


def test_a_gyro_that_nobody_calibrated_has_its_bias_learnt():
    truth = car(60.0)
    speeds = wheels(truth, lambda r: replace(r, yaw_rate=None))
    gyro = [Gyro(r.stamp, r.yaw_rate + 0.08) for r in wheels(truth)]
    assert misses([*speeds, *gyro, *smooth_fixes(truth)], truth, after=30).max() < 3


def test_wheels_that_die_are_overruled_and_named(caplog):
    truth = car()
    dying = wheels(truth, lambda r: Wheels(r.stamp, 0.0, 0.0) if r.stamp > 50 else r)
    readings = [*dying, *smooth_fixes(truth)]
    assert misses(readings, truth, after=68).max() < 6
    assert "wheels: its speed never changes" in caplog.text


def test_a_turn_rate_of_no_known_mistake_cannot_lead_the_track_far():
    truth = car(120.0)
    veering = wheels(truth, lambda r: replace(r, yaw_rate=r.yaw_rate + 0.1 * (r.stamp > 60)))
    assert misses([*veering, *smooth_fixes(truth)], truth).max() < 30


def test_a_car_with_a_gyro_alone_keeps_to_its_fixes_when_it_speeds_up():
    time = np.arange(0.0, 130.0, TICK)
    speed = 5.0 + 2.5 * np.clip(time - 120, 0, 5)
    truth = np.column_stack((time, TICK * speed.cumsum(), 0 * time))
    gyro = [Gyro(t, 1e-3 * math.sin(7 * t)) for t in time[::50].tolist()]
    track = fuse([*gyro, *smooth_fixes(truth, 100)], FusionSettings(), smooths=False).filtered
    assert np.hypot(*track.at(time[::100]).errors(truth).T).max() < 2.5


def test_a_growing_statement_of_accuracy_moves_no_fix():
    truth = car(40.0)
    fixes = smooth_fixes(truth, sigma=lambda stamp: (1.0 + stamp / 30,) * 3)
    stage = FusionStage(FusionSettings())
    for reading in sorted([*fixes, *wheels(truth)], key=lambda each: each.stamp):
        stage.add(reading)
    state = stage._timeline.state()
    assert np.abs(state.mean[state.receivers[0] + SLOW :][:2]).max() < 0.02


@pytest.mark.parametrize("swerve", [3.0, 5.0])
def test_a_swerve_between_slow_samples_does_not_unsettle_a_compass(swerve):
    stage = FusionStage(FusionSettings())
    for second in range(100):
        stage.add(Wheels(second, 1.5, swerve * (second in (60, 80)) + 1e-3 * (second % 2)))
        stage.add(Heading(second, 2.0 + 1e-3 * (second % 3)))
        if second < 70:
            stage.add(LocalFix(second, 1.5 * second, 0.0, None, (1.0,) * 3))
        if second > 55 and second not in (60, 61, 80, 81):
            estimate = stage.estimate()
            assert abs(estimate.pose[3]) < 0.2 > math.sqrt(estimate.covariance[3, 3]) / 2, second


@pytest.mark.parametrize("yaw", [0.5, 2.6])
def test_an_inertial_start_at_speed_finds_its_heading_from_sparse_fixes(yaw):
    random, time = np.random.default_rng(1), np.arange(0.0, 40.0, TICK)
    speed = 8.0 + 0.3 * time
    place = TICK * speed.cumsum() * np.exp(1j * yaw)
    truth = np.column_stack((time, place.real, place.imag, yaw + 0 * time, speed, 0 * time))
    exact = np.tile([0.0, 0.0, 0.0, 0.3, 0.0, 9.80665], (len(time[::5]), 1))
    imu = imu_readings(random, time[::5], exact, (0.0, 0.06, 0.0))
    speeds = wheels(truth, lambda r: replace(r, yaw_rate=None))
    rows = truth[170::200, :3] + random.normal(0, (0.0, 1.5, 1.5), (20, 3))
    fixes = [LocalFix(*row, None) for row in rows.tolist()]
    assert np.sqrt(np.mean(misses([*imu, *speeds, *fixes], truth, after=6) ** 2)) < 3


def test_noisy_fixes_do_not_make_sound_wheels_look_slow(caplog):
    for seed in (200, 205, 208):
        scene = outdoor_drive(seed, 200.0, Receiver(0.01, 60.0, 2.0, 15.0), rate=1)
        fuse(scene.measurements, FusionSettings(), smooths=False)
    assert not caplog.messages
