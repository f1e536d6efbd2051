import numpy as np
import pytest

from localization_nodes.errors import InputError
from localization_nodes.formats.camera_file import write_camera
from localization_nodes.geometry.camera import Camera
from localization_nodes.recordings.open import open_recording
from localization_nodes.settings.depth import DepthSettings
from localization_nodes.settings.recording import RecordingSettings
from localization_nodes.stages.depth_ingest import DepthIngest


def captures(path, camera_file=None, **depth):
    with open_recording(path, RecordingSettings(), camera_file, DepthSettings(**depth)) as opened:
        return list(opened.captures())


def test_one_image_in_three_transports(data, tmp_path):
    camera, folder = tmp_path / "camera.yaml", data / "bags" / "ctu_spot"
    with pytest.raises(InputError, match=r"camera info .* is missing"):
        captures(folder / "raw.bag", depth_only=True)
    write_camera(camera, Camera(424, 240, 215.0, 215.0, 211.5, 119.5))
    raw, png, depth = (
        captures(folder / f"{name}.bag", camera, depth_only=True)[0].depth
        for name in ("raw", "compressed", "compressedDepth")
    )
    assert 0.3 < np.median(raw[raw > 0]) < 5
    assert np.array_equal(png, raw)
    assert np.array_equal(depth, np.where(raw > 10, 0, raw))


def test_a_bag_of_the_realsense_viewer(data):
    path = data / "bags" / "realsense" / "single_depth_color_640x480.bag"
    settings = {"sensor": "realsense", "colour_tolerance": 0.2}
    found = captures(path, **settings)
    assert len(found) == 2
    assert found[0].camera.fx < 0.7 * found[0].colour_camera.fx
    frame = DepthIngest(DepthSettings(**settings)).process(found[0])
    assert frame.colour.shape == (*frame.depth.shape, 3)
    assert (frame.depth > 0).mean() > 0.5


def test_a_bag_of_other_sensors(data):
    with pytest.raises(InputError, match="no depth image"):
        captures(data / "bags" / "robot_localization" / "test1.bag")


def ingest_first(path, scale):
    with open_recording(path, RecordingSettings(depth_scale=scale)) as recording:
        DepthIngest(DepthSettings()).process(next(recording.captures()))


def test_millimetres_read_as_tum_units_are_refused(data):
    with pytest.raises(InputError, match=r"implausible depth scale.*smaller"):
        ingest_first(data / "rgbd" / "kitchen_a", 5000)


@pytest.mark.parametrize("name", ["fr1_xyz", "fr3_cabinet"])
def test_tum_units_read_as_millimetres_are_doubted(data, caplog, name):
    ingest_first(data / "rgbd" / name, 5000)
    assert not caplog.text
    ingest_first(data / "rgbd" / name, 1000)
    assert "give a larger number of units" in caplog.text
