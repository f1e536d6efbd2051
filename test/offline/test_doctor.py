import json

import numpy as np
import pytest
from support import bags

from localization_nodes.cli.main import main
from localization_nodes.geometry.pose import Pose
from localization_nodes.simulator.bag import write_bag
from localization_nodes.simulator.drive import Pace
from localization_nodes.simulator.rig import PIONEER
from localization_nodes.simulator.scenarios import corridor_loop

MAKE, START = bags.Messages(), bags.START


@pytest.fixture
def doctor(capsys):
    """The exit status, the problems, and all that was printed."""

    def run(*arguments):
        status = main(["doctor", *map(str, arguments)])
        out, error = capsys.readouterr()
        return status, [line for line in out.splitlines() if line.startswith("- ")], out + error

    return run


def test_a_sound_bag_passes_and_a_wrong_mount_does_not(doctor, tmp_path):
    rig = PIONEER.but(size=(160, 120), rate=2.0, colour=True)
    write_bag(tmp_path, corridor_loop(rig=rig, pace=Pace(duration=6.0)))
    status, problems, text = doctor(tmp_path)
    assert (status, problems) == (0, [])
    assert f"depth: {bags.DEPTH}, 13 messages at 2.0 Hz" in text
    assert "mount: fits the floor" in text

    status, (problem,), _ = doctor(tmp_path, "--set", "recording.camera_mount=[0.1,0,1,0,0,0]")
    assert status == 1
    assert "mount is wrong" in problem
    assert "[0.1, 0, 1.2" in problem


def test_every_fault_of_a_bag_is_told_once_with_its_time(doctor, tmp_path):
    records, black = [], np.zeros((24, 32, 3), np.uint8)
    for index in range(200):
        time = START + index / 10
        if not (50 <= index < 90 or 150 <= index < 180):
            records += MAKE.depth_stream(1, index)
        records.append((bags.COLOUR, time, MAKE.image(time - 0.8, black, "rgb8")))
        records.append(("/odom", time, MAKE.odometry(5 + index / 10, Pose.identity())))
    records.append((bags.DEPTH, time, MAKE.image(time, black, "rgb8")))

    status, problems, _ = doctor(MAKE.write(tmp_path / "bag", records))

    def one(words):
        (problem,) = (problem for problem in problems if words in problem)
        return problem

    assert status == 1
    assert "for 4 s" in one(f"{bags.DEPTH} is silent")
    assert "from 7 to 9 s, the longest of 2 times" in one("is silent")
    assert "51 years behind" in one("/odom is on another clock")
    assert "behind" in one(f"{bags.COLOUR} is unsynchronized")
    assert f"from base_link to {bags.OPTICAL}" in one("mount is missing")
    assert "1 of 131 depth frames" in one("'rgb8' is not depth")


def test_a_bag_without_any_sensor_and_no_bag_at_all(doctor, tmp_path):
    path = MAKE.write(tmp_path / "bag", [(bags.INFO, START, MAKE.info(START))])
    status, (problem,), _ = doctor(path)
    assert status == 1
    assert "no depth image" in problem
    assert doctor(tmp_path / "nothing")[::2] == (
        1,
        f"localize: {tmp_path}/nothing: no such file or folder\n",
    )


def test_real_bags_without_a_camera(doctor, data):
    status, problems, text = doctor(data / "bags" / "robot_localization" / "test2.bag")
    # This Jackal's wheels spin: the gyro shows a fifth of the turns that they report.
    (problem,) = problems
    assert status == 1 and "odom: its turn rate contradicts the other sensors" in problem
    assert "IMU: /imu/data, 3061 messages at 50.0 Hz" in text


def test_a_receiver_in_satellite_time_is_named_once(doctor, data):
    (problem,) = doctor(data / "mistakes" / "outdoor" / "gps_time")[1]
    assert "gps/fix: its stamps are 18.0 s ahead" in problem


def test_run_its_report_and_the_doctor_name_a_mistake_alike(doctor, tmp_path, caplog):
    rig = PIONEER.but(size=(160, 120), rate=2.0)
    write_bag(tmp_path, corridor_loop(rig=rig, pace=Pace(duration=5.0)))
    wrong = "--set", "recording.camera_mount=[0.12,0,1.21,0,-0.349,0]"
    assert main(["run", str(tmp_path), "-o", str(tmp_path / "out"), *wrong]) == 0
    words = "the pitch has the wrong sign"
    assert caplog.text.count(words) == 1
    (warning,) = json.loads((tmp_path / "out/summary.json").read_text())["warnings"]
    assert words in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert doctor(tmp_path, *wrong)[:2] == (1, [f"- {warning}"])

    too_low = "--set", "recording.camera_mount=[0.12,0,0.6,0,0.349,0]"
    assert main(["run", str(tmp_path), "-o", str(tmp_path / "out"), *too_low]) == 0
    (warning,) = json.loads((tmp_path / "out/summary.json").read_text())["warnings"]
    assert "m too low" in warning and doctor(tmp_path, *too_low)[:2] == (1, [f"- {warning}"])
