"""What Nav2 needs of the nodes: transforms that do not wait, and obstacles."""

import time
from pathlib import Path

import numpy as np
import pytest
import yaml
from rclpy.time import Time
from sensor_msgs.msg import LaserScan
from support.graph import DEPTH_NODES
from support.robot import Footage, Robot
from support.wheeled_base import PERIOD, WheeledBase
from tf2_msgs.msg import TFMessage
from tf2_ros import Buffer

from localization_nodes.geometry.pose import Pose
from localization_nodes.nodes.messages.poses import to_time
from localization_nodes.recordings.messages import pose_of, stamp_of
from localization_nodes.simulator.building import Building
from localization_nodes.simulator.rig import PIONEER
from localization_nodes.simulator.scenarios import corridor_loop

PARAMETERS = yaml.safe_load((Path(__file__).parents[2] / "config/nav2.yaml").read_text())


def sent(messages, child):
    return [link for m in messages for link in m.transforms if link.child_frame_id == child]


def test_map_to_odom_stays_ahead_of_the_clock_while_the_wheels_are_silent(graph):
    graph.start("fusion", {"transform_tolerance": 5.0})
    tf = graph.listen(TFMessage, "/tf")
    base = WheeledBase(graph, Pose.identity(), round(time.time()))
    base.until(lambda: sent(tf, "odom"))
    silent_since = max(time.time(), base.stamp)
    graph.wait_for(lambda: stamp_of(sent(tf, "odom")[-1]) > silent_since + 5.3)

    assert (np.diff([stamp_of(link) for link in sent(tf, "odom")]) > 0).all()
    buffer = Buffer()
    for link in sent(tf, "odom") + sent(tf, "base_link"):
        buffer.set_transform(link, "the test")
    assert buffer.lookup_transform("map", "odom", Time.from_msg(to_time(silent_since + 0.3)))
    last = base.estimates[-1]
    found = buffer.lookup_transform("map", "base_link", Time.from_msg(last.header.stamp))
    assert (pose_of(found).inverse() @ pose_of(last)).distance < 0.03


def test_odom_to_base_can_be_predicted(graph):
    graph.start("fusion", {"publish_odom_tf": True, "odom_tf_lookahead": 2 * PERIOD})
    tf, base = graph.listen(TFMessage, "/tf"), WheeledBase(graph, Pose.identity())
    base.sends_tf = False
    base.until(lambda: base.ticks > 5 and sent(tf, "base_link"))
    predictions = []
    for _ in range(4):
        base.drive(1)
        graph.wait_for(lambda: stamp_of(sent(tf, "base_link")[-1]) > base.stamp + 1.9 * PERIOD)
        predictions.append(pose_of(sent(tf, "base_link")[-1]))
        assert (pose_of(base.estimates[-1]).inverse() @ predictions[-1]).distance == pytest.approx(
            0.4 * 2 * PERIOD, abs=0.01
        )


def test_the_scan_has_the_corridors_walls_and_suits_the_costmaps(graph):
    rig = PIONEER.but(size=(320, 240))
    graph.start_together(DEPTH_NODES, {"depth.depth_only": True})
    robot = Robot(graph.node, Footage(rig, 2, 10))
    costmaps = [PARAMETERS[name][name]["ros__parameters"] for name in PARAMETERS if "map" in name]
    sources = [costmap["obstacle_layer"]["depth"] for costmap in costmaps]
    (topic,) = {source["topic"] for source in sources}
    scans = graph.listen(LaserScan, topic)
    graph.wait_for(lambda: robot.send() and (graph.spin(0.1) or scans))

    scan = scans[0]
    assert {costmap["robot_base_frame"] for costmap in costmaps} == {scan.header.frame_id}
    assert all(source["obstacle_max_range"] < scan.range_max for source in sources)
    ranges = np.array(scan.ranges)
    angles, is_hit = np.linspace(scan.angle_min, scan.angle_max, len(ranges)), np.isfinite(ranges)
    assert np.diff(angles) == pytest.approx(scan.angle_increment)
    assert is_hit.sum() > 30 and np.isinf(ranges).any()
    hits = (
        ranges[is_hit, None] * np.column_stack((np.cos(angles), np.sin(angles), 0 * angles))[is_hit]
    )
    world_from_base = corridor_loop(rig=rig)[10 + robot.index_of(stamp_of(scan)) % 2].truth
    places = world_from_base.apply(hits)[:, :2]
    building = Building.generate(0)
    standing = [*building.walls, *(s for piece in building.furniture for s in piece.solids)]
    assert np.min([solid.footprint_distance(places) for solid in standing], axis=0).max() < 0.15
