"""No pose before there is one, an honest covariance while lost, and restarts of fusion."""

import math
import signal

import numpy as np
import pytest
from sensor_msgs.msg import NavSatFix
from std_msgs.msg import String
from support.wheeled_base import WheeledBase, pose_publisher
from tf2_msgs.msg import TFMessage

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.nodes.messages.poses import to_header, to_uncertain_pose
from localization_nodes.recordings.messages import pose_of
from localization_nodes.simulator.outdoor import DATUM

START = Pose.from_euler((14.0, -8.0, 0.0), 0.0, 0.0, 1.0)
RVIZ_COVARIANCE = np.diag([0.25, 0.25, 0, 0, 0, 0.0685])


def links(messages, child):
    return [link for m in messages for link in m.transforms if link.child_frame_id == child]


def deviations(estimate):
    return np.sqrt(np.array(estimate.pose.covariance)[[0, 7, 35]])


def test_the_pose_is_withheld_then_given_then_doubted_then_found(graph):
    graph.start("fusion")
    states = graph.publisher(String, "map/state", latched=True)
    poses, operator = pose_publisher(graph, "map_pose"), pose_publisher(graph, "initialpose")
    states.publish(String(data="searching"))
    graph.wait_for(lambda: graph.status("fusion").get("pose") == "waiting")
    base, tf = WheeledBase(graph, START), graph.listen(TFMessage, "/tf")
    base.until(lambda: int(graph.status("fusion")["received /odom"]) > 5)
    assert not base.estimates and not links(tf, "odom")
    assert "wait for /map_pose, send initialpose" in graph.status("fusion")["message"]

    # No sensor reports meanwhile, and the map server's search begins anew.
    graph.spin(0.3)
    clicked = UncertainPose(base.pose, RVIZ_COVARIANCE)
    operator.publish(to_uncertain_pose(to_header(0.0, "map"), clicked))
    graph.wait_for(lambda: base.estimates and links(tf, "odom"))
    assert base.error(base.estimates[0]).distance < 0.05
    assert deviations(base.estimates[0]) == pytest.approx([0.5, 0.5, 0.262], rel=0.05)
    states.publish(String(data="searching"))
    base.drive(5)
    assert deviations(base.estimates[-1])[0] < 0.6

    def track():
        poses.publish(base.sighting())
        base.drive(1)
        return deviations(base.estimates[-1])[0] < 0.1

    states.publish(String(data="tracking"))
    graph.wait_for(track)
    states.publish(String(data="lost"))
    base.until(lambda: graph.status("fusion")["pose"] == "lost")
    poses.publish(base.sighting())  # One that was still on its way.
    base.drive(3)
    assert (deviations(base.estimates[-1]) > [100, 100, 1.5]).all()

    # The robot was carried off. No estimate may be both wrong and sure.
    base.pose, count = Pose.from_euler((2.0, 3.0, 0.0), 0.0, 0.0, -2.0), len(base.estimates)
    base.drive(1)
    states.publish(String(data="tracking"))
    graph.wait_for(track)
    for estimate in base.estimates[count:]:
        assert base.error(estimate).distance < max(3 * deviations(estimate)[0], 0.1)


def test_a_restart_goes_on_from_the_last_pose_unless_the_wheels_restarted_too(graph):
    parameters = {"publish_odom_tf": True}
    node, base = graph.start("fusion", parameters), WheeledBase(graph, START)
    base.sends_tf, tf = False, graph.listen(TFMessage, "/tf")
    base.until(lambda: base.estimates)
    pose_publisher(graph, "set_pose").publish(base.sighting())
    graph.wait_for(lambda: pose_of(base.estimates[-1]).distance > 10)
    base.drive(30)
    before = links(tf, "base_link")[-1]

    node.stop(signal.SIGKILL)
    for _ in range(40):
        base.step()
    node, count = graph.start("fusion", parameters), len(base.estimates)
    base.until(lambda: len(base.estimates) > count + 5)
    assert all(base.jump(base.estimates[count - 1], e) < 0.1 for e in base.estimates[count:])
    assert base.jump(before, links(tf, "base_link")[-1]) < 0.1

    node.stop(signal.SIGKILL)
    graph.node.destroy_publisher(base.wheels)
    graph.start("fusion", parameters)
    other = WheeledBase(graph, START, base.stamp + 1)
    other.until(lambda: other.estimates)
    assert pose_of(other.estimates[0]).distance < 1.0


