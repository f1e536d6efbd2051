import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from support.masks import source

from localization_nodes.fusion.measurements import Heading, LocalFix, MapPose, Wheels
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.settings.fusion import FusionSettings
from localization_nodes.settings.robot_localization.filter import parse_filter
from localization_nodes.stages.world_filter import WorldFilter

WHEELS = source("odom0", "odom", "vx vyaw")
COMPASS = source("imu0", "imu", "yaw")


def started(**parameters):
    return WorldFilter(parse_filter({**WHEELS, **parameters}, "")[0], FusionSettings())


def played(world, seconds, readings_at, start=100.0):
    """The last estimate, with wheels at 1 m/s and the other readings of each tenth of a second."""
    for tick in range(round(10 * seconds) + 1):
        stamp = start + tick / 10
        for reading in (Wheels(stamp, 1.0, 0.0), *readings_at(stamp, tick)):
            world.add(reading, stamp)
    return world.estimate(stamp)


def test_wheels_alone_give_their_dead_reckoning_however_noisy_they_call_themselves():
    ticks, world = np.arange(600), started()
    turns = 0.5 * (ticks % 40 > 36) - 0.02 + 0.01 * np.random.default_rng(0).normal(size=600)
    yaws = cumulative_trapezoid(turns, dx=0.1, initial=0)
    places = cumulative_trapezoid(np.exp(1j * yaws), dx=0.1, initial=0)
    for tick, turn, place in zip(ticks, turns.tolist(), places, strict=True):
        world.add(Wheels(tick / 10, 1.0, turn, 0.0, 0.001, 0.03), tick / 10)
        end = world.estimate(tick / 10)
        assert abs(complex(*end.pose[:2]) - place) < 0.1


@pytest.mark.parametrize("error", [0.0, math.pi / 2, 3.0])
def test_an_absolute_heading_holds_until_the_fixes_contradict_it(error):
    def readings(stamp, tick):
        place = (stamp - 100) * np.exp(1j)
        fix = LocalFix(stamp, place.real, place.imag, None, (0.5, 0.5, 1.0))
        return [Heading(stamp, 1 + error, 0.02**2, is_absolute=True), *[fix] * (tick % 10 == 5)]

    world = started(**COMPASS)
    early = played(world, 0.7, readings)
    assert math.remainder(early.pose[3] - 1 - error, math.tau) == pytest.approx(0, abs=0.02)
    assert early.covariance[3, 3] < 0.1**2
    late = played(world, 15.0, readings, start=100.8)
    assert late.pose[3] == pytest.approx(1, abs=0.1)
    assert abs(complex(*late.pose[:2]) - 15.8 * np.exp(1j)) < 0.5


def test_the_initial_state_yields_only_where_a_sensor_measures_the_pose():
    state = {"initial_state": [5.0, 6.0, 0, 0, 0, math.pi / 2] + [0.0] * 9}
    assert played(started(**state), 2.0, lambda *_: []).pose == pytest.approx(
        (5, 8, 0, math.pi / 2), abs=0.02
    )
    end = played(started(**state, **COMPASS), 2.0, lambda t, _: [Heading(t, 0.0, is_absolute=True)])
    assert end.pose == pytest.approx((7, 6, 0, 0), abs=0.05)


def test_poses_and_fixes_share_one_frame_and_a_height_moves_nothing_else():
    def readings(stamp, tick):
        x, only_z = stamp - 100, (False, False, True, False, False, False)
        pose = UncertainPose.isotropic(Pose.from_euler((x + 20, 3, 0), 0, 0, 0), 0.05, 0.02)
        height = UncertainPose.isotropic(Pose.from_euler((0, 0, 2), 0, 0, 0), 0.05, 0.02)
        found = [MapPose(stamp, height, "height", only_z)]
        if 20 < tick < 50:
            found.append(LocalFix(stamp, x + 21, 3.0, None, (2.0, 2.0, 4.0)))
        return found + [MapPose(stamp, pose, axes=(True, True, False, False, False, True))] * (
            tick > 40
        )

    end = played(started(), 2.0, readings)
    assert end.pose == pytest.approx((2, 0, 2, 0), abs=0.05) and end.covariance[0, 0] < 1
    assert played(started(), 8.0, readings).pose == pytest.approx((28, 3, 2, 0), abs=0.1)


