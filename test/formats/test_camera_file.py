import textwrap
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


K = "520.5 0 318\n0 521 242\n0 0 1\n"
OST = "# oST version 5.0 parameters\n\n[image]\n\nwidth\n640\n\nheight\n480\n\n[narrow_stereo]\n\n"
OST += f"camera matrix\n{K}\ndistortion\n0.2 -0.5 0.00001 0.002 0.3\n\nrectification\n1 0 0\n"
ORB = "Camera.fx: 520.5\nCamera.fy: 521.0\nCamera.cx: 318\nCamera.cy: 242\nCamera.k1: 0.2\n"
ORB += "Camera.k2: -0.5\nCamera.p1: 1e-5\nCamera.p2: 0.002\nCamera.k3: 0.3\nViewer.PointSize:2\n"
KALIBR = "cam0:\n  camera_model: pinhole\n  distortion_coeffs: [0.1, 0.1, 0.1, 0.1]\n"
KALIBR += "  distortion_model: equidistant\n  intrinsics: [520.5, 521, 318, 242]\n"
KALIBR += "  resolution: [640, 480]\n"
ECHO = "header:\n  frame_id: cam\nheight: 480\nwidth: 640\nd: [0.2, -0.5, 1.0e-05, 0.002, 0.3]\n"
ECHO += "k:\n" + "".join(f"- {value}\n" for value in K.split()) + "roi:\n  width: 0\n---\n"
OPEN3D = (
    '{\n\t"height" : 480,\n\t"intrinsic_matrix" : \n\t[\n\t\t520.5,\n\t\t0.0,\n\t\t0, 0, 521, 0, '
)
OPEN3D += '318, 242, 1\n\t],\n\t"width" : 640\n}'
PINHOLE = LENS.undistorted()
FORMS = {
    "3x3": (K, PINHOLE),
    "3x3 from a spreadsheet": (K.replace(" ", ";").replace(".", ","), PINHOLE),
    "3x3 from numpy": (str(LENS.matrix), PINHOLE),
    "3x3 as numpy code": (repr(LENS.matrix), PINHOLE),
    "3x3 as matlab code": (f"K = [{'; '.join(K.splitlines())}];", PINHOLE),
    "open3d's parameters": (f'{{"extrinsic": [1, 0], "intrinsic": {OPEN3D}}}', PINHOLE),
    "stella": ("%YAML:1.0\nCamera:\n" + textwrap.indent(ORB.replace("Camera.", ""), "  "), LENS),
    "echo in a terminal": (
        "$ ros2 topic echo /info\nA message was lost!!!\n\ttotal count: 1---\n" + ECHO,
        LENS,
    ),
    "echo of numpy arrays": (f"width: 640\nheight: 480\nk: {LENS.matrix.ravel()}\n", PINHOLE),
    "4x4": (K.replace("\n", " 0\n") + "0 0 0 1\n", PINHOLE),
    "open3d": (OPEN3D, PINHOLE),
    "scannet": (
        "m_depthWidth = 640\nm_depthHeight = 480\nm_calibrationDepthIntrinsic = "
        + K.replace("\n", " 0 ")
        + "0 0 0 1\n",
        PINHOLE,
    ),
    "ost": (OST, LENS),
    "orb-slam 2": (f"%YAML:1.0\n{ORB}", LENS),
    "orb-slam 3": ("%YAML:1.0\n" + ORB.replace("Camera.", "Camera1."), LENS),
    "kalibr": (KALIBR, replace(LENS, distortion=(0.1,) * 4, fisheye=True)),
    "ros2 topic echo": (2 * ECHO + "header:\n  fra", LENS),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_of_a_calibration(tmp_path, name, caplog):
    text, camera = FORMS[name]
    (tmp_path / "camera").write_text(text)
    assert read_camera(tmp_path / "camera", (640, 480)) == camera
    assert not caplog.text


@pytest.mark.parametrize(
    ("text", "size", "said"),
    [
        ("520.5 0 0\n0 521 0\n318 242 1\n", (640, 480), "transposed"),
        ("520.5 0 318\n0 -521 242\n0 0 1\n", (640, 480), "fy is negative"),
        ("520.5 30 318\n0 521 242\n0 0 1\n", (640, 480), "skew"),
        (K, (768, 576), "for images of about 636x484"),
        (K, (1280, 960), "for images of about 636x484"),
    ],
)
def test_a_doubtful_matrix_is_used_with_a_warning(tmp_path, caplog, text, size, said):
    (tmp_path / "K.txt").write_text(text)
    assert read_camera(tmp_path / "K.txt", size).cx == 318
    assert said in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1440 0 960\n0 1440 720\n0 0 1\n", "outside the 640x480 images"),
        ("0.8 0 0.5\n0 1.1 0.5\n0 0 1\n", "cannot be in pixels"),
        ("0 -1 0 0\n1 0 0 0\n0 0 1 0\n0 0 0 1\n", "not of the form"),
        (KALIBR.replace("pinhole", "omni"), "its model is omni"),
    ],
)
def test_what_cannot_be_this_camera_is_refused(tmp_path, text, cause):
    (tmp_path / "K.txt").write_text(text)
    with pytest.raises(InputError, match=f"K.txt: .*{cause}"):
        read_camera(tmp_path / "K.txt", (640, 480))


def test_a_transposed_camera_info_is_refused():
    info = Messages().info(1, LENS)
    info.k = LENS.matrix.T.ravel()
    with pytest.raises(InputError, match="transposed"):
        camera_from_info(info)


@pytest.mark.parametrize("name", ["open3d_intrinsic.json", "camera_info_echo.yaml"])
def test_the_shared_forms_of_one_camera(data, name):
    expected = read_camera(data / "rgbd" / "fr3_cabinet" / "camera.yaml")
    assert read_camera(data / "mistakes" / "files" / name) == expected
