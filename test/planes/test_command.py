import json

import cv2
import numpy as np
import pytest

from localization_nodes.cli.main import main
from localization_nodes.formats.camera_file import write_camera
from localization_nodes.geometry.camera import Camera

LENS = Camera(160, 120, 130.0, 130.0, 79.5, 59.5)


def write_scene(folder, camera=LENS, name="depth.png"):
    """A board at 1 m before a wall at 2 m, in millimetres."""
    depth = np.full((120, 160), 2000, np.uint16)
    depth[10:70, 10:60] = 1000
    cv2.imwrite(str(folder / name), depth)
    write_camera(folder / "camera.yaml", camera)
    return depth


def planes(folder, *options, name="depth.png"):
    image, out = str(folder / name), str(folder / "out")
    return main(["planes", image, "-o", out, "--depth-scale", "1000", *options])


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("distortion", [(), (0.25, 0.0, 0.0, 0.0)])
def test_labels_lie_over_the_input(tmp_path, distortion, mirrored):
    depth = write_scene(tmp_path, Camera(160, 120, 130.0, 130.0, 75.0, 59.5, distortion))
    camera = str(tmp_path / "camera.yaml")
    assert planes(tmp_path, "--camera", camera, "--set", f"depth.mirrored={mirrored}") == 0
    labels = cv2.imread(str(tmp_path / "out/labels.png"), cv2.IMREAD_UNCHANGED)
    assert (labels == np.where(depth == 1000, 2, 1)).mean() > 0.985
    wall, board = json.loads((tmp_path / "out/planes.json").read_text())["planes"]
    assert (wall["distance"], board["distance"]) == pytest.approx((2, 1))
    assert board["normal"] == pytest.approx([0, 0, -1], abs=1e-6)
    assert (board["centroid"][0] > 0) == mirrored
    picture = cv2.imread(str(tmp_path / "out/planes.png"))
    assert picture[30, 30].argmax() != picture[100, 100].argmax()


def test_a_blind_image_gives_no_planes_and_a_warning(tmp_path, caplog):
    cv2.imwrite(str(tmp_path / "depth.png"), 0 * write_scene(tmp_path))
    assert planes(tmp_path) == 0
    assert json.loads((tmp_path / "out/planes.json").read_text()) == {"planes": []}
    assert "no valid pixel" in caplog.text


def test_bad_input_is_named(tmp_path, capsys):
    write_scene(tmp_path, name="labels.png")
    assert planes(tmp_path, "-o", str(tmp_path), name="labels.png") == 1
    assert "would overwrite" in capsys.readouterr().err
    assert planes(tmp_path, "--depth-scale", "10", name="labels.png") == 1
    assert "labels.png: implausible depth scale" in capsys.readouterr().err
    (tmp_path / "camera.yaml").unlink()
    assert planes(tmp_path, name="labels.png") == 1
    assert "--camera" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
