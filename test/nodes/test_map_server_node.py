"""The map server, fed with keyframes as plane_registration sends them."""

import itertools
import signal
from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from sensor_msgs.msg import Image, PointCloud2
from std_msgs.msg import String
from std_srvs.srv import Empty, Trigger
from support import bags
from support.playback import play
from visualization_msgs.msg import MarkerArray

from benchmarks.drives import Survey, TrackedDrive, is_within
from localization_nodes.formats.map_file import MapWriter, read_map
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.mapping.packing import pack_view
from localization_nodes.nodes.messages.arrays import to_image
from localization_nodes.nodes.messages.keyframes import KeyframeMessage, keyframe_of, to_keyframe
from localization_nodes.nodes.messages.poses import to_header, to_odometry, to_uncertain_pose
from localization_nodes.nodes.synchronization.keyframe_queue import KeyframeQueue
from localization_nodes.recordings.messages import pose_of, stamp_of
from localization_nodes.settings.registration import WheelSettings
from localization_nodes.simulator.bag import write_bag
from localization_nodes.simulator.building import Building
from localization_nodes.simulator.drive import Pace
from localization_nodes.simulator.rig import PIONEER
from localization_nodes.simulator.scenarios import building_drive

CLOSE = 0.1, 0.04
DEPTH_ONLY = {"depth.depth_only": True}


@pytest.fixture(scope="module")
def simulation():
    rig, pace = PIONEER.but(size=(320, 240), rate=1.5), Pace(duration=12.0, start=0.25)
    return building_drive(Building.generate(11, 32, 1), 1, rig, pace)


@pytest.fixture(scope="module")
def drive(simulation):
    return TrackedDrive.simulated(simulation)


def keyframes(drive):
    return [
        KeyframeMessage(k, e, drive.mount, pack_view(view)) for k, (view, e) in enumerate(drive)
    ]


def message(keyframe):
    return to_keyframe(to_header(keyframe.odometry.stamp, "optical"), keyframe)


def is_true(pose, drive):
    truth = drive.truth.pose(0).inverse() @ drive.truth.at(stamp_of(pose))
    return is_within(pose_of(pose), truth, CLOSE)


@pytest.mark.parametrize("kept", [range(6), (0, 1, 4, 5)], ids=["waiting", "lost on the way"])
def test_skipped_keyframes_leave_their_motion(drive, kept):
    queue, sent = (
        KeyframeQueue(WheelSettings()),
        [keyframe_of(message(each)) for each in keyframes(drive[:6])],
    )
    for k in kept:
        queue.put(sent[k])
    (last, begins), (_, expected) = queue.take(), drive.steps[5]
    assert begins
    assert last.packed == sent[5].packed
    assert last.odometry.motion.mean.matrix() == pytest.approx(
        expected.pose.mean.matrix(), abs=1e-6
    )
    assert queue.take() == (None, False)


def restarted(drive, simulation, **changes):
    """The fourth keyframe, and then the eighth as the first of a new run."""
    old, new = (
        replace(each, run=1, wheel_source=7, wheels=simulation.wheels_at(each.odometry.stamp).pose)
        for each in keyframes(drive[:8])[3::4]
    )
    origin = UncertainPose.exact(Pose.identity())
    odometry = replace(new.odometry, pose=origin, motion=origin)
    new = replace(new, **{"sequence": 0, "run": 2, "odometry": odometry, **changes})
    return keyframe_of(message(old)), keyframe_of(message(new))


def test_the_wheels_bridge_a_restart_of_registration(drive, simulation):
    old, new = restarted(drive, simulation)
    queue = KeyframeQueue(WheelSettings(), old)
    queue.put(replace(new, wheels=None, wheel_source=0))
    assert queue.take() == (None, False)
    queue.put(replace(new, sequence=1))
    taken, begins = queue.take()
    truth = drive.truth.pose(3).inverse() @ drive.truth.pose(7)
    assert not begins and truth.distance > 0.5
    assert is_within(taken.odometry.motion.mean, truth, CLOSE)
    assert taken.odometry.motion.mahalanobis_squared(truth) < 22.5


@pytest.mark.parametrize("change", [{"wheel_source": 8}, {"wheels": None, "sequence": 30}])
def test_wheels_that_restarted_or_stopped_bridge_nothing(drive, simulation, change):
    old, new = restarted(drive, simulation, **change)
    queue = KeyframeQueue(WheelSettings(), old)
    queue.put(new)
    assert queue.take() == (new, True)


