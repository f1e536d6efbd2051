"""Whole drives, on a short loop with a coarse camera so that they are quick."""

import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.drives import captures_of
from benchmarks.flawed_rigs import SWITCHED_OFF, MeasuredRun, ate, height_range, measured
from localization_nodes.cli.main import main
from localization_nodes.formats.settings_file import read_settings
from localization_nodes.mapping.plane_association import PlaneAssociation
from localization_nodes.self_calibration import parameters as index
from localization_nodes.self_calibration.result import parameters_in
from localization_nodes.settings.schema import Settings
from localization_nodes.simulator.building import Building
from localization_nodes.simulator.drive import Pace
from localization_nodes.simulator.flaws import RigFlaws
from localization_nodes.simulator.rig import PIONEER
from localization_nodes.simulator.scenarios import building_drive, irregular_loop
from localization_nodes.stages.map_server import MapServer

RIG = PIONEER.but(size=(320, 240), rate=1.5)
FLAWS = RigFlaws.random(4)


def loop(rig, seconds=None):
    return building_drive(Building.generate(4, 28.0, 0), 4, rig, Pace(duration=seconds))


@pytest.fixture(scope="module")
def flawed():
    simulation = loop(RIG.but(flaws=FLAWS))
    return simulation.ground_truth(), *measured(simulation, Settings(), SWITCHED_OFF)


def test_the_flaws_are_learnt(flawed):
    learnt = flawed[1].last.calibration
    turn = (FLAWS.true_mount(RIG.mount) @ RIG.mount.inverse()).vector()[3:]
    assert learnt.parameters[index.OFFSET] == pytest.approx(FLAWS.inverse_depth_offset, abs=0.002)
    assert learnt.parameters[index.FOCAL_X] == pytest.approx(FLAWS.focal_errors[0], abs=0.005)
    assert learnt.parameters[index.MOUNT_ROLL : index.DELAY] == pytest.approx(turn, abs=0.009)
    assert learnt.parameters[index.DELAY] == pytest.approx(0.04, abs=0.015)
    assert learnt.parameters[index.READOUT] == pytest.approx(0.03, abs=0.012)
    assert learnt.parameters[index.COLOUR_OFFSET] == 0.0, "no colour, so it must not move"


def test_odometry_stays_accurate_level_and_honest(flawed):
    truth, on, off = flawed
    assert ate(on.odometry_poses(), truth) < 0.05 < 0.15 < ate(off.odometry_poses(), truth)
    assert height_range(on.odometry_poses(), truth) < 0.03
    assert off.share_inside(truth) < 0.5 < 0.9 < on.share_inside(truth)


def test_the_map_is_recomputed_level_and_keeps_its_calibration(flawed):
    truth, on, off = flawed
    poses = on.final_poses()
    assert ate(poses, truth) < 0.03
    assert height_range(poses, truth) < 0.04 < 0.2 < height_range(off.final_poses(), truth)
    assert np.abs(poses[0][1].translation[:2]).max() < 0.01
    start = poses[0][1] @ truth.at(poses[0][0]).inverse()
    turned = [abs((start @ truth.at(stamp)).local(pose)[5]) for stamp, pose in poses]
    assert np.degrees(np.median(turned)) < 0.4, "the first poses too have the mount's learnt yaw"
    kept = parameters_in(on.server.map.calibration)
    assert kept[index.OFFSET] == pytest.approx(FLAWS.inverse_depth_offset, abs=0.002)
    first, last = (on.server.map.view(node).camera for node in (0, len(on.server.map) - 1))
    assert first.fx == pytest.approx(last.fx, rel=0.002)
    assert first.fx != pytest.approx(RIG.camera.fx / 2, rel=0.005)


def test_the_planes_of_a_stored_map_are_found_again(flawed):
    place_map = flawed[1].server.map.snapshot()
    poses = place_map.node_poses.poses
    PlaneAssociation(place_map).update()
    assert (place_map.node_poses.poses == poses).all()
    planes = place_map.node_poses.planes
    on_ground = {each.node for each in planes.sightings if each.landmark in planes.grounds}
    assert len(on_ground) == len(place_map)
    assert set(planes.relations.values()) == {True, False}


