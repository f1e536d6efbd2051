import json
import math

import numpy as np
import pytest

from localization_nodes.cli.main import main
from localization_nodes.formats.datum_file import with_saved_datum
from localization_nodes.formats.sensor_files import read_gnss
from localization_nodes.offline.fusion_inputs import read_files
from localization_nodes.pipeline import fusion_run
from localization_nodes.settings.fusion import FusionSettings
from localization_nodes.settings.schema import Settings
from localization_nodes.simulator.bag import write_bag
from localization_nodes.simulator.drive import Pace
from localization_nodes.simulator.rig import PIONEER
from localization_nodes.simulator.scenarios import corridor_loop


def fuse(output, *arguments):
    assert main(["fuse", *map(str, arguments), "-o", str(output)]) == 0
    return json.loads((output / "summary.json").read_text())


def track(output, name="track"):
    return np.genfromtxt(output / f"{name}.csv", delimiter=",", names=True)


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outdoor")
    assert main(["simulate", "outdoor", "--rtk", "--duration", "40", "-o", str(folder)]) == 0
    return folder


@pytest.mark.parametrize(
    ("name", "limits", "goals"),
    [
        ("berlin", (3.0, 2.4), (4.5, 2.2)),
        # All fixes of this drive lie 4.3 m north on average, which no smoother can see.
        ("nclt_2013-01-10", (5.2, 5.0), (4.0, 5.0)),
        ("nclt_2013-02-23", (8.8, 6.5), (12.0, 10.0)),
        ("nclt_2013-04-05", (8.5, 7.1), (8.0, 6.5)),
    ],
)
def test_real_drives(data, tmp_path, name, limits, goals):
    """Filtered and smoothed RMSE. Beyond a limit it fails; a missed goal is a known shortfall."""
    files = (data / "drives" / name).glob("*.csv")
    flags = [word for f in files if "_" not in f.stem for word in (f"--{f.stem}", f)]
    summary = fuse(tmp_path, *flags)
    errors = np.array([summary["filtered"]["rmse"], summary["smoothed"]["rmse"]])
    assert (errors <= limits).all()
    assert summary["filtered"]["inside_95"] >= 0.9
    odometry = np.loadtxt(data / "drives" / name / "odometry.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(track(tmp_path)["time"], np.unique(odometry[:, 0]))
    if (errors > goals).any():
        pytest.xfail(f"a known limit: the RMSE is {errors.round(2)} m, where the goal is {goals}")


def test_very_noisy_fixes_are_improved_on_and_blame_no_wheels(data):
    folder = data / "drives" / "berlin"
    files = [folder / "gnss_single_point.csv"], [folder / "odometry.csv"], []
    fused = fusion_run.fuse(read_files(*files, Settings()), FusionSettings())
    truth = fusion_run.reference_rows(read_gnss(folder / "reference.csv"), fused.filtered.datum)
    assert fused.smoothed.score(truth).rmse < fused.filtered.score(truth).rmse < 34.5  # The fixes'.
    assert not any(health.warning for health in fused.health.values())


def test_the_husky_needs_only_its_imu_mount(data, tmp_path):
    mount = f"fusion.imu_mount=[0, -0.3, 0.52, {math.pi / 2}, 0, {-math.pi / 2}]"
    summary = fuse(tmp_path, data / "bags/robot_localization/test1.bag", "--set", mount)
    rows, fixes = track(tmp_path, "track_smoothed"), summary["sensors"]["fix"]
    assert math.dist((rows["east"][-1], rows["north"][-1]), (13.4, -1.4)) < 8  # The last fix.
    assert summary["sensors"]["husky_velocity_controller/odom"]["calibration"][
        "scale"
    ] == pytest.approx(1.0, abs=0.06)
    assert fixes["doubted"] < 0.05 * fixes["used"] and not fixes["recoveries"]


def test_a_bag_with_an_outage_cut_out(bag, tmp_path):
    whole = fuse(tmp_path / "whole", bag, "--reference", bag / "reference.csv")
    cut = fuse(tmp_path / "cut", bag, "--outage", "2:8")
    assert whole["smoothed"]["rmse"] < 0.3  # Less than the antenna's lever arm, which TF gives.
    assert whole["sensors"]["gps/fix"]["used"] - cut["sensors"]["gps/fix"]["used"] == 6
    assert whole["rows"] == cut["rows"] == len(read_gnss(tmp_path / "cut" / "track.gpx")) == 401
    assert "rejected" in (tmp_path / "cut" / "report.html").read_text()
    assert with_saved_datum(FusionSettings(), tmp_path / "cut" / "datum.yaml").datum


def test_a_bags_camera_carries_the_track_without_wheels(tmp_path):
    simulation = corridor_loop(0, PIONEER.but(size=(320, 240), rate=5), Pace(duration=3))
    write_bag(tmp_path / "bag", simulation)
    summary = fuse(tmp_path, tmp_path / "bag", "--set", "fusion.muted=[odom]")
    assert summary["sensors"]["camera"]["used"] == len(simulation) - 1
    assert not summary["sensors"]["odom"]["used"]
    first, last = (simulation.truth_at(simulation.stamps[index]) for index in (1, -1))
    end = track(tmp_path)[-1]
    assert math.dist((end["east"], end["north"]), (first.inverse() @ last).translation[:2]) < 0.05


def test_the_filtered_track_is_causal_and_repeatable(bag, tmp_path):
    lines = (bag / "reference.csv").read_text().splitlines()
    for name, count in (("a", 60), ("b", 60), ("short", 30)):
        (tmp_path / "fixes.csv").write_text("\n".join(lines[:count]))
        fuse(tmp_path / name, "--gnss", tmp_path / "fixes.csv")
    a, b, short = ((tmp_path / name / "track.csv").read_text() for name in ("a", "b", "short"))
    assert a == b and a.startswith(short) and a.startswith("time,latitude,longitude,")


def test_all_combinations_are_compared(bag, tmp_path):
    fixes = tmp_path / "fixes.csv"
    fixes.write_text("\n".join((bag / "reference.csv").read_text().splitlines()[::20]))
    summary = fuse(tmp_path, "--gnss", fixes, "--reference", bag / "reference.csv", "--compare")
    errors = [row["filtered"]["rmse"] for row in summary["comparison"]]
    assert len(errors) == 25 and errors == sorted(errors) and errors[-1] < 1.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "nothing to fuse"),
        (["missing.bag"], "no such file"),
        (["--gnss", "GNSS", "--filter", "kalman"], "'ekf'"),
        (["--gnss", "GNSS", "--compare"], "--reference"),
        (["--gnss", "GNSS", "--odometry", "WHEELS"], "one clock"),
        (["--gnss", "GNSS", "--set", "fusion.map_tie=[1,2,3,4]"], "fusion.datum"),
    ],
)
def test_mistakes_get_one_message(bag, tmp_path, capsys, arguments, message):
    (tmp_path / "wheels.csv").write_text("time,speed\n1,1\n2,1\n")
    files = {"GNSS": str(bag / "reference.csv"), "WHEELS": str(tmp_path / "wheels.csv")}
    assert main(["fuse", *(files.get(word, word) for word in arguments), "-o", str(tmp_path)]) == 1
    assert message in capsys.readouterr().err
