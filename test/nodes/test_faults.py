"""The whole graph, as separate processes under a namespace, through one fault after another."""

import signal
import time
from functools import partial
from itertools import takewhile

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2
from support import bags
from support.graph import DEPTH_NODES, FULL_NODES, Graph
from support.robot import WHEELS, Footage, Robot
from tf2_msgs.msg import TFMessage

from localization_nodes.formats.map_file import read_map
from localization_nodes.geometry.pose import Pose
from localization_nodes.nodes.messages.poses import to_header
from localization_nodes.recordings.messages import pose_of, stamp_of
from localization_nodes.simulator.rig import PIONEER

RIG, STEPS = PIONEER.but(size=(320, 240), colour=True), 60
CAMERA = (bags.DEPTH, bags.INFO, bags.COLOUR, bags.COLOUR_INFO)
OUTPUTS = {
    "odometry/visual": Odometry,
    "odometry/tie_points": Odometry,
    "map_pose": PoseWithCovarianceStamped,
    "odometry/filtered": Odometry,
}
IN_MAP = "map_pose", "odometry/filtered"


class Drive:
    """One robot, with its name as the namespace and as the prefix of its frames."""

    def __init__(self, graph, name, footage):
        self.graph, self.name, self.nodes = graph, name, {}
        frames = {"base": "base_link", "odom": "odom", "map": "map"}
        self.parameters = {f"{key}_frame": f"{name}/{frame}" for key, frame in frames.items()}
        self.robot = Robot(graph.node, footage, f"/{name}")
        self.heard = {
            t: graph.listen(kind, f"/{name}/{t}", wait=False) for t, kind in OUTPUTS.items()
        }
        self.poses = self.heard["odometry/visual"]

    def start(self, *names):
        self.nodes |= self.graph.start_all(names, self.parameters, namespace=self.name)

    def status(self, node, key="message"):
        return self.graph.status(f"{self.name}/{node}").get(key, "")

    def count(self, key, *nodes):
        return sum(int(self.status(node, key) or 0) for node in nodes)

    def step(self, without=()):
        """Goes on when the frame's pose is out, or shortly if none comes."""
        count, end = len(self.poses), time.monotonic() + 0.2
        self.robot.send(without=without)
        self.graph.wait_for(lambda: len(self.poses) > count or time.monotonic() > end)

    def until(self, condition, without=()):
        self.graph.wait_for(lambda: condition() or self.step(without), 120)

    def truth(self, first, last):
        return self.robot.footage.motion(*(self.robot.index_of(stamp_of(m)) for m in (first, last)))

    def error(self, first, last):
        """In metres, of the motion between two messages."""
        motion = pose_of(first).inverse() @ pose_of(last)
        return (self.truth(first, last).inverse() @ motion).distance

    def stretch(self, topic, since):
        """The newest message, and the last one after `since` from a quarter of a metre away."""
        end = self.robot.stamp(self.robot.sent)
        news = list(takewhile(lambda m: since < stamp_of(m) < end, reversed(self.heard[topic])))
        return next(((m, news[0]) for m in news if self.truth(m, news[0]).distance > 0.25), None)

    def assert_tracks(self, topics=tuple(OUTPUTS)):
        """Poses in the map may jump while the map finds its place; the odometries may not."""
        since = self.robot.stamp(self.robot.sent + 1)

        def follows(topic):
            ends = self.stretch(topic, since)
            assert not ends or topic in IN_MAP or self.error(*ends) < 0.1, topic
            return ends and self.error(*ends) < 0.1

        self.until(lambda: all(map(follows, topics)))
        for node in self.nodes.values():
            assert node.is_alive
            assert "Traceback" not in node.log


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    graph = Graph(tmp_path_factory.mktemp("faults"))
    try:
        drive = Drive(graph, "r1", Footage(RIG, STEPS, 10, "r1/"))
        drive.start(*FULL_NODES)
        drive.until(lambda: all(drive.heard.values()))
        yield drive
    finally:
        graph.close()


def test_a_camera_that_stops_is_named_and_the_wheels_bridge_the_gap(drive):
    drive.until(lambda: "silent" not in drive.status("depth_ingest"))
    drive.assert_tracks()
    before, fused = drive.poses[-1], drive.heard["odometry/filtered"]
    fused_before = fused[-1]
    silence = f"/r1{bags.DEPTH}, /r1{bags.COLOUR} are silent"
    drive.until(lambda: silence in drive.status("depth_ingest"), without=CAMERA)
    drive.until(lambda: stamp_of(fused[-1]) > stamp_of(before) + 1.0, without=CAMERA)
    drive.assert_tracks()
    assert drive.error(before, drive.poses[-1]) < 0.1
    assert drive.error(fused_before, fused[-1]) < 0.2
    drive.until(lambda: "silent" not in drive.status("depth_ingest"))


def test_wheels_that_stop_are_named_and_the_camera_goes_on(drive):
    before = drive.poses[-1]
    drive.until(lambda: "/r1/odom is silent" in drive.status("plane_registration"), [WHEELS])
    drive.until(lambda: drive.status("plane_registration", "wheels") == "False", [WHEELS])
    drive.until(lambda: drive.status("plane_registration", "wheels") == "True")
    assert drive.error(before, drive.poses[-1]) < 0.15
    drive.assert_tracks()