def test_a_keyframe_recorded_without_wheels_is_still_read(drive):
    sent = keyframes(drive[:2])[1]
    cloud = message(sent)
    view, cut = cloud.fields[-1], cloud.fields[6].offset
    cloud.data = cloud.data[:cut] + cloud.data[view.offset :]
    view.offset, cloud.fields = cut, [*cloud.fields[:6], view]
    read = keyframe_of(cloud)
    assert (read.sequence, read.packed, read.run, read.wheels) == (1, sent.packed, 0, None)


def test_a_bag_is_mapped_live_shown_saved_and_reset(graph, simulation, drive, tmp_path):
    path, bag = tmp_path / "live.db", tmp_path / "bag"
    write_bag(bag, simulation)
    node = graph.start("map_server", {"mode": "mapping", "map": str(path), **DEPTH_ONLY})
    graph.start_together(["depth_ingest", "plane_segmentation", "plane_registration"], DEPTH_ONLY)
    poses, sent = graph.listen(PoseWithCovarianceStamped, "map_pose"), []

    def pace(topic):
        if topic == bags.DEPTH:
            graph.wait_for(lambda: len(poses) >= len(sent) - 1)
            sent.append(topic)

    play(graph, bag, {"/tf_static": 1, "/odom": 1, bags.DEPTH: 1, bags.INFO: 1}, pace)
    graph.wait_for(lambda: poses and stamp_of(poses[-1]) > drive.truth.stamps[-1] - 0.1)
    assert all(pose.header.frame_id == "map" and is_true(pose, drive) for pose in poses)

    assert graph.call(Trigger, "map_server/save").success
    nodes = len(read_map(path))
    assert nodes > 5
    grids = graph.listen(OccupancyGrid, "map", latched=True)
    graphs = graph.listen(MarkerArray, "map/graph", latched=True)
    planes = graph.listen(MarkerArray, "map/planes", latched=True)
    graph.wait_for(lambda: grids and graphs and planes)
    assert set(grids[-1].data) == {-1, 0, 100}
    assert len(graphs[-1].markers[0].points) == len(planes[-1].markers) - 1 == nodes

    assert "live.db.1" in graph.call(Trigger, "map_server/reset").message
    graph.wait_for(lambda: set(grids[-1].data) == {-1})
    assert node.stop(signal.SIGTERM) == 0
    assert len(read_map(tmp_path / "live.db.1")) == nodes


def test_thumbnails_colour_the_map_and_its_cloud(graph, drive, tmp_path):
    graph.start("map_server", {"mode": "mapping", "map": str(tmp_path / "map.db"), **DEPTH_ONLY})
    clouds = graph.listen(PointCloud2, "map/cloud", latched=True)
    images, keyframe = graph.publisher(Image, "tie_points/thumbnail"), keyframes(drive[:1])[0]
    orange = np.full((120, 160, 3), (250, 120, 10), np.uint8)
    images.publish(to_image(to_header(keyframe.odometry.stamp, "optical"), orange, "rgb8"))
    graph.wait_for(lambda: graph.status("map_server").get("received /tie_points/thumbnail") == "1")
    graph.publisher(PointCloud2, "keyframes").publish(message(keyframe))
    graph.wait_for(lambda: clouds and clouds[-1].width > 1000)
    points = np.frombuffer(clouds[-1].data, [("at", "<f4", 3), ("bgr0", "u1", 4)])
    assert np.abs(points["bgr0"] - np.array([10, 120, 250, 0])).max() < 4
    assert np.mean(np.abs(points["at"][:, 2]) < 0.05) > 0.1  # The floor.


