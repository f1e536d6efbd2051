"""Three dimensions, the rig's errors, and a pose that stays put."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from localization_nodes.fusion.measurements import Fix, Gyro, LocalFix, Wheels
from localization_nodes.fusion.models import GRAVITY
from localization_nodes.pipeline.fusion_run import fuse
from localization_nodes.settings.fusion import FusionSettings
from localization_nodes.simulator.outdoor import (
    DATUM,
    RTK,
    Receiver,
    imu_readings,
    outdoor_drive,
)
from localization_nodes.simulator.simulation import START_STAMP

AT_DATUM = FusionSettings(datum=(DATUM.latitude, DATUM.longitude, DATUM.altitude))


def only(drive, *kinds):
    return [reading for reading in drive.measurements if isinstance(reading, kinds)]


def test_an_imu_alone_bridges_an_outage():
    drive = outdoor_drive(1, 75.0, replace(RTK, rate=2.0), outages=((60.0, 70.0),), multipath=())
    readings = only(drive, Fix) + drive.inertial(10.0, mount=(0.0, 0.1, -0.12))
    fused = fuse(readings, AT_DATUM, smooths=False)
    track = fused.filtered
    assert np.diff(track.stamps).max() < 0.11
    assert np.nanmax(np.hypot(*track.errors(drive.truth)[300:].T)) < 1.5
    assert not fused.health["gyro"].warning


def test_the_tilt_of_an_imu_on_its_base_is_learnt():
    drive = outdoor_drive(1, 60.0, RTK, outages=(), multipath=(), rate=5)
    readings = only(drive, Fix, Wheels) + drive.inertial(10.0, mount=(0.0, 0.1, 0.0))
    fused = fuse(readings, AT_DATUM, smooths=False)
    assert fused.health["gyro"].calibration["mount_pitch"] == pytest.approx(0.1, abs=0.03)
    assert abs(fused.filtered.tilts[-1]).max() < 0.03


def test_a_drone_flies_sideways_and_tilts():
    stamps, random = np.arange(0, 50, 0.05), np.random.default_rng(0)
    rates, sizes = np.array([0.5, 0.31, 0.4]), np.array([6.0, 9.0, 2.0])
    places, accelerations = (sizes * k * np.cos(np.outer(stamps, rates)) for k in (1, -(rates**2)))
    angles = np.column_stack((0.3 * np.sin(stamps), 0.2 * np.cos(0.7 * stamps), 2 + 0.1 * stamps))
    attitudes = Rotation.from_euler("xyz", angles)
    spins = (attitudes[:-1].inv() * attitudes[1:]).as_rotvec() / 0.05
    forces = attitudes.inv().apply(accelerations + np.array([0, 0, GRAVITY]))
    exact = np.column_stack((spins, (forces[:-1] + forces[1:]) / 2))
    readings = imu_readings(random, stamps[:-1], exact, (0.0, 0.0, 0.0))
    noisy = places + random.normal(0, 0.02, places.shape)
    readings += [
        LocalFix(t, *p, (0.02,) * 3) for t, p in zip(stamps[:900:5], noisy[:900:5], strict=True)
    ]
    track = fuse(readings, FusionSettings(), smooths=False).filtered.at(stamps[600:-2])
    errors = np.column_stack((track.positions, track.heights)) - places[600:-2]
    assert abs(errors[:300]).max() < 0.25 and abs(errors).max() < 1.5  # The last 5 s lack fixes.
    np.testing.assert_allclose(track.tilts, angles[600:-2, :2], atol=0.08)


def test_swapped_axes_leave_the_turn_rate():
    drive = outdoor_drive(1, 80.0, RTK, outages=(), multipath=(), rate=5)
    imu = drive.inertial(10.0, mount=(0.0, 0.0, math.pi / 2))
    fused = fuse(only(drive, Fix, Wheels) + imu, AT_DATUM, smooths=False)
    assert np.hypot(*fused.filtered.errors(drive.truth)[300:].T).max() < 0.5


def test_without_an_imu_the_slope_is_a_state():
    seconds = np.arange(60.0)
    heights = 10 * (1 - np.cos(seconds / 10))
    readings = [LocalFix(t, 15 * t, 0.0, up) for t, up in zip(seconds, heights, strict=True)]
    fused = fuse(readings + [Wheels(t, 15.0, 0.0) for t in seconds], FusionSettings())
    assert (
        abs(fused.filtered.heights - heights).max()
        < 1
        > abs(fused.smoothed.heights - heights).max()
    )
    assert fused.smoothed.tilts[16, 1] == pytest.approx(-1 / 15, abs=0.01)
    assert 2.0 < np.sqrt(fused.filtered.height_variances[-1]) < 20.0


def test_late_fixes_are_put_in_their_place():
    drive = outdoor_drive(
        2, 150.0, Receiver(0.05, 60.0, 0.05, 0.0), outages=(), multipath=(), rate=4
    )
    fixes = [replace(f, stamp=f.stamp + 0.4, sigma=(2.0,) * 3) for f in only(drive, Fix)]
    fused = fuse(fixes + only(drive, Wheels, Gyro), AT_DATUM, smooths=False)
    assert fused.health["gnss"].calibration["latency"] > 0.15


def test_an_untold_antenna_is_tracked_and_reported():
    drive, lever = outdoor_drive(1, 100.0, RTK, outages=(), multipath=(), rate=4), 0.6 + 1.5j
    truth = drive.truth[::25]
    antenna = truth[:, 1] + 1j * truth[:, 2] + lever * np.exp(1j * truth[:, 3])
    rows = np.column_stack((truth[:, 0], antenna.real, antenna.imag))
    fixes = [LocalFix(*row, None, (0.02,) * 3) for row in rows[::2].tolist()]
    fused = fuse(fixes + only(drive, Wheels, Gyro), FusionSettings(), smooths=False)
    assert fused.filtered.score(rows).rmse < 0.1 and not fused.fixes[:, 3].any()
    learnt = fused.health["gnss"].calibration
    assert (learnt["antenna_x"], learnt["antenna_y"]) == pytest.approx((0.6, 1.5), abs=0.1)
    assert "fusion.antenna=[0." in fused.health["gnss"].advice


def test_a_bias_learnt_at_a_stop_moves_nothing():
    readings, random = [], np.random.default_rng(0)
    for stamp in np.arange(0, 70, 0.25).tolist():
        readings += [Wheels(stamp, 1.0 * (stamp < 60)), Gyro(stamp, random.normal(0.01, 1e-3))]
    fused = fuse(readings, FusionSettings(), smooths=False)
    track = fused.filtered
    assert fused.health["gyro"].calibration["bias"] == pytest.approx(0.01, abs=1e-3)
    assert np.hypot(*np.diff(track.positions, axis=0).T).max() < 0.26
    assert np.ptp(track.positions[241:], axis=0).max() < 0.01 > abs(np.diff(track.yaws)).max()
    assert track.score(np.array([[69.0, 60.0, 0.0], [70.0, 60.0, 0.0]])).inside_95 == 1


def test_precise_fixes_overrule_slipping_wheels_within_seconds():
    drive = outdoor_drive(1, 60.0, RTK, outages=(), multipath=(), rate=5)
    readings = [
        replace(r, speed=r.speed + 1.5)
        if type(r) is Wheels and 40 < r.stamp - START_STAMP < 42
        else r
        for r in drive.measurements
    ]
    track = fuse(readings, AT_DATUM, smooths=False).filtered
    assert np.hypot(*track.errors(drive.truth)[track.stamps > START_STAMP + 47].T).max() < 0.3
