from itertools import islice

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Image, PointCloud2
from std_msgs.msg import Header
from support import bags
from support.playback import play

from localization_nodes.errors import InputError
from localization_nodes.nodes.messages.tie_points import features_of, inliers_of, to_tie_points
from localization_nodes.recordings.messages import pose_of
from localization_nodes.recordings.open import open_recording
from localization_nodes.settings.schema import Settings
from localization_nodes.settings.tie_points import TiePointSettings
from localization_nodes.simulator.rig import GROUND_KINECT_2
from localization_nodes.simulator.scenarios import ground_lap
from localization_nodes.stages.depth_ingest import DepthIngest
from localization_nodes.stages.tie_points import TiePoints
from localization_nodes.tiepoints.extraction import extract
from localization_nodes.tiepoints.features import Features
from localization_nodes.tiepoints.warm_up import textured_frames

COUNT, COLOUR_INFO = 12, bags.COLOUR.rpartition("/")[0] + "/camera_info"


def assert_same(features, expected):
    for name, array in expected.arrays().items():
        np.testing.assert_array_equal(getattr(features, name), array, strict=True)


@pytest.mark.parametrize("detector", ["binary", "sift"])
def test_features_survive_a_cloud(detector):
    features = extract(textured_frames()[0], TiePointSettings(detector=detector))
    assert 0 < features.has_depth.sum() < len(features)
    cloud = to_tie_points(Header(), features, np.array([3, 7]))
    assert_same(features_of(cloud), features)
    assert np.flatnonzero(inliers_of(cloud)).tolist() == [3, 7]
    assert_same(features_of(to_tie_points(Header(), Features.empty())), Features.empty())
    cloud.data = cloud.data[:100]
    with pytest.raises(InputError, match="truncated"):
        features_of(cloud)


@pytest.fixture
def drive(tmp_path):
    """A bag, and the true motion over it."""
    simulation, make = ground_lap(rig=GROUND_KINECT_2.but(size=(320, 265), rate=3)), bags.Messages()
    link = "base_link", bags.OPTICAL, simulation.mount
    records = [("/tf_static", simulation.stamp(-1), make.transforms(0, link))]
    for frame, wheels, _ in islice(simulation, COUNT):
        now, millimetres = frame.stamp, np.rint(1000 * frame.depth).astype(np.uint16)
        records += [
            ("/odom", now, make.odometry(now, wheels.pose)),
            (bags.INFO, now, make.info(now, frame.camera)),
            (bags.COLOUR, now + 0.001, make.image(now, frame.colour, "rgb8")),
            (bags.DEPTH, now + 0.002, make.image(now, millimetres)),
        ]
    truth = simulation[0].truth.inverse() @ simulation[COUNT - 1].truth
    return make.write(tmp_path / "drive", records), truth


def live(graph, path, readers, paced):
    clouds = graph.listen(PointCloud2, "tie_points")
    poses, sent = graph.listen(Odometry, "odometry/tie_points"), []

    def pace(topic):
        if topic == paced:
            graph.wait_for(lambda: len(poses) == len(sent))
            sent.append(topic)

    play(graph, path, readers, pace)
    graph.wait_for(lambda: len(poses) == len(clouds) == COUNT)
    return clouds, poses


def test_frames_give_the_same_tie_points_live(graph, drive):
    (path, truth), settings = drive, Settings()
    with open_recording(path, settings.recording) as recording:
        ingest, stage = DepthIngest(settings.depth), TiePoints(settings.tie_points, recording.mount)
        results = [stage.process(ingest.process(c), c.wheels) for c in recording.captures()]
    nodes = [graph.start(name, wait=False) for name in ("depth_ingest", "tie_points")]
    graph.wait_ready(*nodes)
    readers = {"/tf_static": 2, "/odom": 1, bags.DEPTH: 1, bags.INFO: 1, bags.COLOUR: 1}

    clouds, poses = live(graph, path, readers, bags.DEPTH)

    for cloud, pose, result in zip(clouds, poses, results, strict=True):
        assert_same(features_of(cloud), result.features)
        assert set(np.flatnonzero(inliers_of(cloud))) == set(result.matches[:, 1])
        assert pose_of(pose).matrix() == pytest.approx(result.odometry.pose.mean.matrix(), abs=1e-7)
    assert truth.distance > 1
    assert (truth.inverse() @ pose_of(poses[-1])).distance < 0.02

    # Colour stops: each frame still gets its cloud.
    depth = Image(height=265, width=320, encoding="16UC1", step=640, data=b"\xdc\x05" * 320 * 265)
    depth.header = clouds[-1].header
    depth.header.stamp.sec += 2
    graph.publisher(Image, bags.DEPTH).publish(depth)
    graph.wait_for(lambda: len(clouds) > COUNT)
    assert len(features_of(clouds[-1])) == 0
    assert [node.stop() for node in nodes] == [0, 0]
    assert "Traceback" not in nodes[1].log


def test_a_plain_camera_is_scaled_by_the_wheels(graph, drive):
    path, truth = drive
    node = graph.start("tie_points", {"plain_camera": True}, remap={COLOUR_INFO: bags.INFO})
    readers = {"/tf_static": 1, "/odom": 1, bags.INFO: 1, bags.COLOUR: 1}

    clouds, poses = live(graph, path, readers, bags.COLOUR)

    assert poses[-1].child_frame_id == "base_link"
    assert (truth.inverse() @ pose_of(poses[-1])).distance < 0.05 * truth.distance
    assert inliers_of(clouds[-1]).sum() > 30
    assert not features_of(clouds[-1]).has_depth.any()

    broken = Image(header=clouds[-1].header, height=9, width=9, encoding="rgb8", step=27)
    graph.publisher(Image, bags.COLOUR).publish(broken)
    graph.wait_for(lambda: graph.status("tie_points").get("faults") == "1")
    assert node.stop() == 0
    assert "Traceback" not in node.log