def test_localization_obeys_hints_and_outlives_bad_keyframes(graph, drive, tmp_path):
    with MapWriter(tmp_path / "map.db") as writer:
        writer.save(Survey(drive).map)
    before = writer.path.read_bytes()
    node = graph.start("map_server", {"map": str(writer.path), **DEPTH_ONLY})
    poses = graph.listen(PoseWithCovarianceStamped, "map_pose")
    states = graph.listen(String, "map/state", latched=True)
    output, all_frames = graph.publisher(PointCloud2, "keyframes"), keyframes(drive)
    still = replace(all_frames[3].odometry, motion=UncertainPose.exact(Pose.identity()))

    output.publish(PointCloud2())
    output.publish(message(replace(all_frames[3], sequence=0, packed=b"noise" * 99)))
    graph.wait_for(lambda: graph.status("map_server").get("faults") == "2")
    assert ([state.data for state in states], poses) == (["searching"], [])

    clicked = still.pose.mean @ Pose.from_euler((0.1, 0.1, 0.0), 0.0, 0.0, 0.1)
    hint = UncertainPose(clicked, np.diag([0.25, 0.25, 0, 0, 0, 0.0685]))
    graph.publisher(PoseWithCovarianceStamped, "initialpose").publish(
        to_uncertain_pose(to_header(0.0, "map"), hint)
    )
    graph.wait_for(lambda: graph.status("map_server").get("received /initialpose") == "1")
    sequence = iter(range(1, 10**6))

    def stand_still():
        output.publish(message(replace(all_frames[3], sequence=next(sequence), odometry=still)))
        graph.spin(0.1)
        return poses

    graph.wait_for(stand_still)
    assert is_true(poses[-1], drive)

    graph.wait_for(lambda: states[-1].data == "tracking")
    graph.call(Empty, "reinitialize_global_localization")
    graph.wait_for(
        lambda: [state.data for state in states][:3] == ["searching", "tracking", "searching"]
    )
    assert not graph.call(Trigger, "map_server/save").success
    assert node.stop() == 0
    assert writer.path.read_bytes() == before


def test_fusion_has_no_pose_until_initialpose_and_a_restart_goes_on_tracking(
    graph, drive, tmp_path
):
    with MapWriter(tmp_path / "map.db") as writer:
        writer.save(Survey(drive).map)
    parameters = {"map": str(writer.path), **DEPTH_ONLY}
    server, fusion = graph.start("map_server", parameters, wait=False), graph.start("fusion")
    graph.wait_ready(server)
    fused = graph.listen(Odometry, "odometry/filtered")
    poses = graph.listen(PoseWithCovarianceStamped, "map_pose")
    wheels, output = graph.publisher(Odometry, "odom"), graph.publisher(PointCloud2, "keyframes")
    operator = graph.publisher(PoseWithCovarianceStamped, "initialpose", subscribers=2)
    graph.settle()
    here, ticks = replace(keyframes(drive)[9], run=1), itertools.count()
    truth = drive.truth.pose(0).inverse() @ drive.truth.pose(9)
    at_rest = UncertainPose.exact(Pose.identity())

    def stand(with_camera):
        tick = next(ticks)
        odometry = replace(here.odometry, stamp=100 + tick / 10, motion=at_rest)
        header = to_header(odometry.stamp, "odom")
        wheels.publish(to_odometry(header, "base_link", at_rest, np.zeros(6), np.zeros((6, 6))))
        if with_camera:
            output.publish(message(replace(here, sequence=tick, odometry=odometry)))
        graph.spin(0.1)

    graph.wait_for(lambda: stand(False) or int(graph.status("fusion")["received /odom"]) > 3)
    assert not fused and "nothing has placed the robot" in graph.status("fusion")["message"]
    clicked = truth @ Pose.from_euler((0.2, 0.1, 0.0), 0.0, 0.0, 0.1)
    hint = UncertainPose(clicked, np.diag([0.25, 0.25, 0, 0, 0, 0.0685]))
    operator.publish(to_uncertain_pose(to_header(0.0, "map"), hint))
    assert is_within(pose_of(graph.wait_for(lambda: fused)[0]), clicked, (0.01, 0.01))
    graph.wait_for(lambda: stand(True) or fused[-1].pose.covariance[0] < 0.1**2)
    assert is_within(pose_of(fused[-1]), truth, CLOSE) and truth.distance > 1

    graph.wait_for(lambda: list(tmp_path.glob("localization_nodes/*map_server.json")))
    server.stop(signal.SIGKILL)
    graph.start("map_server", parameters)
    output, count = graph.publisher(PointCloud2, "keyframes"), len(poses)
    stand(True)  # A search would not have ended with the first keyframe.
    assert is_within(pose_of(graph.wait_for(lambda: poses[count:])[0]), truth, CLOSE)
    assert all(is_within(pose_of(pose), truth, (0.25, 0.11)) for pose in fused)
    assert fusion.stop() == 0


def test_a_file_that_is_no_map_ends_the_node_with_its_name(graph, tmp_path):
    (tmp_path / "notes.txt").write_text("no map")
    node = graph.start("map_server", {"map": str(tmp_path / "notes.txt")}, wait=False)
    graph.wait_for(lambda: not node.is_alive, 200)
    assert node.process.returncode == 1
    assert "notes.txt: is not a map" in node.log
