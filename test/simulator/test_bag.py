import numpy as np
import pytest
from rosbags.highlevel import AnyReader
from rosbags.interfaces import QosDurability

from localization_nodes.cli.main import main
from localization_nodes.errors import InputError
from localization_nodes.formats.tum import read_trajectory
from localization_nodes.recordings.open import open_recording
from localization_nodes.settings.recording import RecordingSettings
from localization_nodes.simulator.bag import write_bag
from localization_nodes.simulator.drive import Pace
from localization_nodes.simulator.rig import PIONEER
from localization_nodes.simulator.scenarios import corridor_loop

SHORT = ["--duration", "1", "--resolution", "64x48"]


@pytest.fixture(scope="module")
def simulation():
    return corridor_loop(0, PIONEER.but(size=(64, 48), rate=3, colour=True), Pace(duration=3))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_bag_reads_back_as_it_was_simulated(simulation, tmp_path):
    write_bag(tmp_path, simulation)
    with open_recording(tmp_path, RecordingSettings()) as recording:
        captures, truth = list(recording.captures()), recording.ground_truth()
    np.testing.assert_allclose(recording.mount.matrix(), simulation.mount.matrix(), atol=1e-9)
    beside = read_trajectory(tmp_path / "groundtruth.txt")
    for capture, (frame, wheels, pose) in zip(captures, simulation, strict=True):
        assert capture.stamp == pytest.approx(frame.stamp, abs=1e-6)
        assert capture.camera.undistorted() == frame.camera
        assert np.array_equal(capture.colour, frame.colour)
        np.testing.assert_allclose(capture.depth, frame.depth, atol=1e-6)
        np.testing.assert_allclose(capture.wheels.pose.matrix(), wheels.pose.matrix(), atol=1e-6)
        for trajectory in (truth, beside):
            np.testing.assert_allclose(
                trajectory.at(frame.stamp).matrix(), pose.matrix(), atol=1e-6
            )


def test_another_reader_finds_the_drivers_topics(simulation, tmp_path):
    write_bag(tmp_path, simulation)
    with AnyReader([tmp_path]) as reader:
        links = {link.topic: link for link in reader.connections}
        rows = reader.messages([links["/odom"]])
        odometry = [reader.deserialize(data, link.msgtype) for link, _, data in rows]
    camera = {f"/camera/{a}/{b}" for a in ("depth", "rgb") for b in ("image_raw", "camera_info")}
    assert set(links) == {*camera, "/odom", "/tf", "/tf_static", "/ground_truth"}
    (latched,) = links["/tf_static"].ext.offered_qos_profiles
    assert latched.durability == QosDurability.TRANSIENT_LOCAL
    assert len(odometry) > 10 * 3
    assert np.mean([one.twist.twist.linear.x for one in odometry]) == pytest.approx(0.5, abs=0.03)


def test_an_interrupted_simulation_leaves_the_earlier_bag(simulation, tmp_path):
    def broken_off():
        yield simulation[0]
        raise KeyboardInterrupt

    write_bag(tmp_path, simulation)
    before = contents(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        write_bag(tmp_path, simulation, broken_off())
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["metadata.yaml", "drive_0.db3", "groundtruth.txt"])
def test_another_recording_is_never_replaced(simulation, tmp_path, name):
    (tmp_path / name).write_bytes(b"mine")
    with pytest.raises(InputError, match="another recording"):
        write_bag(tmp_path, simulation)
    assert contents(tmp_path) == {name: b"mine"}


def test_the_command_repeats_itself_and_its_flags_change_the_drive(tmp_path):
    def simulate(*words):
        assert main(["simulate", *words, *SHORT, "-o", str(tmp_path)]) == 0
        return contents(tmp_path)

    first = simulate()
    assert simulate("building") == first
    for flags in (["--seed", "1"], ["--second-drive"], ["--kidnap-at", "0.5"], ["--rate", "2"]):
        assert simulate(*flags)["groundtruth.txt"] != first["groundtruth.txt"]
    assert b"/rgb/" not in simulate("--depth-only")["metadata.yaml"]


@pytest.mark.parametrize("flags", ["--rate 0", "--rate nan", "--seed -1", "--resolution 640"])
def test_bad_flags_are_named(flags, tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(["simulate", *flags.split(), "-o", str(tmp_path)])
    assert f"argument {flags.split()[0]}" in capsys.readouterr().err
