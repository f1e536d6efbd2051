import numpy as np
import pytest

from localization_nodes.calibration.camera import Lens, calibrate_camera
from localization_nodes.calibration.result import UndeterminedError
from localization_nodes.calibration.stereo import calibrate_stereo
from localization_nodes.cli.main import main
from localization_nodes.formats.camera_file import read_camera
from localization_nodes.formats.settings_file import read_settings
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import Pose
from localization_nodes.markers.target import Board
from localization_nodes.recordings.assembly import CaptureAssembler
from localization_nodes.recordings.rig import calibrated_camera

CORNERS = Board(9, 6, 0.04).corners
COLOUR = Camera(1920, 1080, 1062.0, 1061.0, 955.2, 535.1, (0.035, -0.026, -0.0008, 0.0012))
INFRARED = Camera(512, 424, 365.3, 365.5, 254.6, 205.3, (0.102, -0.234, -0.0006, 0.0022))
FISHEYE = Camera(800, 600, 260.0, 261.0, 405.0, 296.0, (0.03, -0.01), fisheye=True)
OFFSET = Pose.from_euler((0.0504, -0.002, 0.0028), -0.001, -0.003, -0.007)
BOARD = ["--board", "9x6", "--square", "0.025"]


def views(camera, tilt=0.5, swing=0.25, distance=0.6, offset=None, seed=0):
    random, noise, pixels = np.random.default_rng(0), np.random.default_rng(seed), []
    for _ in range(10):
        aim = Pose.from_euler((0, 0, 0), *random.uniform(-swing, swing, 2), 0.0)
        pose = aim @ Pose.from_euler((0, 0, distance), *random.uniform(-tilt, tilt, 3))
        points = ((offset or Pose.identity()) @ pose).apply(CORNERS - CORNERS.mean(axis=0))
        pixels.append(noise.normal(camera.project(points), 0.15))
    return np.array(pixels)


@pytest.mark.parametrize(
    ("camera", "how"), [(INFRARED, {}), (FISHEYE, {"swing": 0.7, "distance": 0.35})]
)
def test_a_known_camera_is_recovered_within_its_stated_deviations(camera, how):
    pixels = views(camera, **how)
    pixels[3, :20] += 4.0
    fit = calibrate_camera(CORNERS, pixels, Lens((camera.width, camera.height), camera.fisheye))
    assert 3 not in fit.used and len(fit.used) == 9
    truths = (camera.fx, camera.fy, camera.cx, camera.cy, *camera.distortion)
    for quantity, truth in zip(fit.calibration.quantities, truths, strict=True):
        assert abs(quantity.value - truth) < 3.5 * quantity.deviation
    assert fit.calibration["fx"].deviation < 0.005 * camera.fx


@pytest.mark.parametrize(
    "pixels", [views(INFRARED, 0.0, 0.0), views(INFRARED)[:2], views(INFRARED)[[0] * 6]]
)
def test_views_that_cannot_fix_the_focal_length_are_refused(pixels):
    with pytest.raises(UndeterminedError):
        calibrate_camera(CORNERS, pixels, Lens((512, 424)))


def test_stereo_recovers_a_kinect_and_refuses_mismatched_pairs():
    colour, infrared = views(COLOUR, offset=OFFSET, seed=1), views(INFRARED)
    infrared[2] = infrared[2, ::-1]
    lenses = Lens((1920, 1080)), Lens((512, 424))
    fit = calibrate_stereo(CORNERS, colour, infrared, lenses)
    error = OFFSET.inverse() @ fit.colour_from_infrared
    assert error.distance < 0.002 and error.angle < 0.005
    with pytest.raises(UndeterminedError, match="same order"):
        calibrate_stereo(CORNERS, colour, infrared[::-1], lenses)


def test_real_photographs_give_the_published_focal_length(data, tmp_path):
    folder = data / "calibration" / "opencv_chessboard"
    images = sorted(map(str, folder.glob("left*.jpg")))
    assert main(["calibrate", "camera", *images, *BOARD, "-o", str(tmp_path)]) == 0
    ours, published = (
        read_camera(tmp_path / "camera.yaml"),
        read_camera(folder / "left_intrinsics.yml"),
    )
    assert (ours.fx, ours.fy) == pytest.approx((published.fx, published.fy), rel=0.01)


def test_real_stereo_writes_settings_that_register_depth(data, tmp_path):
    folder = data / "calibration" / "opencv_chessboard"
    left, right = (sorted(map(str, folder.glob(f"{side}*.jpg")))[:7] for side in ("left", "right"))
    words = ["calibrate", "stereo", "--colour", *left, "--infrared", *right, *BOARD]
    assert main([*words, "-o", str(tmp_path)]) == 0
    settings = read_settings(tmp_path / "settings.yaml")
    assembler = CaptureAssembler(settings.depth, lambda *_: None)
    assembler.camera = calibrated_camera(settings.recording.depth_camera_file)
    assembler.colour_camera = calibrated_camera(settings.recording.colour_camera_file)
    assert assembler.camera == read_camera(tmp_path / "infrared.yaml") != assembler.colour_camera
    assembler.colour_frame = "colour"
    assert assembler._colour_view("infrared")[1].translation == pytest.approx(
        (0.083, 0, 0), abs=0.002
    )
    assert assembler._colour_view("colour")[1] is None


def test_a_square_in_millimetres_is_named_as_the_cause(capsys):
    words = ["calibrate", "stereo", "--colour", "a", "--infrared", "b", "--board", "9x6"]
    assert main([*words, "--square", "25"]) == 1
    assert "for 25 mm give 0.025" in capsys.readouterr().err
