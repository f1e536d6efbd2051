"""The depth nodes, as separate processes, against the offline run of the same bag."""

from itertools import islice

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from sensor_msgs.msg import CameraInfo, Image, PointCloud2
from support import bags
from support.graph import DEPTH_NODES
from support.playback import play
from support.twists import twist_of
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from localization_nodes.formats.camera_file import read_camera
from localization_nodes.formats.image_list import read_image_list
from localization_nodes.geometry.pose import BODY_FROM_OPTICAL, Pose
from localization_nodes.nodes.messages.poses import (
    to_header,
    to_transform,
    uncertain_pose_of,
)
from localization_nodes.pipeline.chain import StageChain
from localization_nodes.recordings.messages import pose_of, stamp_of
from localization_nodes.recordings.open import open_recording
from localization_nodes.settings.parsing import parse_settings
from localization_nodes.simulator.rig import PIONEER
from localization_nodes.simulator.scenarios import corridor_loop

NODES = ("depth_ingest", "plane_segmentation", "plane_registration")


def offline(path, values):
    settings = parse_settings(values)
    with open_recording(path, settings.recording, depth=settings.depth) as recording:
        chain = StageChain(settings, recording.mount)
        return [chain.process(capture) for capture in recording.captures()]


def start(graph, values, **last_options):
    options = ({}, {}, last_options)
    nodes = [graph.start(n, values | o, wait=False) for n, o in zip(NODES, options, strict=True)]
    graph.wait_ready(*nodes)
    return nodes


def live(graph, path, readers, depth_topic, **how):
    """Each frame is sent once the pose of the one before is out."""
    poses, sent = graph.listen(Odometry, "odometry/visual"), []

    def pace(topic):
        if topic == depth_topic:
            graph.wait_for(lambda: len(poses) == len(sent))
            sent.append(topic)

    play(graph, path, readers, pace, **how)
    graph.wait_for(lambda: len(poses) == len(sent))
    return poses


def assert_same(poses, results):
    assert [stamp_of(pose) for pose in poses] == [result.estimate.stamp for result in results]
    for message, result in zip(poses, results, strict=True):
        pose, expected = uncertain_pose_of(message), result.estimate.pose
        assert pose.mean.matrix() == pytest.approx(expected.mean.matrix(), abs=1e-7)
        assert pose.covariance == pytest.approx(expected.covariance, rel=1e-4, abs=1e-9)


def simulated_drive(simulation, count):
    """The wheels tick between the frames, and colour comes late, so that frames must wait."""
    make, camera = bags.Messages(), simulation.rig.camera
    body = simulation.mount @ BODY_FROM_OPTICAL.inverse()
    links = ("base_link", "camera_link", body), ("camera_link", bags.OPTICAL, BODY_FROM_OPTICAL)
    yield "/tf_static", simulation.stamp(-1), make.transforms(0, *links)
    for frame, _, _ in islice(simulation, 1, count + 1):
        before, now, after = frame.stamp - 0.07, frame.stamp, frame.stamp + 0.03
        yield "/odom", before, make.odometry(before, simulation.wheels_at(before).pose)
        yield bags.DEPTH, now, make.image(now, np.rint(1000 * frame.depth).astype(np.uint16))
        yield bags.INFO, now, make.info(now, camera)
        yield bags.COLOUR, after, make.image(after, frame.colour, "rgb8")
        yield "/odom", after, make.odometry(after, simulation.wheels_at(after).pose)


def test_a_simulated_drive_gives_the_same_trajectory_live(graph, tmp_path):
    simulation = corridor_loop(rig=PIONEER.but(size=(320, 240), rate=3.0, colour=True))
    path = bags.Messages().write(tmp_path / "drive", simulated_drive(simulation, 25))
    values = {"recording.wheel_scale": 1.01, "recording.wheel_time_offset": 0.01}
    results = offline(path, values)
    nodes = [graph.start("tie_points", values, wait=False), *start(graph, values)]
    graph.wait_ready(*nodes)
    planes = graph.listen(PointCloud2, "planes")
    markers = graph.listen(MarkerArray, "planes/markers")
    readers = {"/tf_static": 3, "/odom": 2, bags.DEPTH: 1, bags.INFO: 1, bags.COLOUR: 1}

    poses = live(graph, path, readers, bags.DEPTH)

    assert_same(poses, results)
    assert all(result.estimate.used_wheels for result in results[1:])
    assert (poses[-1].header.frame_id, poses[-1].child_frame_id) == ("visual_odom", "base_link")
    true_motion = simulation[1].truth.inverse() @ simulation[25].truth
    assert true_motion.distance > 1
    assert (true_motion.inverse() @ pose_of(poses[-1])).distance < 0.1
    true_twist = 3.0 * simulation[24].truth.local(simulation[25].truth)
    assert twist_of(poses[-1])[0] == pytest.approx(true_twist, abs=0.1)
    graph.wait_for(lambda: len(planes) == 25 and markers)
    assert [cloud.width for cloud in planes] == [len(r.segmentation.segments) for r in results]
    assert len({(c.r, c.g, c.b) for c in markers[0].markers[0].colors}) == planes[0].width
    assert not graph.node.count_publishers("/tf")
    for node in nodes:
        assert node.stop() == 0
        assert "Traceback" not in node.log
        assert "dropped" not in node.log