def test_a_rejection_threshold_drops_what_lies_beyond_it():
    def end(gate):
        def readings(stamp, tick):
            place = Pose.from_euler((stamp - 100, 0.4 * (tick > 30), 0), 0, 0, 0)
            return [MapPose(stamp, UncertainPose.isotropic(place, 0.05, 0.02), gate=gate)]

        return played(started(), 4.0, readings).pose[1]

    assert end(math.inf) > 0.1 and abs(end(2.0)) < 0.01


def test_a_tight_threshold_rejects_a_spike_and_never_locks_the_wheels_out():
    world = started()
    for tick in range(100):
        speed = 9.0 if tick == 60 else 0.5 * (tick > 10)
        world.add(Wheels(tick / 10, speed, 0.3 * (tick > 30), gate=1.0), tick / 10)
        end = world.estimate(tick / 10)
        assert end.twist[0] < 0.6
    assert end.twist[[0, 2]] == pytest.approx((0.5, 0.3), abs=0.01)


def test_output_waits_for_the_timeout_and_its_stamps_rise_strictly():
    world, wheels = started(sensor_timeout=0.5), Wheels(10.0, 1.0, 0.0)
    assert world.estimate(9.0) is None
    world.add(wheels, 10.1)
    assert world.estimate(10.1).stamp == 10.0 and world.estimate(10.4) is None
    predicted = world.estimate(10.6)
    assert (predicted.stamp, predicted.pose[0]) == pytest.approx((10.6, 0.6), abs=0.01)
    world.add(replace(wheels, stamp=10.5), 10.7)
    assert world.estimate(10.7) is None
    world.add(replace(wheels, stamp=10.7), 10.8)
    assert world.estimate(10.8).stamp == 10.7

    eager = started(predict_to_current_time=True, sensor_timeout=5.0)
    eager.add(wheels, 10.1)
    assert eager.estimate(10.1).stamp == 10.1


def test_readings_on_another_clock_are_predicted_on_theirs():
    world = started()
    world.add(Wheels(10.0, 1.0, 0.0), 5000.0)
    assert [world.estimate(now).stamp for now in (5000.0, 5001.0)] == [10.0, 11.0]


def test_output_resumes_at_the_initial_state_when_time_jumps_back():
    world = started(initial_state=[5.0] + [0.0] * 14)
    played(world, 3.0, lambda *_: [])
    end = played(world, 3.0, lambda *_: [], start=50.0)
    assert end.stamp == 53.0 and 6.9 < end.pose[0] < 8.1


def test_process_noise_counts_by_its_ratio_to_the_default_and_only_at_first():
    default = [0.05, 0.05, 0.06, 0.03, 0.03, 0.06, 0.025, 0.025, 0.04, 0.01, 0.01, 0.02]
    default += [0.01, 0.01, 0.015]

    def heading_variance(factor, seconds, readings_at=lambda *_: []):
        noise = {"process_noise_covariance": [factor * each for each in default]} if factor else {}
        return played(started(**noise), seconds, readings_at).covariance[3, 3]

    def poses(stamp, tick):
        pose = Pose.from_euler((stamp - 100, 0, 0), 0, 0, 0)
        return [MapPose(stamp, UncertainPose.isotropic(pose, 0.02, 0.01))] * (tick % 10 == 0)

    usual, same, noisy, huge = (heading_variance(factor, 1.0) for factor in (0, 1, 10, 1e6))
    assert same == pytest.approx(usual) and huge == pytest.approx(noisy) and noisy > 1.3 * usual
    assert heading_variance(10, 120.0, poses) < 1.3 * heading_variance(1, 120.0, poses)
