"""What users of other filters trip over."""

import math
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import get_args

import numpy as np
import pytest

from localization_nodes.fusion.measurements import (
    Fix,
    GroundVelocity,
    Gyro,
    Heading,
    MapPose,
    Motion,
    SetPose,
    Wheels,
)
from localization_nodes.fusion.models import MODELS
from localization_nodes.geometry.geodesy import Datum
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.pipeline.fusion_run import fuse
from localization_nodes.settings.fusion import FilterName, FusionSettings
from localization_nodes.simulator.outdoor import CONSUMER, DATUM, RTK, Receiver, outdoor_drive
from localization_nodes.simulator.simulation import START_STAMP
from localization_nodes.stages.fusion import FusionStage

AT_DATUM = FusionSettings(datum=(DATUM.latitude, DATUM.longitude, DATUM.altitude))


@cache
def drive(receiver=RTK, duration=90.0, seed=1, outages=(), multipath=()):
    return outdoor_drive(seed, duration, receiver, outages=outages, multipath=multipath, rate=5)


def only(readings, *kinds):
    return [reading for reading in readings if isinstance(reading, kinds)]


def misses(track, truth, after=0.0, until=math.inf):
    seconds = track.stamps - truth[0, 0]
    return np.hypot(*track.errors(truth).T)[(seconds >= after) & (seconds <= until)]


def fix(stamp, east, north, sigma=None, datum=DATUM):
    return Fix(stamp, *map(float, datum.to_geodetic(east, north)), None, sigma and (sigma,) * 3)


def planar(x, y, yaw):
    return Pose.from_euler((x, y, 0), 0, 0, yaw)


def motions(truth, used_wheels=False):
    rows = truth[::20]
    for before, after in pairwise(rows):
        moved = planar(*before[1:4]).inverse() @ planar(*after[1:4])
        yield Motion(after[0], before[0], UncertainPose.isotropic(moved, 0.003, 0.001), used_wheels)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("name", get_args(FilterName))
def test_every_filter_works_with_every_model(name, model):
    scene = drive(duration=30.0)
    fused = fuse(scene.measurements, AT_DATUM.model_copy(update={"filter": name, "model": model}))
    assert misses(fused.filtered, scene.truth, after=15).mean() < 0.15
    assert misses(fused.smoothed, scene.truth).mean() < 0.1


@pytest.mark.parametrize("speed", [1.0, -1.0])
@pytest.mark.parametrize("yaw", [0.4, 2.0, -3.0])
def test_heading_comes_from_motion_after_a_still_start(speed, yaw):
    readings = []
    for second in range(70):
        metres = speed * max(second - 10.5, 0)
        readings.append(Wheels(second, speed * (second > 10), 0.0))
        readings.append(fix(second, metres * math.cos(yaw), metres * math.sin(yaw), 1.0))
    fused = fuse(readings, AT_DATUM)
    assert fused.filtered.yaw_variances[5] > 2.0
    assert fused.filtered.yaws[-1] == pytest.approx(yaw, abs=0.05)
    assert fused.smoothed.yaws[0] == pytest.approx(yaw, abs=0.1)


def test_sensor_errors_are_estimated():
    scene = drive(duration=200.0)
    readings = only(scene.measurements, Fix)
    for stamp, _, _, yaw, speed, turn in scene.truth[::10].tolist():
        readings += [
            Wheels(stamp, 1.07 * speed),
            Gyro(stamp, turn + 0.01),
            Heading(stamp, yaw + 1.6),
        ]
    health = fuse(readings, AT_DATUM).health
    assert health["wheels"].calibration["scale"] == pytest.approx(1.07, abs=0.005)
    assert health["gyro"].calibration["bias"] == pytest.approx(0.01, abs=0.001)
    assert health["compass"].calibration["offset"] == pytest.approx(1.6, abs=0.06)


@pytest.mark.parametrize("sigma", [None, (0.0, 0.0, 0.0), (0.01, 0.01, 0.01), (math.nan,) * 3])
def test_bad_covariances_get_a_sane_model_and_one_warning(sigma, caplog):
    scene, stage = drive(CONSUMER, 150.0), FusionStage(AT_DATUM)
    for reading in scene.measurements:
        stage.add(replace(reading, sigma=sigma) if isinstance(reading, Fix) else reading)
    estimate = stage.estimate()
    error = estimate.pose[:2] - scene.truth[-1, 1:3]
    assert np.hypot(*error) < 5
    assert error @ np.linalg.solve(estimate.covariance[:2, :2], error) < 12
    assert len(caplog.records) == (sigma is not None)  # A file without that column is sound.


