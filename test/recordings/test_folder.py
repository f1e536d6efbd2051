import numpy as np
import pytest
from support.bags import CAMERA, encoded, millimetres

from localization_nodes.errors import InputError
from localization_nodes.formats.camera_file import write_camera
from localization_nodes.recordings.open import open_recording
from localization_nodes.settings.depth import DepthSettings
from localization_nodes.settings.recording import RecordingSettings

BLUE = np.full((24, 32, 3), (255, 0, 0), np.uint8)  # In OpenCV's order.


@pytest.fixture
def folder(tmp_path):
    write_camera(tmp_path / "camera.yaml", CAMERA)
    for kind, stamps in (("depth", ["1.0", "1.1", "1.2"]), ("rgb", ["1.01", "1.09"])):
        (tmp_path / kind).mkdir()
        for index, stamp in enumerate(stamps):
            pixels = 5 * millimetres(index) if kind == "depth" else BLUE
            (tmp_path / kind / f"{stamp}.png").write_bytes(encoded(pixels))
        rows = "".join(f"{stamp} {kind}/{stamp}.png\n" for stamp in stamps)
        (tmp_path / f"{kind}.txt").write_text(f"# timestamp filename\n{rows}")
    return tmp_path


def stream(folder, **depth):
    return open_recording(folder, RecordingSettings(), depth=DepthSettings(**depth)).captures()


def test_depth_is_scaled_and_paired_with_colour(folder):
    captures = list(stream(folder))
    assert [(c.stamp, c.colour_stamp) for c in captures] == [(1, 1.01), (1.1, 1.09), (1.2, None)]
    np.testing.assert_allclose(captures[2].depth, millimetres(2) / 1000, rtol=1e-6)
    assert captures[0].colour[0, 0].tolist() == [0, 0, 255]
    assert next(stream(folder, depth_only=True)).colour is None


@pytest.mark.parametrize(
    "text",
    [
        "\ufefftime,file\r\n1.1,depth\\1.1.png\r\n1.0,depth\\1.0.png\r\n\r\n",
        "Run 5\nFile;Note;Stamp [ms]\ndepth/1.1.png;late;1100\ndepth/1.0.png;;1000\n",
        "1970-01-01T00:00:01Z depth/1.0.png\n1970-01-01 00:00:01.1 depth/1.1.png\n",
        '1,0;"depth/1.0.png"\n1,1;"depth/1.1.png"\n;;\n',
        "1.0\tdepth/1.0.png\n1.1   depth/1.1.png # last\n1.2 dep",
    ],
)
def test_lists_as_people_save_them(folder, text):
    (folder / "depth.txt").write_bytes(text.encode())
    assert [capture.stamp for capture in stream(folder)] == [1.0, 1.1]


def test_without_lists_the_names_are_the_stamps(folder):
    (folder / "depth.txt").unlink()
    assert [capture.stamp for capture in stream(folder)] == [1.0, 1.1, 1.2]


@pytest.mark.parametrize(
    ("file", "content", "cause"),
    [
        ("depth.txt", b"# nothing\n", "the recording is empty"),
        ("depth.txt", b"1.0 depth/1.0.png\noops\n1.1 depth/1.1.png\n", "line 2"),
        ("camera.yaml", None, "camera info is missing.*--camera"),
        ("camera.yaml", b"fx: 3\n", "not a camera calibration"),
    ],
)
def test_faults_of_the_whole_folder(folder, file, content, cause):
    (folder / file).unlink()
    if content:
        (folder / file).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        next(stream(folder))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "cannot be read"),
        (encoded(millimetres())[:-30], "truncated"),
        (encoded(BLUE, ".jpg"), "JPEG"),
        (encoded(BLUE), "3 channel"),
    ],
    ids=["absent", "cut", "jpeg", "colour"],
)
def test_a_bad_image_is_named_after_the_good_ones(folder, content, cause):
    file, stamps = folder / "depth" / "1.1.png", []
    file.unlink()
    if content:
        file.write_bytes(content)
    with pytest.raises(InputError, match=rf"1\.1\.png: .*{cause}"):
        stamps.extend(capture.stamp for capture in stream(folder))
    assert stamps == [1.0, 1.2]


def test_bad_colour_or_truth_costs_no_frame(folder, caplog):
    (folder / "rgb" / "1.01.png").write_bytes(b"")
    (folder / "groundtruth.txt").write_text("1 2 3\n")
    assert [capture.colour is None for capture in stream(folder)] == [True, False, True]
    assert open_recording(folder, RecordingSettings()).ground_truth() is None
    assert "without colour" in caplog.text
    assert "without ground truth" in caplog.text
