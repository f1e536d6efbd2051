import json
import shutil
from functools import partial

import cv2
import numpy as np
import pytest

from localization_nodes.cli.main import main
from localization_nodes.evaluation.comparison import compare
from localization_nodes.formats.camera_file import write_camera
from localization_nodes.formats.tum import read_covariances, read_trajectory
from localization_nodes.pipeline.chain import StageChain
from localization_nodes.pipeline.history import RunHistory
from localization_nodes.simulator.bag import write_bag
from localization_nodes.simulator.drive import Pace
from localization_nodes.simulator.rig import PIONEER
from localization_nodes.simulator.scenarios import corridor_loop

FRAMES = 16


@pytest.fixture(scope="module")
def simulation():
    return corridor_loop(0, PIONEER.but(size=(320, 240), rate=5), Pace(duration=3))


@pytest.fixture(scope="module")
def bag(simulation, tmp_path_factory):
    folder = tmp_path_factory.mktemp("bag")
    write_bag(folder, simulation)
    return folder


@pytest.fixture
def folder(simulation, tmp_path):
    """Without truth, in millimetres, under a name that is also markup."""
    folder = tmp_path / "<b>walk"
    (folder / "depth").mkdir(parents=True)
    write_camera(folder / "camera.yaml", simulation.rig.camera)
    for frame, _, _ in simulation:
        millimetres = np.rint(1000 * frame.depth).astype(np.uint16)
        cv2.imwrite(str(folder / "depth" / f"{frame.stamp:.6f}.png"), millimetres)
    return folder


def run(source, output, *flags):
    return main(["run", str(source), "-o", str(output), *map(str, flags)])


def summary_of(output):
    return json.loads((output / "summary.json").read_text())


def test_a_bag_gives_the_base_s_trajectory_and_a_report(simulation, bag, tmp_path):
    assert run(bag, tmp_path) == 0
    summary, trajectory = summary_of(tmp_path), read_trajectory(tmp_path / "trajectory.tum")
    assert summary["frames"] == summary["tracked"] == len(trajectory) == FRAMES
    assert summary["frames_with_wheels"] == FRAMES - 1
    assert summary["timing_ms"].keys() >= {"ingest", "segmentation", "registration", "total"}
    error = compare(trajectory, simulation.ground_truth()).ate
    assert summary["accuracy"]["ate_m"]["rmse"] == pytest.approx(error, abs=1e-5)
    assert error < 0.02
    assert trajectory.positions[-1] == pytest.approx((1.5, 0, 0), abs=0.1)
    for name in ("pose_covariance.txt", "motion_covariance.txt"):
        stamps, covariances = read_covariances(tmp_path / name)
        assert np.array_equal(stamps, trajectory.stamps)
        assert np.linalg.eigvalsh(covariances[1:]).min() > 0
    page = (tmp_path / "report.html").read_text()
    assert page.count("<img") == 4
    assert "ATE of the wheels" in page


def test_the_saved_settings_repeat_a_run_without_truth(folder, tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    assert run(folder, first, "--depth-only", "--depth-scale", 1000) == 0
    camera = shutil.move(folder / "camera.yaml", tmp_path)
    assert run(folder, second, "--config", first / "settings.yaml", "--camera", camera) == 0
    for name in ("trajectory.tum", "pose_covariance.txt", "settings.yaml"):
        assert (first / name).read_bytes() == (second / name).read_bytes()
    assert summary_of(first)["accuracy"] is None
    page = (first / "report.html").read_text()
    assert "no ground truth" in page
    assert "&lt;b&gt;walk" in page


def test_blind_frames_get_a_pose_but_are_not_tracked(folder, tmp_path):
    for file in sorted(folder.glob("depth/*"))[8:10]:
        cv2.imwrite(str(file), np.zeros((240, 320), np.uint16))
    assert run(folder, tmp_path, "--depth-scale", 1000) == 0
    assert len(read_trajectory(tmp_path / "trajectory.tum")) == FRAMES
    assert summary_of(tmp_path)["tracked"] == FRAMES - 2


def test_a_damaged_image_fails_the_run_but_loses_no_other_frame(folder, tmp_path, capsys):
    damaged = sorted(folder.glob("depth/*"))[5]
    damaged.write_bytes(damaged.read_bytes()[:200])
    assert run(folder, tmp_path, "--depth-scale", 1000) == 1
    assert damaged.name in capsys.readouterr().err
    assert summary_of(tmp_path)["frames"] == FRAMES - 1
    assert "incomplete" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("done", [1, 6])
def test_ctrl_c_keeps_the_frames_so_far(bag, tmp_path, monkeypatch, done):
    process, allowed = StageChain.process, iter(range(done, -1, -1))

    def interrupted(*arguments):
        if not next(allowed):
            raise KeyboardInterrupt
        return process(*arguments)

    monkeypatch.setattr(StageChain, "process", interrupted)
    assert run(bag, tmp_path) == 130
    summary = summary_of(tmp_path)
    assert summary["frames"] == len(read_trajectory(tmp_path / "trajectory.tum")) == done
    assert summary["fault"] == "interrupted"
    assert (tmp_path / "report.html").is_file()


def test_a_run_that_cannot_start_leaves_earlier_results(folder, tmp_path, capsys):
    (tmp_path / "trajectory.tum").write_text("earlier")
    assert run(folder, tmp_path, "--depth-scale", 1) == 1
    message = capsys.readouterr().err
    assert str(folder) in message
    assert "--depth-scale" in message
    assert (tmp_path / "trajectory.tum").read_text() == "earlier"


def test_a_long_run_is_thinned_in_memory_but_not_on_disk(bag, tmp_path, monkeypatch):
    monkeypatch.setattr("localization_nodes.offline.run.RunHistory", partial(RunHistory, 5))
    assert run(bag, tmp_path) == 0
    summary = summary_of(tmp_path)
    assert summary["frames"] == len(read_trajectory(tmp_path / "trajectory.tum")) == FRAMES
    assert summary["sample_stride"] == summary["accuracy"]["poses_compared"] == 4
    assert summary["accuracy"]["share_inside_95"] is None


def test_evaluating_a_run_against_its_bag_repeats_its_summary(bag, tmp_path, capsys):
    assert run(bag, tmp_path) == 0
    assert main(["evaluate", str(tmp_path), str(bag), "-o", str(tmp_path)]) == 0
    evaluation = json.loads((tmp_path / "evaluation.json").read_text())
    accuracy = summary_of(tmp_path)["accuracy"]
    for name in ("poses_compared", "ate_m", "rpe_m", "rpe_deg", "share_inside_95"):
        assert evaluation[name] == pytest.approx(accuracy[name], abs=1e-5)
    assert "nearly straight" in capsys.readouterr().out


def test_the_demo_beats_the_wheels(tmp_path):
    assert main(["demo", "-o", str(tmp_path)]) == 0
    summary = summary_of(tmp_path)
    assert summary["accuracy"]["ate_m"]["rmse"] < 0.005 * summary["accuracy"]["distance_m"]
    assert summary["wheel_accuracy"]["ate_m"]["rmse"] > 1
    localized = summary_of(tmp_path / "second_drive")
    assert localized["tracked"] > 0.75 * localized["frames"]
    assert localized["accuracy"]["ate_m"]["max"] < 0.06