def test_a_restart_gives_no_pose_at_the_origin_before_it_has_discovered_the_map_server(graph):
    node = graph.start("fusion")
    states = graph.publisher(String, "map/state", latched=True)
    poses, base = pose_publisher(graph, "map_pose"), WheeledBase(graph, START)
    states.publish(String(data="tracking"))
    base.until(lambda: poses.publish(base.sighting()) or base.estimates)
    base.drive(10)

    node.stop(signal.SIGKILL)
    for publisher in (states, poses):
        graph.node.destroy_publisher(publisher)
    graph.start("fusion")
    count = len(base.estimates)
    for _ in range(30):
        base.step()
        graph.spin(0.05)
    poses = pose_publisher(graph, "map_pose")
    base.until(lambda: poses.publish(base.sighting()) or len(base.estimates) > count + 5)
    assert all(base.error(estimate).distance < 0.1 for estimate in base.estimates[count:])


def test_a_restart_outdoors_keeps_the_datum_that_the_first_fix_chose(graph):
    node, base = graph.start("fusion"), WheeledBase(graph, Pose.identity())
    gnss = graph.publisher(NavSatFix, "gps/fix")

    def send_fix():
        latitude, longitude = map(float, DATUM.to_geodetic(*base.pose.translation[:2]))
        covariance, header = 0.02**2 * np.eye(3).ravel(), to_header(base.stamp, "base_link")
        place = {"latitude": latitude, "longitude": longitude}
        gnss.publish(NavSatFix(header=header, position_covariance=covariance, **place))

    graph.wait_for(lambda: send_fix() or graph.spin(0.1) or base.estimates)
    for _ in range(20):
        base.drive(5)
        send_fix()
    node.stop(signal.SIGKILL)
    for _ in range(30):
        base.step()
    graph.start("fusion")
    count = len(base.estimates)
    base.until(lambda: send_fix() or len(base.estimates) > count + 10)
    assert base.pose.distance > 3
    for error in map(base.error, base.estimates[count:]):
        assert error.distance < 0.1 and error.angle < math.radians(5)


def test_the_heading_is_no_worse_than_the_last_map_pose_carried_on_by_odometry(graph):
    """Map poses are noisy, come twice a second and 0.2 s late; the wheels turn 3% too far."""
    graph.start("fusion")
    poses, base = pose_publisher(graph, "map_pose"), WheeledBase(graph, START, turn_scale=1.03)
    graph.settle()
    random, noise = np.random.default_rng(0), np.array([0.01, 0.01, 0, 0, 0, 0.005])
    poses.publish(base.sighting())
    graph.wait_for(lambda: base.estimates)
    map_from_odom, fused, carried = base.pose @ base.odom.inverse(), [], []
    for _ in range(30):
        for tick in range(5):
            base.drive(1)
            fused.append(base.error(base.estimates[-1]).euler()[2])
            carried.append((base.pose.inverse() @ map_from_odom @ base.odom).euler()[2])
            if tick == 2:
                noisy, odom = base.pose.retract(noise * random.normal(size=6)), base.odom
                seen = UncertainPose(noisy, np.diag(noise**2))
                message = to_uncertain_pose(to_header(base.stamp, "map"), seen)
        poses.publish(message)
        graph.spin(0.05)  # Half a period, or the next wheel message could overtake it.
        map_from_odom = seen.mean @ odom.inverse()
    assert np.linalg.norm(fused) <= np.linalg.norm(carried)
    assert np.abs(fused).max() <= np.abs(carried).max()