def test_a_map_of_uncorrected_depth_still_localizes(flawed):
    off = flawed[2]
    mapped = dict(off.final_poses())
    assert off.server.map.calibration == ""
    run = MeasuredRun(Settings(), RIG.mount)
    run.server = MapServer(Settings().mapping, off.server.map, is_mapping=False, mount=RIG.mount)
    for capture in captures_of(loop(RIG.but(flaws=FLAWS), 30.0)):
        run.add(capture)
    assert run.chain.view.correction[index.OFFSET] != 0.0
    gaps = [(mapped[e.stamp].inverse() @ e.pose.mean).distance for e in run.in_map if e.pose]
    assert all(each.pose for each in run.in_map[-20:])
    assert max(gaps) < 0.15


def test_a_good_rig_is_left_nearly_as_stated():
    simulation = loop(RIG, 30.0)
    (on,) = measured(simulation, Settings(), is_mapping=False)
    assert ate(on.odometry_poses(), simulation.ground_truth()) < 0.02
    assert abs(on.last.calibration.parameters[index.OFFSET]) < 5e-4


def test_a_ramp_a_curve_and_corners_of_80_degrees_are_followed():
    simulation = irregular_loop(4, RIG.but(flaws=FLAWS), Pace(duration=85.0), ramp_rise=0.3)
    truth, (run,) = simulation.ground_truth(), measured(simulation, Settings())
    assert np.ptp(truth.positions[:, 2]) > 0.29
    for poses in (run.odometry_poses(), run.final_poses()):
        assert ate(poses, truth) < 0.06
        turned = truth.at(poses[-1][0]).inverse() @ truth.at(poses[9][0])
        assert np.degrees((turned @ poses[9][1].inverse() @ poses[-1][1]).angle) < 1.0
        assert height_range(poses, truth) < 0.06


def test_without_a_mount_the_origin_stays_and_nothing_is_applied_at_first():
    simulation, runs = loop(RIG.but(flaws=FLAWS), 8.0), []
    for settings in (Settings(), SWITCHED_OFF):
        runs.append(MeasuredRun(settings, None, is_mapping=False))
        for capture in captures_of(simulation):
            runs[-1].add(replace(capture, wheels=None))
    on, off = ([pose.vector() for _, pose in run.odometry_poses()] for run in runs)
    assert np.array_equal(on[:3], off[:3])
    assert not on[0].any()
    true_length = np.linalg.norm(np.ptp(simulation.ground_truth().positions, axis=0))
    errors = [abs(np.linalg.norm(poses[-1][:3]) - true_length) for poses in (on, off)]
    assert errors[0] < 0.5 * errors[1]


def test_a_run_reports_its_calibration_and_the_next_one_takes_it(tmp_path):
    bag, first, second = (str(tmp_path / name) for name in ("bag", "first", "second"))
    drive = "--flaws 1 --duration 8 --rate 2 --depth-only --loop-only"
    assert main(["simulate", "-o", bag, *drive.split()]) == 0
    assert main(["run", bag, "-o", first]) == 0
    learnt = json.loads((tmp_path / "first/summary.json").read_text())["self_calibration"]
    written = read_settings(tmp_path / "first/calibration.yaml").self_calibration.rig
    assert written.inverse_depth_offset == learnt["rig"]["inverse_depth_offset"]
    assert written.inverse_depth_offset == pytest.approx(0.013, abs=0.004)
    assert "Offset of 1/z" in (tmp_path / "first/report.html").read_text()

    fixed = ["--config", f"{first}/calibration.yaml", "--set", "self_calibration.enabled=false"]
    assert main(["run", bag, "-o", second, *fixed]) == 0
    summary = json.loads((tmp_path / "second/summary.json").read_text())
    assert summary["self_calibration"] is None
    assert summary["accuracy"]["ate_m"]["rmse"] < 0.02
