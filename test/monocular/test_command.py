import json

import numpy as np
import pytest

from localization_nodes.cli.main import main
from localization_nodes.evaluation.comparison import compare
from localization_nodes.formats.tum import read_covariances, read_trajectory
from localization_nodes.simulator.bag import write_bag
from localization_nodes.simulator.drive import Pace
from localization_nodes.simulator.rig import PIONEER
from localization_nodes.simulator.scenarios import corridor_loop


def test_a_bag_gives_a_better_track_than_its_wheels(tmp_path):
    simulation = corridor_loop(
        0, PIONEER.but(size=(240, 180), rate=4.0, colour=True), Pace(duration=30)
    )
    write_bag(tmp_path / "bag", simulation)
    assert main(["monocular", str(tmp_path / "bag"), "-o", str(tmp_path)]) == 0
    truth = simulation.ground_truth()
    ours, wheels = read_trajectory(tmp_path / "trajectory.tum"), simulation.wheel_odometry()
    assert len(ours) == len(simulation)
    assert compare(ours, truth).ate < 0.6 * compare(wheels, truth).ate
    assert json.loads((tmp_path / "summary.json").read_text())["landmarks"] > 50

    output = tmp_path / "textbook"
    assert (
        main(["monocular", str(tmp_path / "bag"), "--filter", "textbook", "-o", str(output)]) == 0
    )
    assert json.loads((output / "summary.json").read_text())["tracked"] > len(simulation) / 2
    end, stated = (
        read_trajectory(output / "trajectory.tum").positions[-1],
        read_covariances(output / "pose_covariance.txt")[1][-1],
    )
    error = np.linalg.norm(end - (truth.pose(0).inverse() @ truth.pose(-1)).translation)
    assert compare(ours, truth).ate < error < 3 * np.sqrt(np.trace(stated[:3, :3]))


@pytest.fixture
def tables(tmp_path):
    times, points = np.arange(0.0, 20.0, 0.2), np.array([6 + 2j, 7 - 2j, 8 + 1j])
    rows = [
        f"{t},{i},{np.angle(p - 0.2 * t, deg=True)}" for t in times for i, p in enumerate(points)
    ]
    (tmp_path / "bearings.csv").write_text("\n".join(["time,id,bearing (deg)", *rows]))
    (tmp_path / "wheels.csv").write_text("time,speed,yaw_rate\n0,0.2,0\n20,0.2,0\n")
    return ["monocular", str(tmp_path / "bearings.csv"), "-o", str(tmp_path)], points


def test_tables_of_bearings_and_speeds(tmp_path, tables):
    command, points = tables
    assert main([*command, "--odometry", str(tmp_path / "wheels.csv")]) == 0
    rows = np.loadtxt(tmp_path / "landmarks.csv", delimiter=",", skiprows=1)
    assert rows[:, 0].tolist() == [0, 1], "the third is too far ahead to have a distance"
    errors = np.abs(rows[:, 1] + 1j * rows[:, 2] - points[:2])
    assert (errors < 2 * np.hypot(rows[:, 4], rows[:, 5])).all()
    assert errors.max() < 0.5


def test_the_textbook_filter_refuses_level_bearings(tmp_path, tables, capsys):
    wheels = ["--odometry", str(tmp_path / "wheels.csv")]
    assert main([*tables[0], *wheels, "--filter", "textbook"]) == 1
    assert "heights" in capsys.readouterr().err


def test_missing_wheels_and_another_clock_are_explained(tmp_path, tables, capsys):
    assert main(tables[0]) == 1
    assert "--odometry" in capsys.readouterr().err
    (tmp_path / "wheels.csv").write_text("time,speed,yaw_rate\n100,0.2,0\n120,0.2,0\n")
    assert main([*tables[0], "--odometry", str(tmp_path / "wheels.csv")]) == 1
    assert "one clock" in capsys.readouterr().err
