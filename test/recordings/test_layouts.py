"""Folders as data sets, apps and people lay them out. Each holds the same three frames."""

import logging
from pathlib import Path

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from localization_nodes.errors import InputError
from localization_nodes.formats.depth_file import read_depth_pixels
from localization_nodes.offline.batch.inputs import find_recordings
from localization_nodes.recordings.image_names import stamps_in_names
from localization_nodes.recordings.layout.depth_scale import infer_depth_scale
from localization_nodes.recordings.open import open_recording
from localization_nodes.settings.recording import RecordingSettings

ROWS, COLUMNS = np.mgrid[:24, :32]
DEPTHS = [(900 + 70 * ROWS + 11 * COLUMNS + frame).astype(np.uint16) for frame in range(3)]
GREYS = (40, 120, 200)
POSES = np.tile(np.eye(4), (3, 1, 1))
POSES[:, :3, :3] = Rotation.random(3, random_state=0).as_matrix()
POSES[:, :3, 3] = np.arange(9).reshape(3, 3)
K = np.array([[30, 0, 15.5, 0], [0, 30, 11.5, 0], [0, 0, 1, 0], [0, 0, 0, 1]])


def save(folder, name, content):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, str):
        path.write_text(content)
    elif path.suffix in (".txt", ".csv"):
        np.savetxt(path, content, delimiter="," if path.suffix == ".csv" else "\t")
    elif path.suffix == ".npy":
        np.save(path, content)
    else:
        cv2.imwrite(str(path), content)


def save_frames(folder, depth, colour, numbers=range(3), pose="", scale=1):
    for index, number in enumerate(numbers):
        save(folder, depth.format(number), scale * DEPTHS[index])
        if colour:
            save(folder, colour.format(number), np.full((48, 64, 3), GREYS[index], np.uint8))
        if pose:
            save(folder, pose.format(number), POSES[index])


def read(folder, **settings):
    with open_recording(folder, RecordingSettings(**settings)) as recording:
        captures, truth = list(recording.captures()), recording.ground_truth()
    for capture, depth, grey in zip(captures, DEPTHS, GREYS, strict=True):
        np.testing.assert_allclose(capture.depth[1:], depth[1:] / 1000, rtol=1e-6)
        assert capture.colour.mean() == pytest.approx(grey, abs=6)
    return captures, truth


def stamps_of(captures):
    return pytest.approx([capture.stamp for capture in captures], abs=1e-6)


def assert_truth(captures, truth, rows=(0, 1, 2)):
    assert truth.stamps.tolist() == [captures[row].stamp for row in rows]
    np.testing.assert_allclose([pose.matrix() for _, pose in truth], POSES[list(rows)], atol=1e-6)


@pytest.mark.parametrize(
    ("depth", "colour", "numbers", "stamps"),
    [
        ("depth/{}.png", "color/{}.jpg", (9, 10, 12), (0, 0.2, 0.6)),
        ("Depth Images/d_{:010}.png", "RGB/c_{:010}.png", (0, 5, 10), (0, 0.2, 0.4)),
        ("results/depth{:06}.png", "results/frame{:06}.jpg", (0, 1, 2), (0, 0.2, 0.4)),
        ("cam2_{}_depth.npy", "cam2_{}_rgb.png", (1, 2, 3), (0, 0.2, 0.4)),
        ("depth/{}.png", "rgb/{}.png", (9.5, 10.25, 11.0), (9.5, 10.25, 11)),
        ("depth/d_1700000000{}00000000.png", "rgb/1700000000{}00.png", (1, 3, 5), None),
        (
            "depth/0000001-000000{}00000.png",
            "rgb/0000002-000000{}00000.jpg",
            (1, 3, 5),
            (0.1, 0.3, 0.5),
        ),
    ],
)
def test_images_without_a_list(tmp_path, depth, colour, numbers, stamps):
    save_frames(tmp_path, depth, colour, numbers)
    save(tmp_path, "K.txt", K[:3, :3])
    save(tmp_path, "depth_vis/1.png", np.zeros((4, 4, 3), np.uint8))
    captures, truth = read(tmp_path, frame_rate=5)
    assert list(stamps or 1700000000 + np.array([0.1, 0.3, 0.5])) == stamps_of(captures)
    assert truth is None


@pytest.mark.parametrize(
    ("names", "stamps"),
    [
        ("1700000000_999000000 1700000001_032000000", [1700000000.999, 1700000001.032]),
        ("1700000000.66000000 1700000000.100000000", [1700000000.066, 1700000000.1]),
        ("1700000000.66000001 1700000000.700000001", [1700000000.66000001, 1700000000.7]),
        (
            "a_Depth_1700000000123.4501 a_Depth_1700000000156.75",
            [1700000000.12345, 1700000000.15675],
        ),
        ("812345.5 812378.5", [812.3455, 812.3785]),
        ("2023-11-14-22-13-59.9 2023-11-14-22-14-00.1", [1700000039.9, 1700000040.1]),
        ("20231114_221359_900 20231114_221400_100", [1700000039.9, 1700000040.1]),
        ("20231114_221359_0005 20231114_221400_0010", None),
        ("1700000000_0001 1700000000_0002", None),
    ],
)
def test_times_in_names(names, stamps):
    found = stamps_in_names([Path(f"{name}.png") for name in names.split()])
    assert found == (stamps and pytest.approx(stamps, abs=1e-6, rel=0))


