from dataclasses import replace

import cv2
import numpy as np
import pytest

from localization_nodes.depth.capture import Capture
from localization_nodes.errors import InputError
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import Pose
from localization_nodes.settings.depth import DepthSettings
from localization_nodes.stages.depth_ingest import DepthIngest

CAMERA = Camera(160, 120, 130.0, 131.0, 76.0, 61.0)
NORMAL = np.array([0.4, -0.2, 1.0])


def pixels_of(camera):
    return np.mgrid[: camera.height, : camera.width][::-1].reshape(2, -1).T.astype(float)


def wall(camera, origin=(0, 0, 0)):
    """The depth of the plane `NORMAL . point = 2`, with rays from OpenCV."""
    lens = np.array(camera.distortion or [0.0] * 5)
    rays = cv2.undistortPoints(pixels_of(camera)[:, None], camera.matrix, lens).reshape(-1, 2)
    depth = (2 - NORMAL @ origin) / (rays @ NORMAL[:2] + NORMAL[2])
    return depth.reshape(camera.height, camera.width).astype(np.float32)


def ingest(capture, **settings):
    return DepthIngest(DepthSettings(**settings)).process(capture)


def worst_error(depth, truth):
    assert (depth > 0).mean() > 0.7
    return np.abs(depth - truth)[depth > 0].max()


@pytest.mark.parametrize(
    ("sensor", "kept"), [("kinect1", [7.0]), ("kinect2", [0.3, 7.0]), ("realsense", [0.2, 0.3])]
)
def test_each_profile_keeps_its_own_range(sensor, kept):
    depth = wall(CAMERA)
    depth[0, :8] = np.nan, np.inf, -1, 0.1, 0.2, 0.3, 7, 9
    frame = ingest(Capture(1.0, depth, CAMERA), sensor=sensor)
    row = frame.depth[0, :8]
    assert row[row != 0] == pytest.approx(kept)
    assert frame.sensor.name == sensor
    assert np.isnan(depth[0, 0])


def test_undistortion_makes_a_wall_flat():
    lens = replace(CAMERA, distortion=(0.25, -0.1, 0.002, 0.001, 0.0))
    frame = ingest(Capture(1.0, wall(lens), lens))
    assert frame.camera == CAMERA
    assert worst_error(frame.depth, wall(CAMERA)) < 0.02 < worst_error(wall(lens), wall(CAMERA)) / 4


def test_undistortion_invents_no_depth_at_an_edge():
    depth = np.full((120, 160), 1, np.float32)
    depth[:, 30:] = 3
    frame = ingest(Capture(1.0, depth, replace(CAMERA, distortion=(0.25, 0, 0, 0, 0))))
    assert set(np.unique(frame.depth)) <= {0, 1, 3}


def test_mirror_images_are_flipped_back():
    colour = np.random.default_rng(0).integers(256, size=(120, 160, 3), dtype=np.uint8)
    delivered = wall(CAMERA)[:, ::-1], replace(CAMERA, cx=159 - 76.0), colour[:, ::-1].copy()
    frame = ingest(Capture(1.0, *delivered), mirrored=True)
    assert frame.camera == CAMERA
    assert np.array_equal(frame.depth, wall(CAMERA))
    assert np.array_equal(frame.colour, colour)


@pytest.mark.parametrize("size", [(80, 60), (320, 240), (159, 119)])
def test_any_resolution_of_the_calibrated_view(size):
    depth, colour = wall(CAMERA.resized(*size)), np.zeros((480, 640, 3), np.uint8)
    frame = ingest(Capture(1.0, depth, CAMERA, colour))
    assert frame.camera == CAMERA.resized(*size)
    assert frame.colour.shape == (*depth.shape, 3)


def test_the_calibration_of_another_mode_is_refused():
    with pytest.raises(InputError, match="for 160x120 images, but this one is 160x90"):
        ingest(Capture(1.0, wall(CAMERA)[:90], CAMERA))


def beside(metres, depth, colour_camera):
    """The colour camera sits that far to the right."""
    colour = np.zeros((colour_camera.height, colour_camera.width, 3), np.uint8)
    offset = Pose.from_euler((-metres, 0, 0), 0, 0, 0)
    return Capture(1.0, depth, CAMERA, colour, 1.0, colour_camera, offset)


@pytest.mark.parametrize("zoom", [1, 4])
def test_registration_shows_the_wall_from_the_colour_camera(zoom):
    lens = Camera(160, 120, 150.0, 150.0, 80.0, 60.0).resized(160 * zoom, 120 * zoom)
    capture = beside(0.05, wall(CAMERA), lens)
    frame = ingest(capture)
    assert frame.depth.shape == frame.colour.shape[:2]
    assert frame.camera.width <= 160
    assert frame.depth.all()
    assert worst_error(frame.depth, wall(frame.camera, (0.05, 0, 0))) < 0.015
    assert ingest(capture, depth_only=True).camera == CAMERA


@pytest.mark.parametrize("side", [1, -1])
def test_the_near_surface_hides_the_far_one_and_leaves_a_shadow(side):
    depth = np.full((120, 160), 2.6, np.float32)
    depth[:, 60:100] = 1.0
    row = ingest(beside(0.1 * side, depth, CAMERA)).depth[60]
    assert np.flatnonzero(row == 1).tolist() == list(range(60 - 13 * side, 100 - 13 * side))
    assert (row[20:140] == 0).sum() == 13 - 5


@pytest.mark.parametrize(
    ("factor", "change"), [(1000, "larger"), (0.15, "smaller"), (1e-3, "smaller")]
)
def test_an_implausible_scale_is_named(factor, change):
    with pytest.raises(InputError, match=f"implausible depth scale.* {change} .*--depth-scale"):
        ingest(Capture(1.0, factor * wall(CAMERA), CAMERA))


def test_a_close_wall_later_on_is_no_fault():
    stage = DepthIngest(DepthSettings())
    stage.process(Capture(1.0, wall(CAMERA), CAMERA))
    assert stage.process(Capture(2.0, 0.17 * wall(CAMERA), CAMERA)).depth.any()


def test_all_invalid_frames_are_named_once_and_passed_on(caplog):
    stage, blank = DepthIngest(DepthSettings()), np.full((120, 160), np.nan, np.float32)
    for stamp in (1.0, 2.0):
        assert not stage.process(Capture(stamp, blank, CAMERA)).depth.any()
    assert caplog.text.count("has no valid pixel") == 1
    assert "at 1.000 s" in caplog.text


def test_colour_of_another_shape_is_left_out(caplog):
    frame = ingest(Capture(1.0, wall(CAMERA), CAMERA, np.zeros((720, 1280, 3), np.uint8)))
    assert frame.colour is None
    assert "1280x720 images have another shape" in caplog.text
