import json

import numpy as np
import pytest

from localization_nodes.cli.main import main
from localization_nodes.formats.tum import covariance_writer, read_trajectory, write_trajectory
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.trajectory import Trajectory


def write_circle(path, stamps, radius=1.0, height=0.0):
    poses = [
        (t, Pose.from_euler((radius * np.cos(t), radius * np.sin(t), height), 0, 0, t))
        for t in stamps
    ]
    write_trajectory(path, Trajectory.from_poses(poses))
    return path


@pytest.fixture
def truth(tmp_path):
    return write_circle(tmp_path / "walk" / "groundtruth.txt", np.arange(628) / 100)


def evaluate(estimate, truth, *flags):
    output = truth.parent / "evaluation"
    assert main(["evaluate", str(estimate), str(truth), "-o", str(output), *flags]) == 0
    assert "<svg" in (output / "evaluation.html").read_text()
    return json.loads((output / "evaluation.json").read_text())


def test_a_wider_and_higher_circle_has_known_errors(truth, tmp_path, capsys):
    estimate = write_circle(tmp_path / "wide.tum", np.arange(157) / 25, radius=1.3, height=0.4)
    aligned = evaluate(estimate, truth)
    assert "30.00" in capsys.readouterr().out
    assert aligned["ate_m"]["rmse"] == pytest.approx(0.3, abs=1e-4)
    assert aligned["rpe_m"]["rmse"] == pytest.approx(0.3 / 25, abs=1e-4)
    assert aligned["share_tracked"] > 0.99
    assert evaluate(estimate, truth, "--no-align")["ate_m"]["rmse"] == pytest.approx(0.5, abs=1e-4)


def test_a_scalar_part_that_comes_first_unannounced_is_named(truth, tmp_path, caplog):
    rows, swapped = np.loadtxt(truth), tmp_path / "walk" / "swapped.txt"
    np.savetxt(swapped, rows[:, [0, 1, 2, 3, 7, 4, 5, 6]])
    evaluate(swapped, truth)
    assert "swapped.txt: its quaternions seem to have w first" in caplog.text
    assert "--truth-columns" not in caplog.text
    caplog.clear()
    fixed = evaluate(truth, swapped, "--truth-columns", "time,x,y,z,qw,qx,qy,qz")
    assert fixed["ate_deg"]["max"] < 1e-3 and not caplog.text


def test_the_share_tracked_counts_missing_poses_and_lost_frames(truth, tmp_path):
    estimate = write_circle(tmp_path / "run" / "trajectory.tum", np.arange(32) / 10)
    assert evaluate(estimate, truth)["share_tracked"] == pytest.approx(0.5, abs=0.01)
    (truth.parent / "depth.txt").write_text("".join(f"{i / 10} {i}.png\n" for i in range(64)))
    assert evaluate(estimate, truth.parent)["share_tracked"] == 0.5
    (estimate.parent / "summary.json").write_text('{"frames": 32, "tracked": 16}')
    assert evaluate(estimate.parent, truth.parent)["share_tracked"] == 0.25


def test_trajectories_of_different_times_are_refused_with_their_spans(truth, tmp_path, capsys):
    estimate = write_circle(tmp_path / "late.tum", [100, 101])
    assert main(["evaluate", str(estimate), str(truth)]) == 1
    assert "100.000 to 101.000 s" in capsys.readouterr().err


def test_poses_without_times_are_paired_row_by_row(truth, tmp_path, capsys):
    rows = np.array([pose.matrix()[:3].ravel() for _, pose in read_trajectory(truth)])
    rows[:, 11] += 0.25
    np.savetxt(tmp_path / "00.txt", rows)
    result = evaluate(tmp_path / "00.txt", truth, "--no-align")
    assert (result["poses_compared"], result["ate_m"]["max"]) == (628, 0.25)
    np.savetxt(tmp_path / "00.txt", rows[:100])
    assert main(["evaluate", str(tmp_path / "00.txt"), str(truth)]) == 1
    assert "100 poses" in capsys.readouterr().err


def test_a_flag_names_the_columns(truth, tmp_path):
    np.savetxt(tmp_path / "w.txt", np.loadtxt(truth)[:, [0, 1, 2, 3, 7, 4, 5, 6]])
    result = evaluate(tmp_path / "w.txt", truth, "--columns", "t,x,y,z,qw,qx,qy,qz")
    assert result["ate_deg"]["max"] < 1e-3


def test_blocks_change_no_measure(truth, tmp_path, monkeypatch):
    chance, stamps = np.random.default_rng(0), np.arange(-20, 150) / 25
    poses = (
        (t, Pose.from_euler(chance.normal((np.cos(t), np.sin(t), 0), 0.01), 0, 0, t))
        for t in stamps
    )
    write_trajectory(tmp_path / "trajectory.tum", Trajectory.from_poses(poses))
    with covariance_writer(tmp_path / "motion_covariance.txt") as write:
        for stamp in stamps:
            write(stamp, np.eye(6) * chance.choice([1e-8, 1.0]))
    whole = evaluate(tmp_path, truth)
    assert 0.3 < whole["share_inside_95"] < 0.7
    for module in ("evaluation.association", "evaluation.comparison", "offline.evaluate"):
        monkeypatch.setattr(f"localization_nodes.{module}.BLOCK_POSES", 7)
    assert evaluate(tmp_path, truth) == whole