def test_a_real_recording_gives_the_same_trajectory_live(graph, tmp_path, data):
    """Compressed and best effort, under other names and without a mount; then the bag loops."""
    folder, make = data / "rgbd" / "fr1_xyz", bags.Messages()
    camera, records = read_camera(folder / "camera.yaml"), []
    depth, info = "/xtion/depth/image/compressed", "/xtion/depth/camera_info"
    for stamp, file in read_image_list(folder / "depth.txt")[:40]:
        records.append((info, stamp, make.info(stamp, camera)))
        records.append((depth, stamp, make.compressed(stamp, "16UC1; png", file.read_bytes())))
    path = make.write(tmp_path / "desk", records)
    values = {"depth.message_scale": 5000, "depth.depth_only": True, "recording.depth_topic": depth}
    nodes = start(graph, values, publish_tf=True, visual_frame="start")
    transforms = graph.listen(TFMessage, "/tf")

    poses = live(graph, path, {depth: 1, info: 1}, depth, reliable=False)

    assert_same(poses, offline(path, values))
    assert pose_of(poses[-1]).distance > 0.02
    graph.wait_for(lambda: len(transforms) == 40)
    link = transforms[-1].transforms[0]
    assert (link.header.frame_id, link.child_frame_id) == ("start", bags.OPTICAL)
    assert pose_of(link).matrix() == pytest.approx(pose_of(poses[-1]).matrix())

    play(graph, make.write(tmp_path / "again", records[:2]), {depth: 1, info: 1}, reliable=False)
    graph.wait_for(lambda: len(poses) == 41)
    assert pose_of(poses[-1]).matrix() == pytest.approx(Pose.identity().matrix())
    assert "time jumped back" in nodes[-1].log


def test_one_process_outlives_a_late_mount_and_a_new_resolution(graph):
    simulation, make = corridor_loop(rig=PIONEER.but(size=(320, 240))), bags.Messages()
    node = graph.start_together(DEPTH_NODES, {"base_frame": "r1/base"}, namespace="r1")
    poses = graph.listen(Odometry, "r1/odometry/visual")
    kinds = {bags.INFO: CameraInfo, "/odom": Odometry, bags.DEPTH: Image}
    publishers = [graph.publisher(kind, f"/r1{topic}") for topic, kind in kinds.items()]
    graph.settle()

    def step(index, stride=1):
        (frame, wheels, _), count = simulation[index], len(poses)
        odometry = make.odometry(frame.stamp, wheels.pose, child="r1/base")
        depth = make.image(frame.stamp, frame.depth[::stride, ::stride], "32FC1")
        messages = make.info(frame.stamp, frame.camera), odometry, depth
        for publisher, message in zip(publishers, messages, strict=True):
            publisher.publish(make.serialized(message))
        return graph.wait_for(lambda: poses[count:])[0]

    assert step(10).child_frame_id == bags.OPTICAL
    assert f"no transform from r1/base to {bags.OPTICAL}" in node.log
    graph.send_static(to_transform(to_header(0, "r1/base"), bags.OPTICAL, simulation.mount))
    assert step(11).child_frame_id == "r1/base"
    last = [step(index, stride) for index, stride in ((12, 1), (13, 2), (14, 2))][-1]
    truth = simulation[11].truth.inverse() @ simulation[14].truth
    assert (truth.inverse() @ pose_of(last)).distance < 0.03 < truth.distance
    assert node.stop() == 0
    assert "Traceback" not in node.log


def test_a_panning_camera_wheels_in_tf_and_a_reset_are_followed_live(graph, tmp_path):
    simulation, make = corridor_loop(rig=PIONEER.but(size=(160, 120), rate=3.0)), bags.Messages()
    records, origin = [], Pose.identity()
    for index in range(12):
        now, pan = simulation.stamp(index), Pose.from_euler((0, 0, 0), 0, 0, 0.05 * index)
        frame = simulation.render(simulation.truth_at(now) @ pan, now)
        wheels = simulation.wheels_at(now).pose
        origin = wheels.inverse() if index == 11 else origin
        links = (
            ("odom", "base_link", origin @ wheels),
            ("base_link", bags.OPTICAL, pan @ PIONEER.mount),
        )
        records.append(("/tf", now, make.transforms(now, *links)))
        records.append((bags.INFO, now, make.info(now, frame.camera)))
        records.append((bags.DEPTH, now, make.image(now, np.rint(1000 * frame.depth).astype("u2"))))
    path = make.write(tmp_path / "drive", records)
    values = {"recording.odometry_topic": "tf", "depth.depth_only": True}
    nodes = start(graph, values)

    poses = live(graph, path, {"/tf": 1, bags.DEPTH: 1, bags.INFO: 1}, bags.DEPTH)

    error = (simulation[0].truth.inverse() @ simulation[11].truth).inverse() @ pose_of(poses[-1])
    assert error.distance < 0.1 and error.angle < 0.03
    graph.wait_for(lambda: "the wheel odometry is discontinuous" in nodes[-1].log)
