"""Wheels, mounts and clocks of bags that are set up in unusual or mistaken ways."""

from dataclasses import replace

import numpy as np
import pytest
from support import bags
from support.mistakes import mount

from localization_nodes.depth.calibrated_size import calibrated_size
from localization_nodes.errors import InputError
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import Pose
from localization_nodes.recordings.open import open_recording
from localization_nodes.settings.recording import RecordingSettings

MAKE, START, COUNT = bags.Messages(), bags.START, 20


def driven(index):
    return Pose.from_euler((0.1 * index, 0, 0), 0, 0, 0)


def camera(prefix="", stamp=lambda index: START + index / 10, lens=bags.CAMERA):
    for index in range(COUNT):
        yield prefix + bags.INFO, START + index / 10, MAKE.info(stamp(index), lens)
        yield prefix + bags.DEPTH, START + index / 10, MAKE.image(stamp(index), bags.millimetres())


def each_frame(topic, message):
    return [(topic, START + k / 10, message(START + k / 10, k)) for k in range(COUNT)]


def static(topic="/tf_static", pose=None):
    return [(topic, START, MAKE.transforms(START, ("base_link", bags.OPTICAL, pose or mount())))]


def wheels(topic="/odom", sign=1):
    return each_frame(topic, lambda time, k: MAKE.odometry(time, driven(sign * k)))


def read(tmp_path, *streams, **settings):
    path = tmp_path / "bag"
    if not path.exists():
        MAKE.write(path, sorted((r for each in streams for r in each), key=lambda r: r[1]))
    with open_recording(path, RecordingSettings(**settings)) as recording:
        return recording.mount, list(recording.captures())


def distances(captures):
    return [capture.wheels.pose.translation[0] for capture in captures]


def test_wheels_that_are_only_in_tf(tmp_path):
    links = each_frame("/tf", lambda t, k: MAKE.transforms(t, ("odom", "base_link", driven(k))))
    captures = read(tmp_path, static(), links, camera())[1]
    np.testing.assert_allclose(distances(captures), 0.1 * np.arange(COUNT), atol=1e-9)
    assert {each.wheels for each in read(tmp_path, odometry_topic="none")[1]} == {None}


def test_a_panning_camera_has_the_mount_of_its_stamp(tmp_path):
    def joint(time, index):
        return MAKE.transforms(time + 0.05, ("base_link", bags.OPTICAL, mount(yaw=2 * index + 1)))

    captures = read(tmp_path, each_frame("/tf", joint), wheels(), camera())[1]
    for index, capture in list(enumerate(captures))[1:]:
        assert np.abs(capture.mount.local(mount(yaw=2 * index))).max() < 1e-5


def test_another_robots_tf_and_wheels_are_left_out(tmp_path):
    other = static("/two/tf_static", mount(yaw=180)) + wheels("/two/wheel/odom", -1)
    found, captures = read(
        tmp_path, static("/one/tf_static"), other, wheels("/one/odom"), camera("/one")
    )
    assert np.abs(found.local(mount())).max() < 1e-9
    assert distances(captures)[-1] == pytest.approx(1.9)


def test_stamps_that_leap_are_paired_as_they_arrived(tmp_path, caplog):
    leaping = camera(stamp=lambda index: START + index / 10 + 0.7 * (8 <= index < 13))
    captures = read(tmp_path, static(), wheels(), leaping)[1]
    np.testing.assert_allclose(distances(captures[:-1]), 0.1 * np.arange(COUNT - 1), atol=1e-4)
    assert caplog.text.count("the camera's clock is leaping: its stamps leapt 0.7 s ahead") == 1


def test_the_matrix_of_another_resolution_is_rescaled(tmp_path, caplog):
    stated = replace(bags.CAMERA.resized(64, 48), width=32, height=24)
    found = read(tmp_path, camera(lens=stated))[1][-1].camera
    np.testing.assert_allclose(found.matrix, bags.CAMERA.matrix)
    assert caplog.text.count("is that of a 64x48 image, but it states 32x24") == 1


@pytest.mark.parametrize("size", [(480, 360), (256, 192), (213, 160)])
def test_so_is_that_of_a_size_that_is_no_power_of_two_away(size):
    lens = Camera(320, 240, 262.0, 262.0, 161.0, 118.0)
    assert calibrated_size(lens) == (320, 240)
    assert calibrated_size(replace(lens.resized(*size), width=320, height=240)) == size


def test_that_of_another_aspect_ratio_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"848x480 image.*different fields of view.*--camera"):
        read(tmp_path, camera(lens=Camera(640, 480, 425.0, 425.0, 424.0, 240.0)))


def test_a_cropped_image_keeps_its_matrix(tmp_path, caplog):
    cropped = replace(bags.CAMERA, cy=3.0)
    assert read(tmp_path, camera(lens=cropped))[1][-1].camera.cy == 3.0 and not caplog.text
