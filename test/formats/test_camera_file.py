from dataclasses import replace

import cv2
import numpy as np
import pytest
from support.bags import Messages

from localization_nodes.errors import InputError
from localization_nodes.formats.camera_file import read_camera, write_camera
from localization_nodes.geometry.camera import Camera
from localization_nodes.recordings.messages import camera_from_info

LENS = Camera(640, 480, 520.5, 521.0, 318.0, 242.0, (0.2, -0.5, 1e-5, 0.002, 0.3))


@pytest.mark.parametrize(
    "camera", [LENS, LENS.undistorted(), replace(LENS, distortion=(0.1,) * 4, fisheye=True)]
)
def test_round_trip(tmp_path, camera):
    write_camera(tmp_path / "camera.yaml", camera)
    assert read_camera(tmp_path / "camera.yaml") == camera


def test_opencvs_own_file_takes_the_images_size(tmp_path):
    file = cv2.FileStorage(str(tmp_path / "left.yml"), cv2.FILE_STORAGE_WRITE)
    file.write("camera_matrix", LENS.matrix)
    file.write("distortion_coefficients", np.array([LENS.distortion]))
    file.release()
    assert read_camera(tmp_path / "left.yml", (640, 480)) == LENS
    with pytest.raises(InputError, match="no image_width"):
        read_camera(tmp_path / "left.yml")


def test_camera_info_raw_rectified_and_binned():
    info = Messages().info(1, LENS)
    info.p[0] = 500
    assert camera_from_info(info) == LENS
    assert camera_from_info(info, rectified=True) == replace(LENS.undistorted(), fx=500)
    info.binning_x = info.binning_y = 2
    vars(info.roi).update(x_offset=100, y_offset=40, width=400, height=300)
    camera = camera_from_info(info)
    assert (camera.width, camera.fx, camera.cx) == (200, 260.25, 108.75)
