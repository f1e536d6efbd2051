import json
import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.calibration import outdoor_drive
from localization_nodes.calibration.clock import calibrate_clock
from localization_nodes.calibration.frames import calibrate_frames
from localization_nodes.calibration.motion import CumulativeMotion
from localization_nodes.calibration.mount import MountFrame, calibrate_mount
from localization_nodes.calibration.odometer import scale_from_gnss
from localization_nodes.calibration.result import UndeterminedError
from localization_nodes.cli.main import main
from localization_nodes.formats.settings_file import read_settings
from localization_nodes.formats.tum import read_trajectory, write_trajectory
from localization_nodes.geometry.geodesy import Datum
from localization_nodes.geometry.pose import BODY_FROM_OPTICAL, Pose
from localization_nodes.monocular.dead_reckoning import dead_reckon
from localization_nodes.offline.fusion_inputs import read_files
from localization_nodes.recordings.open import open_recording
from localization_nodes.settings.schema import Settings
from localization_nodes.simulator.bag import write_bag
from localization_nodes.simulator.building import Building
from localization_nodes.simulator.drive import Pace
from localization_nodes.simulator.rig import PIONEER
from localization_nodes.simulator.scenarios import building_drive

TIMES = np.arange(0.0, 80.0, 0.1)
DATUM = Datum(45.5, 9.2, 120.0)


def heading(times):
    return 0.08 * times + 0.8 * np.sin(0.31 * times) + 0.3 * np.sin(1.13 * times)


def calibrated(tmp_path, *words):
    assert main(["calibrate", *map(str, words), "-o", str(tmp_path / "out")]) == 0
    quantities = json.loads((tmp_path / "out" / "calibration.json").read_text())["quantities"]
    return {n: q["value"] for n, q in quantities.items()}, read_settings(
        tmp_path / "out" / "settings.yaml"
    )


def table(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), "%.10f", ",", header=header, comments="")
    return path


def test_the_mount_of_a_simulated_robot_is_found_and_then_used(tmp_path):
    mount = Pose.from_euler((0.15, -0.06, 0.9), 0.04, 0.42, -0.07) @ BODY_FROM_OPTICAL
    rig = replace(PIONEER.but(size=(240, 180), rate=3.0), mount=mount)
    simulation = building_drive(Building.generate(1), 1, rig, Pace(duration=60.0))
    write_bag(tmp_path / "bag", simulation)
    _, settings = calibrated(
        tmp_path, "mount", tmp_path / "bag", "--set", "recording.wheel_scale=1.01"
    )
    with open_recording(tmp_path / "bag", settings.recording) as recording:
        error, last = mount.inverse() @ recording.mount, list(recording.captures())[-1]
    assert 0.0 < error.distance < 0.01 and math.degrees(error.angle) < 0.3
    assert last.wheels.pose.distance == pytest.approx(
        1.01 * simulation.wheels_at(last.stamp).pose.distance
    )


def mount_frames(mount, headings, planes=((0, 0, 1, 0.0), (0, 0, 1, -0.4), (-1, 0, 0, 3.0))):
    """With a floor, a table and a wall in view."""
    random, frames, last = np.random.default_rng(0), [], None
    seen = np.array(
        [[*(p[:3] @ mount.rotation), p[:3] @ mount.translation + p[3]] for p in np.array(planes)]
    )
    for stamp, base in dead_reckon(TIMES, headings, 0.4 * TIMES):
        step = ((last or base) @ mount).inverse() @ base @ mount
        frames.append(
            MountFrame(
                stamp, random.normal(seen, 0.002), step.retract(random.normal(0, 5e-4, 6)), base
            )
        )
        last = base
    return frames


def test_a_camera_that_hangs_upside_down_and_looks_back():
    mount = Pose.from_euler((-0.2, 0.1, 0.8), math.pi, 0.5, 3.0) @ BODY_FROM_OPTICAL
    numbers = calibrate_mount(mount_frames(mount, heading(TIMES))).settings[
        "recording.camera_mount"
    ]
    error = mount.inverse() @ Pose.from_euler(numbers[:3], *numbers[3:]) @ BODY_FROM_OPTICAL
    assert error.distance < 0.005 and error.angle < 0.003