def test_malformed_messages_are_counted_and_passed_over(drive):
    make, stamp = bags.Messages(), drive.robot.stamp(drive.robot.sent - 0.5)
    nowhere = Pose(np.eye(3), np.full(3, np.nan))
    cut = make.image(stamp, bags.millimetres(), frame=f"r1/{bags.OPTICAL}")
    cut.height *= 2
    info = make.info(stamp)
    info.k[:] = info.p[:] = np.nan
    bad = {
        bags.DEPTH: cut,
        bags.INFO: info,
        bags.COLOUR: make.image(stamp, bags.millimetres(), "no such", f"r1/{bags.OPTICAL}"),
        WHEELS: make.odometry(stamp, nowhere, "r1/odom", "r1/base_link"),
    }
    victims = "depth_ingest", "plane_registration", "tie_points", "map_server"
    faults = {node: drive.count("faults", node) for node in victims}
    for topic, message in bad.items():
        drive.robot.publishers[topic].publish(make.serialized(message))
        drive.robot.publishers[topic].publish(make.serialized(message)[:24])
    keyframes = drive.graph.publisher(PointCloud2, "/r1/keyframes")

    def all_have_complained():
        keyframes.publish(PointCloud2(header=to_header(stamp, ""), width=1, height=1))
        return all(drive.count("faults", node) > faults[node] for node in victims)

    drive.until(all_have_complained)
    drive.graph.node.destroy_publisher(keyframes)
    drive.assert_tracks()


def test_a_new_resolution_keeps_the_odometry_whole(drive):
    before, usual = drive.poses[-1], drive.robot.footage
    for footage in (Footage(RIG.but(size=(240, 180)), STEPS, 10, "r1/"), usual):
        drive.robot.footage = footage
        drive.assert_tracks()
    assert drive.error(before, drive.poses[-1]) < 0.1


def test_a_bag_that_loops(drive):
    drive.until(lambda: drive.robot.sent > 40)
    drive.robot.sent = 0
    drive.until(lambda: all(stamp_of(m[-1]) < drive.robot.stamp(30) for m in drive.heard.values()))
    drive.assert_tracks()
    assert "time jumped back" in drive.nodes["plane_registration"].log
    # The new run is joined to the map, and fusion follows that jump.
    drive.until(lambda: drive.status("map_server", "component") == "0")
    joined = drive.robot.sent
    drive.until(lambda: stamp_of(drive.heard["map_pose"][-1]) > drive.robot.stamp(joined + 20))
    assert drive.error(*(drive.heard[topic][-1] for topic in IN_MAP)) < 0.05


@pytest.mark.parametrize("name", FULL_NODES)
def test_any_node_may_be_killed_and_restarted(drive, name):
    """The others go on meanwhile, and no pose in the map is moved by it."""
    drive.until(lambda: pose_of(drive.heard["map_pose"][-1]).distance > 0.8)
    drive.until(lambda: name != "map_server" or read_map(drive.graph.map_file))  # It saves unasked.
    before, counts = drive.heard["map_pose"][-1], {t: len(drive.heard[t]) for t in IN_MAP}
    component = drive.status("map_server", "component")
    drive.nodes.pop(name).stop(signal.SIGKILL)
    drive.assert_tracks(["odometry/filtered" if name in DEPTH_NODES else "odometry/visual"])
    drive.start(name)
    drive.assert_tracks()
    for topic, count in counts.items():
        assert max(drive.error(before, pose) for pose in drive.heard[topic][count:]) < 0.1, topic
    drive.until(lambda: drive.status("map_server", "component") == component)


def test_three_times_too_many_frames(drive):
    """The robot sends three frames for each pose, so this holds on a machine of any speed."""
    robot, nodes, lags = drive.robot, drive.nodes.values(), []
    drive.graph.spin(1.1)
    first, count, sizes = robot.sent, len(drive.poses), [node.megabytes for node in nodes]
    counted = partial(drive.count, "dropped", "depth_ingest", "plane_registration")
    dropped = counted()
    while robot.sent < first + 300:
        for _ in range(3):
            robot.send()
        drive.graph.wait_for(lambda: drive.poses[count + len(lags) :])
        lags.append(robot.sent - robot.index_of(stamp_of(drive.poses[count + len(lags)])))
    drive.graph.wait_for(lambda: robot.index_of(stamp_of(drive.poses[-1])) == robot.sent - 1)

    assert max(lags) < 80  # A queue would have let it grow to 200 frames.
    assert all(node.megabytes < size + 40 for node, size in zip(nodes, sizes, strict=True))
    lost = robot.sent - first - len(drive.poses[count:])
    assert lost > 120
    drive.graph.wait_for(lambda: counted() > dropped + 0.6 * lost)
    drive.assert_tracks()


def test_a_second_robot_keeps_to_its_own_topics_and_frames(drive):
    graph = drive.graph
    other = Drive(graph, "r2", Footage(RIG.but(colour=False), 20, 200, "r2/"))
    process = graph.start_together([*DEPTH_NODES, "fusion"], other.parameters, namespace="r2")
    transforms = graph.listen(TFMessage, "/tf")

    def links():
        return {(t.header.frame_id, t.child_frame_id) for m in transforms for t in m.transforms}

    other.until(lambda: drive.step() or (len(links()) >= 4 and other.poses))
    for each in (other, drive):
        each.assert_tracks(["odometry/visual", "odometry/filtered"])
        assert {pose.child_frame_id for pose in each.poses} == {f"{each.name}/base_link"}
    chain = ("map", "odom"), ("odom", "base_link")
    assert links() == {(f"{r}/{a}", f"{r}/{b}") for r in ("r1", "r2") for a, b in chain}
    assert process.stop() == 0


def test_ctrl_c_ends_every_node_cleanly_with_the_map_saved(drive):
    drive.assert_tracks()
    size = drive.count("nodes", "map_server")
    for node in drive.nodes.values():
        node.process.send_signal(signal.SIGINT)
    for node in drive.nodes.values():
        assert node.process.wait(60) == 0
        assert "Traceback" not in node.log
    saved = len(read_map(drive.graph.map_file))
    assert saved >= size > 0
    assert f"saved {saved} nodes" in drive.nodes["map_server"].log