@pytest.mark.parametrize("is_stated", [True, False])
def test_white_noise_is_averaged_away(is_stated):
    scene = drive(Receiver(0.01, 60.0, 2.0, 0.0), 150.0)
    readings = only(scene.measurements, Wheels)
    readings += [f if is_stated else replace(f, sigma=None) for f in only(scene.measurements, Fix)]
    assert misses(fuse(readings, AT_DATUM).filtered, scene.truth, after=60).mean() < 1.3  # Of 2.5.


def test_precise_fixes_are_followed_though_they_state_no_accuracy():
    scene = drive()
    readings = [replace(r, sigma=None) if isinstance(r, Fix) else r for r in scene.measurements]
    assert misses(fuse(readings, AT_DATUM).filtered, scene.truth, after=40).mean() < 0.3


def test_an_antenna_of_unknown_place_does_not_get_rtk_rejected():
    scene = drive(duration=200.0)
    readings = only(scene.measurements, Wheels, Gyro)
    for stamp, east, north, yaw in scene.truth[::100, :4].tolist():
        readings.append(fix(stamp, east + 0.8 * math.cos(yaw), north + 0.8 * math.sin(yaw), 0.02))
    health = fuse(readings, AT_DATUM).health["gnss"]
    assert health.doubted < 5 and not health.warning


def test_a_changing_statement_of_accuracy_adds_no_certainty():
    scene = drive(CONSUMER)
    readings = [
        replace(r, sigma=(2.0 + round(r.stamp) % 2,) * 3) if isinstance(r, Fix) else r
        for r in scene.measurements
    ]
    changing, steady = (fuse(r, AT_DATUM).filtered for r in (readings, scene.measurements))
    assert changing.reach_95()[-1] > steady.reach_95()[-1]


def test_scattered_wild_fixes_are_passed_over():
    scene = drive()
    readings = [
        replace(r, latitude=r.latitude + 5e-4 * math.sin(r.stamp))
        if isinstance(r, Fix) and round(r.stamp - START_STAMP) % 7 == 5
        else r
        for r in scene.measurements
    ]
    assert misses(fuse(readings, AT_DATUM).filtered, scene.truth, after=20).max() < 0.3


def test_impossible_readings_change_nothing():
    scene, now = drive(duration=30.0), START_STAMP + 10.01
    junk = [Fix(now, math.nan, 9.0), Fix(now + 1, 0.0, 0.0), Fix(now + 2, -45.0, -170.0)]
    junk += [Wheels(now, math.inf), Gyro(now, math.nan), Heading(now, math.nan), Gyro(math.nan, 0)]
    clean, dirty = (fuse([*scene.measurements, *extra], AT_DATUM) for extra in ([], junk))
    np.testing.assert_array_equal(clean.filtered.positions, dirty.filtered.positions)
    assert dirty.health["gnss"].dropped == {"invalid": 2, "far": 1}


def test_standing_still_does_not_drift():
    random = np.random.default_rng(0)
    wander = 0.3 * random.standard_normal((600, 2)).cumsum(axis=0)
    readings = [fix(second, *wander[second]) for second in range(600)]
    for stamp in np.arange(0, 600, 0.5).tolist():
        readings += [Wheels(stamp, 0.0, 0.0), Gyro(stamp, random.normal(0.02, 0.003))]
    track = fuse(readings, AT_DATUM).filtered
    assert np.ptp(track.positions[20:], axis=0).max() < 0.02
    assert np.ptp(np.unwrap(track.yaws[20:])) < 0.01


def test_a_robot_at_rest_gives_up_bad_first_fixes():
    readings = [fix(second, 200.0 * (second < 8), 0.0, 2.0) for second in range(40)]
    readings += [Wheels(second, 0.0, 0.0) for second in range(40)]
    fused = fuse(readings, AT_DATUM)
    assert abs(fused.filtered.positions[25:]).max() < 1 > abs(fused.smoothed.positions).max()


def test_multipath_is_down_weighted():
    scene = drive(CONSUMER, 150.0, multipath=((100.0, 115.0),))
    fused = fuse(scene.measurements, AT_DATUM)
    assert fused.fixes[100:115, 3].mean() > 0.5 > 0.1 > fused.fixes[:100, 3].mean()
    assert misses(fused.filtered, scene.truth, after=100).max() < 5