@pytest.mark.parametrize("headings", [0.0 * TIMES, 0.2 * TIMES], ids=["straight", "circle"])
def test_a_drive_of_one_curvature_gives_only_the_floor(headings):
    frames = mount_frames(PIONEER.mount, headings)
    with pytest.raises(UndeterminedError, match="turns"):
        calibrate_mount(frames)
    result = calibrate_mount(frames, 0.1, (0.1, 0.0, 0.0))
    assert (result["z"].value, result["pitch"].value) == pytest.approx((1.11, 20.0), abs=0.03)
    assert result["x"].deviation is None


def test_no_floor_no_mount():
    with pytest.raises(UndeterminedError, match="floor"):
        calibrate_mount(mount_frames(PIONEER.mount, heading(TIMES), [(-1, 0, 0, 3.0)]))


def test_the_bench_figures_give_135_90_pulses_per_metre(tmp_path):
    runs = tmp_path / "runs.csv"
    runs.write_text("revolutions_per_second,speed\n3.03,780\n3.39,872\n5.24,1343\n6.68,1713\n")
    values, settings = calibrated(tmp_path, "odometer", runs, "--circumference", 1.89)
    assert round(values["pulses_per_metre"], 2) == 135.90
    assert settings.recording.wheel_scale == pytest.approx(1 / 135.9, rel=1e-4)


@pytest.mark.parametrize(("unit", "has_turns"), [(1.0, True), (1.0, False), (135.9, True)])
def test_the_wheel_scale_from_fixes_with_wild_ones(tmp_path, unit, has_turns):
    wheels, stamps, places, truth = outdoor_drive(0, 0.02, 300)
    places[40:45] += 15.0
    rates = [np.gradient(each, wheels.stamps) for each in (unit * wheels.travelled, wheels.turned)]
    odometry = table(
        tmp_path / "o.csv",
        "time,speed" + ",yaw_rate" * has_turns,
        wheels.stamps,
        *rates[: 1 + has_turns],
    )
    gnss = table(
        tmp_path / "g.csv", "time,latitude,longitude", stamps, *DATUM.to_geodetic(*places.T)
    )
    _, settings = calibrated(tmp_path, "odometer", "--gnss", gnss, "--odometry", odometry)
    assert settings.recording.wheel_scale == pytest.approx(truth / unit, rel=0.003)


def test_fusion_reads_its_files_as_calibrated(tmp_path):
    files = (
        [table(tmp_path / "g.csv", "time,latitude,longitude", [1, 2], [45, 45], [9, 9])],
        [table(tmp_path / "o.csv", "time,speed", [1, 2], [4, 4])],
        [table(tmp_path / "i.csv", "time,yaw_rate", [1, 2], [0, 0])],
    )
    rig = {"gnss_time_offset": 0.125, "wheel_time_offset": 0.25, "imu_time_offset": -0.5}
    readings = read_files(*files, Settings(recording={**rig, "wheel_scale": 0.5}))
    assert [each.stamp for each in readings] == [1.125, 2.125, 1.25, 2.25, 0.5, 1.5]
    assert readings[2].speed == 2.0


def test_a_short_or_foreign_drive_gives_no_scale():
    wheels, stamps, places, _ = outdoor_drive(0, 3.0, 60, 0.3)
    for fixes in (places, 0.0 * places, np.random.default_rng(0).normal(0, 20, places.shape)):
        with pytest.raises(UndeterminedError):
            scale_from_gnss(wheels, stamps, fixes)