def test_the_number_that_changes_pairs_the_images_and_pictures_of_depth_are_passed_over(tmp_path):
    save_frames(tmp_path, "depth/{}_cam0.npy", "rgb/{}_cam0.png")
    for number, depth in enumerate(DEPTHS):
        save(tmp_path, f"depth/{number}_cam0.png", (depth // 20).astype(np.uint8))
    save(tmp_path, "intrinsics_color.json", '{"fx": 60, "fy": 60, "cx": 31.5, "cy": 23.5}')
    save(tmp_path, "intrinsics_depth.json", '{"fx": 30, "fy": 30, "cx": 15.5, "cy": 11.5}')
    captures, _ = read(tmp_path)
    assert (captures[0].camera.fx, captures[0].camera.width) == (30, 32)


def test_floats_in_millimetres(tmp_path, caplog):
    save_frames(tmp_path, "depth/{}.npy", "rgb/{}.png", scale=1.0)
    save(tmp_path, "K.txt", K)
    read(tmp_path)
    assert "taken as millimetres" in caplog.text


def test_a_scene_s_only_sequence_and_bundle_fusion_s_camera(tmp_path):
    stem = "seq-01/frame-{:06}"
    save_frames(tmp_path, f"{stem}.depth.png", f"{stem}.color.png", pose=f"{stem}.pose.txt")
    numbers = " ".join(map(str, K.ravel()))
    save(tmp_path, "info.txt", f"m_depthShift = 1000\nm_calibrationDepthIntrinsic = {numbers}\n")
    captures, truth = read(tmp_path)
    assert captures[0].camera.fx == 30 and stamps_of(captures) == [0, 1 / 30, 2 / 30]
    assert_truth(captures, truth)
    save_frames(tmp_path, "seq-02/frame-{:06}.depth.png", "")
    assert list(find_recordings([tmp_path], tmp_path / "out")) == ["seq-01", "seq-02"]
    assert read(tmp_path / "seq-01")[0][0].camera.fx == 30


def test_a_stated_scale_that_the_values_contradict_is_doubted(tmp_path, caplog):
    save_frames(tmp_path, "frame-{:06}.depth.png", "", scale=5)
    with open_recording(tmp_path, RecordingSettings()) as recording:
        next(recording.captures())
    assert "seems to be 5000" in caplog.text


def test_an_assumed_rate_is_stated_and_a_file_of_times_replaces_it(tmp_path, caplog):
    save_frames(tmp_path, "depth/{}.png", "rgb/{}.png")
    save(tmp_path, "K.txt", K)
    assert stamps_of(read(tmp_path)[0]) == [0, 1 / 30, 2 / 30]
    assert "30 Hz; --rate" in caplog.text
    save(tmp_path, "times.txt", "1.5\n2.5\n3.25\n")
    assert stamps_of(read(tmp_path)[0]) == [1.5, 2.5, 3.25]


@pytest.mark.parametrize(
    "line", ["{c} rgb/{i}.png {d} depth/{i}.png", "{d} depth/{i}.png {c} rgb/{i}.png"]
)
def test_associations_pair_images_however_far_apart(tmp_path, line):
    save_frames(tmp_path, "depth/{}.png", "rgb/{}.png", scale=5)
    save(tmp_path, "K.txt", K)
    rows = (line.format(c=i + 0.75, d=i + 0.0, i=i) for i in range(3))
    save(tmp_path, "associations.txt", "\n".join(rows))
    assert [(c.stamp, c.colour_stamp) for c in read(tmp_path)[0]] == [
        (i, i + 0.75) for i in range(3)
    ]


def test_a_tum_download_has_its_intrinsics_in_its_name(tmp_path):
    folder = tmp_path / "rgbd_dataset_freiburg2_desk"
    save_frames(folder, "depth/{}.0.png", "rgb/{}.0.png", scale=5)
    assert read(folder)[0][0].camera.fx == 520.9
    rows = "".join(f"{i}.0 depth/{i}.0.png\n" for i in range(3))
    save(folder, "depth.txt", f"# depth maps\n# file: 'rgbd_dataset_freiburg3_long.bag'\n{rows}")
    assert read(folder.rename(tmp_path / "mine"))[0][0].camera.fx == 535.4


def test_seven_scenes(tmp_path, caplog):
    names = (f"seq-01/frame-{{:06}}.{kind}" for kind in ("depth.png", "color.png", "pose.txt"))
    save_frames(tmp_path, next(names), next(names), (0, 3, 6), next(names))
    captures, truth = read(tmp_path / "seq-01")
    assert captures[0].camera.fx == 585
    assert stamps_of(captures) == [0, 0.1, 0.2]
    assert_truth(captures, truth)
    assert not caplog.text
    save_frames(tmp_path, "seq-02/frame-{:06}.depth.png", "")
    with pytest.raises(InputError, match=r"several series.*seq-01.*seq-02"):
        read(tmp_path)


@pytest.mark.parametrize("zoom", [1.0, 1.2])
def test_scannet(tmp_path, zoom):
    save_frames(tmp_path, "depth/{}.png", "color/{}.jpg", (8, 9, 10), "pose/{}.txt")
    save(tmp_path, "pose/9.txt", "-inf -inf -inf -inf\n" * 4)
    save(tmp_path, "intrinsic/intrinsic_depth.txt", K)
    colour = K + np.diag([60 * zoom - 30, 60 * zoom - 30, 0, 0])
    colour[:2, 2] = 31.5, 23.5
    save(tmp_path, "intrinsic/intrinsic_color.txt", colour)
    captures, truth = read(tmp_path)
    assert captures[0].camera.fx == 30
    assert (captures[0].colour_camera is None) == (zoom == 1)
    assert_truth(captures, truth, (0, 2))


def test_redwood(tmp_path):
    save_frames(tmp_path, "depth/{:05}.png", "image/{:05}.jpg")
    blocks = (
        f"{i}\t{i}\t{i + 1}\n" + "".join(" ".join(map(str, row)) + "\n" for row in pose)
        for i, pose in enumerate(POSES)
    )
    save(tmp_path, "bedroom.log", "".join(blocks))
    captures, truth = read(tmp_path)
    assert captures[0].camera.fx == 525
    assert_truth(captures, truth)


def test_stray_scanner(tmp_path, caplog):
    save_frames(tmp_path, "depth/{:06}.png", "")
    video = cv2.VideoWriter(
        str(tmp_path / "rgb.mp4"), cv2.VideoWriter.fourcc(*"mp4v"), 60, (256, 192)
    )
    rows = ["timestamp, frame, x, y, z, qx, qy, qz, qw, fx, distortion_center_x"]
    for index, pose in enumerate(POSES):
        video.write(np.full((192, 256, 3), GREYS[index], np.uint8))
        numbers = *pose[:3, 3], *Rotation.from_matrix(pose[:3, :3]).as_quat()
        rows.append(f"{500 + index / 4}, {index:06}, {', '.join(map(str, numbers))}, 240, ")
        save(tmp_path, f"confidence/{index:06}.png", ROWS.clip(0, 2).astype(np.uint8))
    video.release()
    save(tmp_path, "odometry.csv", "\n".join(rows))
    save(tmp_path, "camera_matrix.csv", [[240, 0, 127.5], [0, 240, 95.5], [0, 0, 1]])
    captures, truth = read(tmp_path)
    np.testing.assert_allclose(captures[0].camera.fitted((24, 32)).matrix, K[:3, :3])
    assert not captures[0].depth[0].any()
    assert stamps_of(captures) == [500, 500.25, 500.5]
    assert_truth(captures, truth)
    assert not caplog.text


def test_a_list_out_of_order_is_mentioned(tmp_path, caplog):
    save_frames(tmp_path, "depth/{}.png", "rgb/{}.png", scale=5)
    save(tmp_path, "K.txt", K)
    save(tmp_path, "depth.txt", "1 depth/0.png\n3 depth/2.png\n2 depth/1.png\n")
    read(tmp_path)
    assert "depth.txt, line 3: the stamps are out of order" in caplog.text


def test_orb_slam_s_file_gives_the_depth_scale(tmp_path):
    save_frames(tmp_path, "depth/{}.png", "rgb/{}.png", scale=2)
    text = "Camera.fx: 30\nCamera.fy: 30\nCamera.cx: 16\nCamera.cy: 12\nDepthMapFactor: 2000.0\n"
    save(tmp_path, "camera.yaml", text)
    read(tmp_path)


SCALES = dict.fromkeys(("kitchen_a", "xtion_corridor", "hololens_hall", "lidar_glass"), 1000)


@pytest.mark.parametrize("name", ["fr1_xyz", "fr3_cabinet", *SCALES])
def test_real_depth_shows_its_unit_whatever_the_layout(data, tmp_path, caplog, name):
    files, scale = sorted((data / "rgbd" / name / "depth").iterdir()), SCALES.get(name, 5000)
    caplog.set_level(logging.WARNING)
    assert infer_depth_scale(tmp_path, files, 5000 if scale == 1000 else 1000) == scale
    assert f"{scale} units per metre" in caplog.text
    # In the other unit, and with noise that hides any steps, the ranges alone tell it.
    other, noise = 6000 - scale, np.random.default_rng(0)
    for index, file in enumerate(files[:: len(files) // 4]):
        pixels = read_depth_pixels(file)[::4, ::4] % 65535 * (other / scale)
        pixels = (pixels * noise.normal(1, 0.01, pixels.shape)).clip(0, 65535)
        save(tmp_path, f"{index}.png", pixels.astype(np.uint16))
    assert infer_depth_scale(tmp_path, sorted(tmp_path.iterdir()), scale) == other