@pytest.mark.parametrize("count", [1, 6])
@pytest.mark.parametrize("degrees", [0.001, 0.1, 40.0])
def test_a_bad_first_fix_is_overcome(count, degrees):
    scene = drive(CONSUMER, 90.0)
    readings = [
        replace(r, latitude=r.latitude + degrees)
        if isinstance(r, Fix) and r.stamp < START_STAMP + count
        else r
        for r in scene.measurements
    ]
    stage = FusionStage(FusionSettings())
    for reading in readings:
        stage.add(reading)
    place = DATUM.to_local(*stage.datum.to_geodetic(*stage.estimate().earth[:2]))
    assert np.hypot(*(place - scene.truth[-1, 1:3])) < 6
    fused = fuse(readings, AT_DATUM)
    assert misses(fused.filtered, scene.truth, after=25).max() < 8
    assert misses(fused.smoothed, scene.truth).max() < 8


@pytest.mark.parametrize(("receiver", "seconds", "metres"), [(RTK, 30, 0.3), (CONSUMER, 40, 8)])
def test_good_fixes_win_after_the_robot_was_turned_in_an_outage(receiver, seconds, metres):
    scene = drive(receiver, 240.0, outages=((60.0, 120.0),))
    readings = [
        replace(r, yaw_rate=r.yaw_rate + 1.0)
        if isinstance(r, Wheels) and 70 <= r.stamp - START_STAMP < 72
        else r
        for r in only(scene.measurements, Fix, Wheels)
    ]
    assert misses(fuse(readings, AT_DATUM).filtered, scene.truth, 120 + seconds).max() < metres


def test_the_ellipse_is_honest():
    # Errors last a minute, so it takes an hour of driving to count them.
    scenes = [outdoor_drive(seed, 300.0, CONSUMER, rate=1) for seed in range(12)]
    inside = [
        fuse(s.measurements, AT_DATUM, False).filtered.score(s.truth).inside_95 for s in scenes
    ]
    assert 0.9 <= np.mean(inside) <= 0.99


@pytest.mark.parametrize("name", ["ekf", "particle"])
def test_late_and_repeated_readings_give_the_ordered_result(name):
    readings = drive(duration=12.0).measurements
    delays = np.random.default_rng(0).uniform(0, 0.9, 2 * len(readings))
    arrivals = np.argsort([r.stamp for r in readings * 2] + delays)
    stages = [FusionStage(FusionSettings(filter=name, datum=AT_DATUM.datum)) for _ in range(2)]
    for reading in readings:
        stages[0].process(reading)
    outputs = [stages[1].process((readings * 2)[index]) for index in arrivals]
    assert (np.diff([each.stamp for each in outputs if each]) > 0).all()
    np.testing.assert_array_equal(*(stage.estimate().covariance for stage in stages))
    np.testing.assert_array_equal(*(stage.estimate().pose for stage in stages))
    assert sum(h.dropped["duplicate"] for h in stages[1].health().values()) == len(readings)


@pytest.mark.parametrize("jump", [-1000.0, 86_400.0])
def test_time_jumps_and_pauses_are_survived(jump):
    scene, stage = drive(), FusionStage(AT_DATUM)
    for reading in scene.measurements:
        is_later = reading.stamp > START_STAMP + 40
        stage.add(replace(reading, stamp=reading.stamp + jump * is_later))
    assert stage.time == pytest.approx(scene.truth[-1, 0] + jump, abs=1e-3)
    assert np.hypot(*(stage.estimate().pose[:2] - scene.truth[-1, 1:3])) < 0.2


def test_one_stray_stamp_moves_no_clock():
    stage = FusionStage(FusionSettings())
    for stamp in (0.0, 0.5, 5000.0, 1.0, -5000.0, 1.5):
        stage.add(Wheels(stamp, 1.0, 0.0))
    assert stage.estimate().pose[0] == pytest.approx(1.5, abs=0.01)
    assert stage.health()["wheels"].dropped == {"early": 1, "late": 1}


@pytest.mark.parametrize("datum", [Datum(-16.8, 179.9999), Datum(48.0, 5.9999), Datum(89.9999, 0)])
def test_date_line_zone_borders_and_poles_do_not_matter(datum):
    readings = [fix(second, 2.0 * second, 1.0 * second, 0.1, datum) for second in range(30)]
    track = fuse(readings, FusionSettings()).smoothed
    place = datum.to_local(*track.geodetic()[-1, :2])
    np.testing.assert_allclose(place, (58, 29), atol=0.05)