def test_frames_and_lever_arm_become_settings_of_fusion(tmp_path):
    track, tie = (
        dead_reckon(TIMES, heading(TIMES), 0.6 * TIMES),
        Pose.from_euler((7, -3, 0), 0, 0, 2.0),
    )
    antenna = np.array([(tie @ pose).apply(np.array([0.4, -0.2, 1.0])) for _, pose in track])
    east, north, up = np.random.default_rng(0).normal(antenna[::10], 0.02).T
    east[30] += 8.0
    header = "time,latitude,longitude,altitude"
    gnss = table(tmp_path / "g.csv", header, TIMES[::10], *DATUM.to_geodetic(east, north), up + 120)
    write_trajectory(tmp_path / "visual.tum", track)
    known = ["--set", "fusion.datum=[45.5, 9.2, 120]", "--set", "fusion.antenna=[0, 0, 1]"]
    _, settings = calibrated(tmp_path, "frames", tmp_path / "visual.tum", "--gnss", gnss, *known)
    assert settings.fusion.antenna == pytest.approx((0.4, -0.2, 1.0), abs=0.02)
    assert settings.fusion.map_tie[:4] == pytest.approx((7, -3, 0, 2.0), abs=0.02)
    placed = read_trajectory(tmp_path / "out" / "trajectory.tum")
    assert placed.positions == pytest.approx(tie.apply(track.positions), abs=0.03)

    shrunk = replace(track, positions=track.positions / 3)
    assert calibrate_frames(shrunk, TIMES, antenna, with_scale=True).scale == pytest.approx(3.0)


def test_a_square_at_one_heading_fixes_the_frame_but_not_the_lever_arm():
    track = dead_reckon(TIMES, np.pi / 2 * (TIMES // 20), 0.15 * TIMES)
    track = replace(track, quaternions=np.tile((0.0, 0, 0, 1), (len(TIMES), 1)))
    with pytest.raises(UndeterminedError, match="heading"):
        calibrate_frames(track, TIMES, track.positions + 1.0)
    fit = calibrate_frames(track, TIMES, track.positions + 1.0, (0.3, 0.0, 0.0))
    assert fit.local_from_track.translation == pytest.approx((0.7, 1.0, 1.0))
    line = dead_reckon(TIMES, 0.0 * TIMES, TIMES)
    with pytest.raises(UndeterminedError, match="line"):
        calibrate_frames(line, TIMES, line.positions, (0.3, 0.0, 0.0))


@pytest.mark.parametrize("lag", [-0.7312, 0.0437])
def test_a_clock_offset_within_5_ms(tmp_path, lag):
    random, fast = np.random.default_rng(0), np.arange(0.0, 80.0, 0.02)
    track = dead_reckon(TIMES, random.normal(heading(TIMES), 0.001), 0.5 * TIMES)
    write_trajectory(tmp_path / "visual.tum", track)
    rates = random.normal(-1.03 * np.gradient(heading(fast), fast) + 0.01, 0.01)
    imu = table(tmp_path / "imu.csv", "time,yaw_rate", fast + lag, rates)
    words = ["clock", "--visual", tmp_path / "visual.tum", "--imu", imu]
    assert calibrated(tmp_path, *words)[1].recording.imu_time_offset == pytest.approx(
        -lag, abs=0.005
    )
    again = calibrated(tmp_path, *words, "--config", tmp_path / "out" / "settings.yaml")[1]
    assert again.recording.imu_time_offset == pytest.approx(-lag, abs=0.005)


@pytest.mark.parametrize(
    ("turned", "shift"),
    [
        (0.0 * TIMES, 0),
        (0.2 * TIMES, 0),
        (np.sin(4 * TIMES), 0),
        (heading(TIMES), 2.4),
        (heading(TIMES), 1e4),
    ],
    ids=["still", "steady", "periodic", "beyond reach", "another day"],
)
def test_motion_that_cannot_fix_an_offset_is_refused(turned, shift):
    random = np.random.default_rng(0)
    first, second = (
        CumulativeMotion(TIMES + s, random.normal(turned, 0.001), None) for s in (0.0, shift)
    )
    with pytest.raises(UndeterminedError):
        calibrate_clock(first, second)
