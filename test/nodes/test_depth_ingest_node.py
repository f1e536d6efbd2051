import numpy as np
import pytest
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, PointCloud2, TimeReference
from support import bags
from support.playback import play

from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import Pose
from localization_nodes.nodes.messages.arrays import pixels_of
from localization_nodes.recordings.messages import camera_from_info
from localization_nodes.recordings.open import open_recording
from localization_nodes.settings.schema import Settings
from localization_nodes.stages.depth_ingest import DepthIngest

MAKE, START, WALL = bags.Messages(), bags.START, bags.millimetres()


def test_each_fault_is_named_and_outlived(graph):
    node = graph.start("depth_ingest", remap={"camera/depth/image_raw": "/kinect/depth"})
    frames = graph.listen(Image, "frames/depth")
    publisher = graph.publisher(Image, "/kinect/depth")

    def complains(message, text):
        publisher.publish(MAKE.serialized(message))
        graph.wait_for(lambda: text in graph.status("depth_ingest").get("message", ""))

    complains(MAKE.image(START, WALL), "camera info is missing on /kinect/camera_info")
    info = graph.publisher(CameraInfo, "/kinect/camera_info", latched=True, subscribers=0)
    info.publish(MAKE.serialized(MAKE.info(START)))
    graph.wait_for(lambda: graph.status("depth_ingest")["received /kinect/camera_info"] != "0")
    complains(MAKE.image(START, WALL // 1000), "implausible depth scale")
    assert not frames
    complains(MAKE.image(START, 0 * WALL), "no valid pixel")
    graph.node.destroy_publisher(publisher)
    publisher = graph.publisher(CompressedImage, "/kinect/depth")
    jpeg = bags.encoded(WALL.astype(np.uint8), ".jpg")
    complains(MAKE.compressed(START, "jpeg", jpeg), "depth is JPEG")
    graph.node.destroy_publisher(publisher)
    publisher = graph.publisher(PointCloud2, "/kinect/depth")
    publisher.publish(MAKE.serialized(MAKE.cloud(START + 1, WALL / 1000)))

    graph.wait_for(lambda: len(frames) == 2)
    np.testing.assert_allclose(pixels_of(frames[1], "32FC1"), WALL / 1000, rtol=1e-6)
    for cause in ("camera info is missing", "implausible", "no valid pixel", "JPEG"):
        assert cause in node.log
    assert "Traceback" not in node.log


@pytest.mark.parametrize("depth_only", [False, True])
def test_registered_depth_takes_the_colour_lens_over_the_infrared_one(graph, depth_only):
    infrared, colour = bags.CAMERA, Camera(32, 24, 26.0, 27.0, 15.5, 11.0)
    depth = "kinect/depth_registered/image_raw"
    topics = {"recording.depth_topic": depth, "recording.colour_topic": "kinect/rgb/image_raw"}
    graph.start("depth_ingest", {**topics, "depth.depth_only": depth_only})
    infos = graph.listen(CameraInfo, "frames/camera_info")
    sent = (
        (
            graph.publisher(CameraInfo, "kinect/depth_registered/camera_info"),
            MAKE.info(START, infrared),
        ),
        (graph.publisher(Image, depth), MAKE.image(START, WALL)),
        (graph.publisher(CameraInfo, "kinect/rgb/camera_info"), MAKE.info(START, colour)),
    )
    for publisher, message in sent:
        publisher.publish(MAKE.serialized(message))
    graph.wait_for(lambda: infos)
    np.testing.assert_allclose(camera_from_info(infos[0]).matrix, colour.matrix)


def test_depth_is_registered_to_colour_as_it_is_offline(graph, tmp_path):
    colour = np.random.default_rng(0).integers(256, size=(24, 32, 3), dtype=np.uint8)
    offset = Pose.from_euler((0.1, 0, 0), 0, 0, 0)
    messages = {
        bags.DEPTH: MAKE.image(START, WALL),
        bags.INFO: MAKE.info(START),
        bags.COLOUR: MAKE.image(START + 0.01, colour, "rgb8", "rgb"),
        bags.COLOUR_INFO: MAKE.info(START, Camera(32, 24, 33.0, 33.0, 16.0, 12.0), "rgb"),
        "/tf_static": MAKE.transforms(0, (bags.OPTICAL, "rgb", offset)),
    }
    records = [(topic, START + i, message) for i, (topic, message) in enumerate(messages.items())]
    path, settings = MAKE.write(tmp_path / "bag", records), Settings()
    with open_recording(path, settings.recording) as recording:
        expected = DepthIngest(settings.depth).process(next(recording.captures()))
    graph.start("depth_ingest")
    kinds = {"depth": Image, "colour": Image, "camera_info": CameraInfo, "source": TimeReference}
    heard = [graph.listen(kind, f"frames/{name}") for name, kind in kinds.items()]

    play(graph, path, dict.fromkeys(messages, 1))

    graph.wait_for(lambda: all(heard))
    (depth,), (picture,), (info,), (source,) = heard
    assert depth.header == picture.header == info.header == source.header
    assert depth.header.frame_id == "rgb"
    assert np.array_equal(pixels_of(depth, "32FC1"), expected.depth)
    assert np.array_equal(pixels_of(picture, "rgb8"), colour)
    assert camera_from_info(info) == expected.camera != bags.CAMERA
    assert source.time_ref.nanosec == pytest.approx(1e7, abs=1e3)
