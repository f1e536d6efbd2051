import csv
import json
import math

import cv2
import numpy as np
import pytest
import yaml
from matplotlib.backends.backend_agg import FigureCanvasAgg

from localization_nodes.cli.main import main
from localization_nodes.errors import InputError
from localization_nodes.formats.camera_file import write_camera
from localization_nodes.formats.target_file import read_target
from localization_nodes.formats.target_sheet import draw_page
from localization_nodes.formats.tum import read_trajectory
from localization_nodes.geometry.camera import Camera
from localization_nodes.markers.detector import Detector
from localization_nodes.markers.layout import panels_of
from localization_nodes.offline.metrology import measure_views
from localization_nodes.simulator.bench import BENCH_CAMERA, bench_pose, bench_target, bench_views

CAMERA = Camera(640, 480, 600.0, 600.0, 319.5, 239.5)


@pytest.fixture
def target_file(tmp_path):
    markers = [
        {
            "id": m.id,
            "position": m.pose.translation.tolist(),
            "rpy_degrees": np.degrees(m.pose.euler()).tolist(),
        }
        for m in bench_target().markers
    ]
    path = tmp_path / "target.yaml"
    path.write_text(yaml.safe_dump({"size": 0.08, "markers": markers}))
    write_camera(tmp_path / "camera.yaml", CAMERA)
    return path


def test_poses_of_a_folder_of_images_one_of_them_broken(tmp_path, target_file, caplog):
    for image, yaw, _ in bench_views(bench_target(), CAMERA, [30, 60], [0.9]):
        cv2.imwrite(str(tmp_path / f"{yaw} <b>,.png"), image)
    (tmp_path / "70.png").write_text("no picture")
    out = tmp_path / "out"
    assert main(["markers", str(tmp_path), "--target", str(target_file), "-o", str(out)]) == 0
    assert "70.png" in caplog.text
    rows = list(csv.DictReader((out / "poses.csv").open()))
    assert [float(row["z"]) for row in rows] == pytest.approx([0.9, 0.9], abs=0.002)
    assert rows[0]["image"].endswith("30 <b>,.png")
    camera = read_trajectory(out / "trajectory.tum").pose(1)
    assert (camera @ bench_pose(bench_target(), 60, 0.9)).distance < 0.003


def test_a_target_that_is_never_seen_is_an_error(tmp_path, target_file, capsys):
    cv2.imwrite(str(tmp_path / "blank.png"), np.zeros((480, 640), np.uint8))
    assert main(
        [
            "markers",
            str(tmp_path / "blank.png"),
            "--target",
            str(target_file),
            "-o",
            str(tmp_path / "out"),
        ]
    )
    assert "none of the 1 images" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_the_sheet_is_at_true_size(tmp_path, target_file, capsys):
    assert main(["markers", "sheet", str(target_file), "-o", str(tmp_path)]) == 0
    assert "A3, A3" in capsys.readouterr().out
    assert b"/MediaBox [ 0 0 1190.55" in (tmp_path / "sheet.pdf").read_bytes()

    target = read_target(target_file)
    figure = draw_page(panels_of(target)[1], (0.42, 0.297), target.family)
    figure.set_dpi(101.6)  # Four pixels to the millimetre.
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    page = np.ascontiguousarray(np.asarray(canvas.buffer_rgba())[..., 0])
    found = Detector(target).detect(page, Camera(*page.shape[::-1], 2000.0, 2000.0, 840.0, 594.0))
    assert found.ids == (5, 6, 7, 8)
    assert np.ptp(found.pixels, axis=0) / 4 == pytest.approx((351, 236), abs=0.3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("size: 0.1", "either 'markers' or a 'board'"),
        ("markers: [{id: 1}]", "no 'size'"),
        ("size: 0.1\nmarkers: [{id: 9}]", "1 to 8"),
        ("size: 0.1\nmarkers: [{id: 1}, {id: 1}]", "twice"),
        ("size: 0.1\nmarkers: [{id: 1}, {id: 2}]", "same 'position'"),
        ("size: 80\nmarkers: [{id: 1}]", "'size'"),
        ("size: 0.1\nmarkers: [{id: 1, position: [0, .nan, 0]}]", "position"),
        ("family: qr\nsize: 0.1\nmarkers: [{id: 1}]", "4x4_50"),
        ("family: 4x4_50\nsize: 0.1\nboard: {squares: [5, 7], square: 0.04}", "smaller"),
        ("family: chessboard\nboard: {squares: [8, 8], square: 0.04}\nplace: {}", "upside down"),
    ],
)
def test_a_bad_target_is_explained(tmp_path, text, cause):
    (tmp_path / "bad.yaml").write_text(text)
    with pytest.raises(InputError, match=f"bad.yaml.*{cause}"):
        read_target(tmp_path / "bad.yaml")


def test_the_rendered_bench_meets_its_targets_with_no_view_left_out():
    target = bench_target()
    views = bench_views(target, yaws=range(0, 91, 10), distances=(1.4, 2.55))
    summary = measure_views(views, 20, target, BENCH_CAMERA)["ransac_lm"].summary()
    assert summary["found"] == 20 and summary["yaw_share_below"]["1"] == 1.0
    assert summary["yaw_degrees"]["deviation"] < 0.2
    assert summary["distance_metres"]["deviation"] < 0.003


def test_metrology_of_listed_images_finds_the_zeros_of_the_bench(tmp_path, target_file):
    lines = ["Distance (cm);Image;Yaw"]
    for image, yaw, distance in bench_views(bench_target(), CAMERA, [30, 45, 60], [0.8, 1.0]):
        cv2.imwrite(str(tmp_path / f"{yaw} at {distance}.png"), image)
        lines.append(f"{100 * distance - 5:.0f};{yaw} at {distance}.png;{yaw - 2}")
    cv2.imwrite(str(tmp_path / "dark.png"), 0 * image)
    (tmp_path / "views.csv").write_text("\n".join([*lines, "90;dark.png;50"]))
    files = ["--target", str(target_file), "--camera", str(tmp_path / "camera.yaml")]
    assert (
        main(["calibrate", "metrology", str(tmp_path / "views.csv"), *files, "-o", str(tmp_path)])
        == 0
    )
    for result in json.loads((tmp_path / "metrology.json").read_text())["variants"].values():
        assert result["yaw_degrees"]["bias"] == pytest.approx(2.0, abs=0.3)
        assert result["distance_metres"]["bias"] == pytest.approx(0.05, abs=0.003)
        assert math.isclose(result["yaw_share_below"]["2.5"], 6 / 7)
