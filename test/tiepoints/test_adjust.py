import json

import cv2
import numpy as np
import pytest

from localization_nodes.cli.main import main
from localization_nodes.formats.camera_file import write_camera
from localization_nodes.formats.position_track import PositionTrack, read_position_track
from localization_nodes.formats.tum import read_covariances, read_trajectory
from localization_nodes.geometry.geodesy import Datum
from localization_nodes.offline.adjust import position_priors
from localization_nodes.simulator.rig import GROUND_KINECT_2
from localization_nodes.simulator.scenarios import ground_lap

RATE, COUNT, DATUM = 2, 48, Datum(45.07, 7.68)


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    """A folder with images, the same as a video, and tracks with 2 m of noise."""
    folder = tmp_path_factory.mktemp("drive")
    lap = ground_lap(1, GROUND_KINECT_2.but(size=(320, 265), rate=RATE))
    video = cv2.VideoWriter(
        str(folder / "a.avi"), cv2.VideoWriter.fourcc(*"MJPG"), RATE, (320, 265)
    )
    truth = []
    for index in range(COUNT):
        frame, _, pose = lap[index]
        cv2.imwrite(str(folder / f"{frame.stamp:.3f}.jpg"), frame.colour)
        video.write(frame.colour)
        truth.append((pose @ lap.mount).translation)
    video.release()
    write_camera(folder / "camera.yaml", lap.rig.camera)
    stamps, rough = lap.stamps[:COUNT], truth + np.random.default_rng(0).normal(0, 2, (COUNT, 3))
    for name, header, columns in (
        ("local.csv", "time,x,y,z", rough.T),
        ("track.csv", "time,latitude,longitude", DATUM.to_geodetic(*rough.T[:2])),
    ):
        table = np.column_stack((stamps, *columns))
        np.savetxt(folder / name, table, "%.9f", ",", header=header, comments="")
    return folder, stamps, np.array(truth), rough


def rms(errors):
    return np.sqrt(np.square(errors).sum(axis=1).mean())


def test_a_folder_at_least_halves_the_error_of_its_priors(drive, tmp_path):
    folder, stamps, truth, rough = drive
    assert not main(["adjust", str(folder), "--track", f"{folder}/local.csv", "-o", str(tmp_path)])
    result = read_trajectory(tmp_path / "trajectory.tum")
    error = rms(result.positions - truth[np.searchsorted(stamps, result.stamps - 1e-3)])
    assert error < 0.5 * rms(rough - truth)
    covariances = read_covariances(tmp_path / "pose_covariance.txt")[1]
    assert 0.4 < error / np.sqrt(np.einsum("nii->n", covariances[:, :3, :3]).mean()) < 2
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["adjusted"] == summary["selected"] == len(result) > 15
    assert summary["residual_pixels"] < 0.5


def test_a_video_improves_a_geodetic_track(drive, tmp_path):
    folder, stamps, truth, rough = drive
    words = ["adjust", f"{folder}/a.avi", "--track", f"{folder}/track.csv", "-o"]
    assert not main([*words, str(tmp_path)])
    time, *place = np.loadtxt(
        tmp_path / "track.csv", delimiter=",", skiprows=1, usecols=(0, 1, 2)
    ).T
    rows = np.searchsorted(stamps, time - 1e-3)
    assert stamps[rows] == pytest.approx(time, abs=1e-3)
    errors = np.column_stack(DATUM.to_local(*place)) - truth[rows, :2]
    assert rms(errors) < 0.5 * rms((rough - truth)[:, :2])


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (["--start", "5"], "--start"),
        (["--deviation", "0"], "--deviation"),
        (["--track", "{}/camera.yaml"], "latitude, longitude, or time, x, y"),
        (["-o", "{}"], "would overwrite"),
    ],
)
def test_bad_input_is_explained(drive, tmp_path, capsys, extra, message):
    folder = drive[0]
    words = ["adjust", str(folder), "--track", f"{folder}/track.csv", "-o", str(tmp_path)]
    assert main(words + [word.format(folder) for word in extra]) == 1
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.txt", "# timestamp tx ty tz qx qy qz qw\n1 0 0 0 0 0 0 1\n2 3 4 5 0 0 0 1\n"),
        ("a.txt", "# time x y z\n1 0 0 0\n2 3 4 5\n"),
        ("a.csv", "A drive\nTimestamp;East;North;Up\n2;3,0;4;5\n1;0;0;0\n"),
    ],
)
def test_a_local_track_in_any_form(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    assert read_position_track(tmp_path / name).positions.tolist() == [[0, 0, 0], [3, 4, 5]]


def test_priors_loosen_in_a_gap_and_when_images_share_a_fix():
    track = PositionTrack(np.array([0.0, 1, 2, 22]), np.outer([0, 1, 2, 22], (1, 0, np.nan)))
    positions, deviations = position_priors(track, np.array([0, 0.9, 1, 1.1, 1.2, 13]), 2.0)
    assert positions[:, 0] == pytest.approx([0, 0.9, 1, 1.1, 1.2, 13])
    assert deviations[:5, 0] == pytest.approx([2, 4, 4, 4, 4], abs=0.01)
    assert deviations[5, 0] > 20
    assert deviations[0, 2] > 10