def test_wheels_alone_and_vision_alone_follow_the_motion():
    truth = drive().truth
    expected = planar(*truth[0, 1:4]).inverse() @ planar(*truth[-1, 1:4])
    wheels = [Wheels(row[0], row[4], row[5]) for row in truth[::10].tolist()]
    for readings in (wheels, motions(truth)):
        track = fuse(readings, FusionSettings()).filtered
        np.testing.assert_allclose(track.positions[-1], expected.translation[:2], atol=0.2)


def test_sparse_fixes_alone_are_followed_through_manoeuvres_and_pauses():
    path = [(0, 0), (5, 1), (10, 2), (12, 25), (22, 190), (23, 200), (900, 9000), (905, 9005)]
    track = fuse([fix(second, east, 0.0) for second, east in path], AT_DATUM).filtered
    seconds, easts = np.transpose(path)
    np.testing.assert_allclose(track.at(seconds).positions[:, 0], easts, atol=4)


def test_ground_velocity_helps():
    scene = drive(CONSUMER)
    fixes = only(scene.measurements, Fix)
    speeds = [
        GroundVelocity(t, v * math.cos(yaw), v * math.sin(yaw), 0.05**2)
        for t, _, _, yaw, v, _ in scene.truth[::100].tolist()
    ]
    with_speeds, without = (fuse(fixes + extra, AT_DATUM).filtered for extra in (speeds, []))
    true = abs(scene.truth[::100, 4])
    assert abs(with_speeds.speeds - true).mean() < 0.5 * abs(without.speeds - true).mean()


def test_wheels_inside_visual_odometry_count_once():
    truth = drive().truth[600:3000]
    wheels = [
        Wheels(row[0], row[4], row[5] + 0.05, sensor="veering") for row in truth[::20].tolist()
    ]
    inputs = ([*motions(truth)], [*motions(truth, True), *wheels], [*motions(truth), *wheels])
    alone, once, independent = (fuse(i, FusionSettings()) for i in inputs)
    assert once.filtered.yaw_variances[-1] >= alone.filtered.yaw_variances[-1]
    biases = [f.health["veering"].calibration["yaw_rate_bias"] for f in (once, independent)]
    assert abs(biases[0]) < 0.005 < 0.01 < biases[1]  # Only wheels that are used can be corrected.


def test_set_pose_replaces_the_estimate_and_mute_silences_a_sensor():
    stage = FusionStage(FusionSettings())
    stage.add(Wheels(0.0, 1.0, 0.0))
    stage.add(SetPose(1.0, UncertainPose.isotropic(planar(5, 6, math.pi / 2), 0.1, 0.01)))
    stage.add(Wheels(2.0, 1.0, 0.0))
    stage.mute(("wheels",))
    stage.add(Wheels(3.0, 1.0, 0.0))
    np.testing.assert_allclose(stage.estimate().pose, (5, 7, 0, math.pi / 2), atol=0.02)


@pytest.mark.parametrize("starts_indoors", [True, False])
def test_indoors_to_open_sky_and_back_is_one_track(starts_indoors):
    scene, earth_from_map = drive(duration=200.0), planar(30.0, -20.0, 2.2)

    def is_indoors(stamp):
        return (40 < stamp - START_STAMP < 150) != starts_indoors

    readings = [r for r in scene.measurements if not (isinstance(r, Fix) and is_indoors(r.stamp))]
    for stamp, *place in scene.truth[::50, :4].tolist():
        if is_indoors(stamp):
            pose = earth_from_map.inverse() @ planar(*place)
            readings.append(MapPose(stamp, UncertainPose.isotropic(pose, 0.02, 0.01)))
    readings.sort(key=lambda reading: reading.stamp)

    def run(settings):
        stage = FusionStage(settings)
        estimates = [estimate for estimate in map(stage.process, readings) if estimate]
        steps = np.diff([e.pose[:2] for e in estimates[50:]], axis=0)
        assert np.hypot(*steps.T).max() < 1.5  # A step of driving, and what an outage added.
        np.testing.assert_allclose(estimates[-1].earth[:2], scene.truth[-1, 1:3], atol=0.7)
        return stage.map_tie, estimates[-1]

    tie, _ = run(AT_DATUM)
    np.testing.assert_allclose(tie[:2], (30, -20), atol=max(0.3, 3 * tie[4]))
    assert tie[3] == pytest.approx(2.2, abs=0.01)
    _, last = run(AT_DATUM.model_copy(update={"map_tie": tie}))
    in_map = earth_from_map.inverse() @ planar(*scene.truth[-1, 1:4])
    np.testing.assert_allclose(last.pose[:2], in_map.translation[:2], atol=0.5)
