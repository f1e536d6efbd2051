import numpy as np
from sensor_msgs.msg import CameraInfo, Image
from support import bags
from support.playback import play

from localization_nodes.formats.camera_file import write_camera
from localization_nodes.geometry.camera import Camera
from localization_nodes.nodes.messages.arrays import pixels_of
from localization_nodes.recordings.messages import camera_from_info
from localization_nodes.recordings.open import open_recording
from localization_nodes.settings.parsing import parse_settings
from localization_nodes.stages.depth_ingest import DepthIngest

MAKE, START = bags.Messages(), bags.START


def test_a_stereo_calibration_replaces_camera_info_and_tf_live_and_offline(graph, tmp_path):
    lens = Camera(32, 24, 33.0, 33.0, 16.0, 12.0)
    values = {"depth.colour_from_depth": [0.1, 0.0, 0.0, 0.0, 0.0, 0.0]}
    for role, camera in (("depth", bags.CAMERA), ("colour", lens)):
        write_camera(tmp_path / f"{role}.yaml", camera)
        values[f"recording.{role}_camera_file"] = str(tmp_path / f"{role}.yaml")
    messages = {
        bags.COLOUR_INFO: MAKE.info(START, Camera(32, 24, 99.0, 99.0, 1.0, 1.0), "rgb"),
        bags.COLOUR: MAKE.image(START, np.zeros((24, 32, 3), np.uint8), "rgb8", "rgb"),
        bags.DEPTH: MAKE.image(START, bags.millimetres()),
    }
    records = [(topic, START + i, message) for i, (topic, message) in enumerate(messages.items())]
    path, settings = MAKE.write(tmp_path / "bag", records), parse_settings(values, "the test")
    with open_recording(path, settings.recording, depth=settings.depth) as recording:
        expected = DepthIngest(settings.depth).process(next(recording.captures()))
    graph.start("depth_ingest", values)
    depths, infos = (
        graph.listen(Image, "frames/depth"),
        graph.listen(CameraInfo, "frames/camera_info"),
    )

    play(graph, path, dict.fromkeys(messages, 1))

    graph.wait_for(lambda: depths and infos)
    assert depths[0].header.frame_id == "rgb"
    assert camera_from_info(infos[0]) == expected.camera == lens
    assert np.array_equal(pixels_of(depths[0], "32FC1"), expected.depth)
