"""The three nodes, started with the names, files and remappings of a robot that has switched."""

import math
import os

import numpy as np
import pytest
from geographic_msgs.msg import GeoPoint, GeoPose
from geometry_msgs.msg import AccelWithCovarianceStamped, Point, Quaternion
from nav_msgs.msg import Odometry
from pyproj import Geod, Proj
from robot_localization import srv
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, NavSatFix
from std_srvs.srv import Empty
from support.masks import source
from tf2_msgs.msg import TFMessage

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.nodes.messages.poses import (
    to_header,
    to_odometry,
    to_pose,
    to_time,
    to_transform,
    to_uncertain_pose,
)
from localization_nodes.recordings.messages import pose_of, stamp_of

WGS84, HOME = Geod(ellps="WGS84"), (48.1, 11.9999)  # Seven metres from UTM zone 33.
WHEELS = source("odom0", "odom", "vx vy vz vyaw")
ANTENNA = np.array([-0.4, 0.2, 0.9])


def place_of(east, north):
    bearing, metres = math.degrees(math.atan2(east, north)), math.hypot(east, north)
    longitude, latitude, _ = WGS84.fwd(HOME[1], HOME[0], bearing, metres)
    return {"latitude": latitude, "longitude": longitude, "altitude": 500.0}


def metres_between(place, other):
    return WGS84.inv(place.longitude, place.latitude, other["longitude"], other["latitude"])[2]


def wheels_message(stamp, speed, turn, garbage=math.nan):
    twist = np.array([speed, 0, 0, garbage, garbage, turn])
    anywhere = UncertainPose.exact(Pose.from_euler((1e9, 0, 0), 0, 0, 0))
    return to_odometry(to_header(stamp, "odom"), "base_link", anywhere, twist, np.zeros((6, 6)))


def links(messages, child):
    return [link for m in messages for link in m.transforms if link.child_frame_id == child]


def rise_strictly(messages):
    return len(messages) > 5 and (np.diff([stamp_of(message) for message in messages]) > 0).all()


def test_two_filters_and_navsat_transform_put_the_robot_on_the_earth(graph):
    """The compass counts from north, and the robot drives an arc across a UTM border."""
    shared = {"frequency": 10.0, "two_d_mode": True}
    navsat = {"yaw_offset": math.pi / 2, "broadcast_utm_transform": True, "zero_altitude": True}
    sections = {
        "/**": {"use_sim_time": True},
        "/local": {**shared, **WHEELS},
        "/global": {
            **shared,
            "world_frame": "map",
            **source("odom0", "odom", "vx vyaw"),
            **source("odom1", "odometry/gps", "x y"),
        },
        "/navsat": navsat,
    }
    file = {node: {"ros__parameters": values} for node, values in sections.items()}
    nodes = [
        graph.start(executable, file, wait=False, remap={"__node": name, **remap})
        for executable, name, remap in (
            ("ekf", "local", {"odometry/filtered": "odometry/local"}),
            ("ekf", "global", {"odometry/filtered": "odometry/global"}),
            ("navsat_transform", "navsat", {"odometry/filtered": "odometry/global"}),
        )
    ]
    graph.wait_ready(*nodes)
    unplaced = graph.call(srv.FromLL, "fromLL", ll_point=GeoPoint(**place_of(0, 0)))
    assert math.isnan(unplaced.map_point.x)
    local, in_map, positions = (
        graph.listen(Odometry, f"odometry/{name}") for name in ("local", "global", "gps")
    )
    fixes, tf = graph.listen(NavSatFix, "gps/filtered"), graph.listen(TFMessage, "/tf")
    static = graph.listen(TFMessage, "/tf_static", latched=True)
    mount = to_transform(to_header(0.0, "base_link"), "gps", Pose(np.eye(3), ANTENNA))
    graph.send_static(mount, subscribers=4)
    clock = graph.publisher(Clock, "/clock", subscribers=3)
    wheels = graph.publisher(Odometry, "odom", subscribers=2)
    imu, gnss = graph.publisher(Imu, "imu"), graph.publisher(NavSatFix, "gps/fix")
    graph.settle()

    for tick in range(150):
        stamp, yaw = 100 + tick / 10, 0.5 + tick / 100
        place = 10 * (math.sin(yaw) - math.sin(0.5)), 10 * (math.cos(0.5) - math.cos(yaw)), 0
        truth = Pose.from_euler(place, 0, 0, yaw)
        wheels.publish(wheels_message(stamp, 1.0, 0.1))
        compass = to_pose(Pose.from_euler((0, 0, 0), 0, 0, yaw - math.pi / 2)).orientation
        imu.publish(Imu(header=to_header(stamp, "base_link"), orientation=compass))
        if tick % 5 == 4:
            fix = NavSatFix(header=to_header(stamp, "gps"), **place_of(*truth.apply(ANTENNA)[:2]))
            fix.position_covariance = (0.02**2 * np.eye(3)).ravel()
            gnss.publish(fix)
        graph.spin(0.01)
        clock.publish(Clock(clock=to_time(stamp)))
        if tick > 2:
            graph.wait_for(
                lambda t=stamp: min(stamp_of(m[-1]) if m else 0 for m in (local, in_map)) > t - 0.25
            )
    graph.wait_for(
        lambda: (
            clock.publish(Clock(clock=to_time(stamp + 0.1)))
            or (fixes and stamp_of(fixes[-1]) > stamp - 1e-3)
        )
    )

    assert all(map(rise_strictly, (local, in_map, positions, fixes, links(tf, "odom"))))
    last = next(fix for fix in fixes if stamp_of(fix) > stamp - 1e-3)
    assert metres_between(last, place_of(*place[:2])) < 0.1 + stamp_of(last) - stamp
    # The heading was right, so the map frame lies where the odom frame does.
    np.testing.assert_allclose(pose_of(links(tf, "odom")[-1]).vector(), 0, atol=0.05)
    assert (links(tf, "odom")[-1].header.frame_id, in_map[-1].header.frame_id) == ("map", "map")
    assert links(tf, "base_link")[-1].header.frame_id == local[-1].header.frame_id == "odom"

    far, utm = place_of(7000, -7000), Proj(proj="utm", zone=32, ellps="WGS84")
    point = graph.call(srv.FromLL, "fromLL", ll_point=GeoPoint(**far)).map_point
    on_grid = np.array([*utm(far["longitude"], far["latitude"]), 0])
    expected = pose_of(links(static, "utm")[-1]).apply(on_grid)
    np.testing.assert_allclose((point.x, point.y, point.z), expected, atol=0.01)
    assert metres_between(graph.call(srv.ToLL, "toLL", map_point=point).ll_point, far) < 0.01

    # Its own quarter turn and the yaw offset make the map's x axis point west.
    turned = Quaternion(z=math.sqrt(0.5), w=math.sqrt(0.5))
    datum = GeoPose(position=GeoPoint(**place_of(0, 0)), orientation=turned)
    graph.call(srv.SetDatum, "datum", geo_pose=datum)
    points = [GeoPoint(**place_of(-10, 0))]
    (point,) = graph.call(srv.FromLLArray, "fromLLArray", ll_points=points).map_points
    assert (point.x, point.y) == pytest.approx((10, 0), abs=0.01)
    assert all(node.stop() == 0 and "Traceback" not in node.log for node in nodes)


def test_one_filter_with_its_services_and_its_complaints(graph):
    parameters = {
        **WHEELS,
        **source("twist0", "nobody", "vx"),
        **source("imu0", "imu", "vyaw"),
        "initial_state": [5.0, 6.0] + [0.0] * 13,
        "transform_time_offset": 0.25,
        "publish_acceleration": True,
        "disabled_at_startup": True,
        "base_link_frame_output": "foot",
        "alpha": 0.001,
    }
    node = graph.start("ukf", parameters, namespace="robot")
    poses, tf = graph.listen(Odometry, "robot/odometry/filtered"), graph.listen(TFMessage, "/tf")
    accelerations = graph.listen(AccelWithCovarianceStamped, "robot/accel/filtered")
    wheels, imu = graph.publisher(Odometry, "robot/odom"), graph.publisher(Imu, "robot/imu")

    def drive(seconds, speed):
        for _ in range(round(20 * seconds)):
            now = graph.node.get_clock().now().nanoseconds / 1e9
            wheels.publish(wheels_message(now, speed, 0.0))
            imu.publish(Imu(header=to_header(now, "unmounted")))
            graph.spin(0.05)
        graph.wait_for(lambda: not poses or stamp_of(poses[-1]) >= now)
        return pose_of(poses[-1]).translation[:2] if poses else None

    assert drive(0.3, 1.0) is None
    graph.call(Empty, "robot/enable")
    drive(0.5, 0.0)
    graph.wait_for(lambda: poses)
    assert drive(0.3, 0.0) == pytest.approx((5, 6), abs=0.01)

    there = UncertainPose.isotropic(Pose.from_euler((1, 2, 0), 0, 0, math.pi / 2), 0.1, 0.01)
    graph.call(srv.SetPose, "robot/set_pose", pose=to_uncertain_pose(to_header(0.0, "odom"), there))
    x, y = drive(1.0, 1.0)
    assert x == pytest.approx(1, abs=0.01) and y > 2.5
    count = len(poses)
    graph.wait_for(lambda: len(poses) > count + 10)  # The inputs pause, and the output goes on.
    assert pose_of(poses[-1]).translation[1] > y + 0.2
    assert poses[-1].pose.covariance[7] > poses[count].pose.covariance[7]

    toggle = "robot/ukf_filter_node/toggle"
    assert graph.call(srv.ToggleFilterProcessing, toggle, on=False).status
    assert not graph.call(srv.ToggleFilterProcessing, toggle, on=False).status
    held = drive(0.2, 1.0)
    assert drive(0.5, 1.0) == pytest.approx(held)
    graph.call(srv.ToggleFilterProcessing, toggle, on=True)
    assert drive(0.5, 0.0) == pytest.approx(held, abs=0.01)
    graph.call(Empty, "robot/reset")
    assert drive(0.5, 0.0) == pytest.approx((5, 6), abs=0.01)

    assert rise_strictly(poses) and rise_strictly(accelerations)
    assert poses[0].child_frame_id == accelerations[0].header.frame_id == "foot"
    assert stamp_of(links(tf, "foot")[0]) == pytest.approx(stamp_of(poses[0]) + 0.25, abs=1e-3)
    graph.wait_for(lambda: "twist0: nothing has come on /robot/nobody" in node.log)
    graph.wait_for(lambda: "imu0: not used, since TF does not connect its frame 'unm" in node.log)
    assert node.stop() == 0 and "Traceback" not in node.log and node.log.count("alpha") == 1


def test_a_mask_of_the_wrong_length_ends_the_node_by_name(graph):
    node = graph.start("ekf", {"odom0": "odom", "odom0_config": [True] * 12}, wait=False)
    graph.wait_for(lambda: not node.is_alive)
    assert node.process.returncode == 1 and "'odom0_config' is wrong: it has 12 values" in node.log


def test_a_file_for_another_node_and_missing_service_types_are_named(graph, tmp_path, monkeypatch):
    (tmp_path / "robot_localization.py").touch()
    monkeypatch.setenv("PYTHONPATH", f"{tmp_path}{os.pathsep}{os.environ['PYTHONPATH']}")
    node = graph.start("navsat_transform", {"/navsat": {"ros__parameters": {"yaw_offset": 1.0}}})
    assert "is not used: it has sections for /navsat" in node.log
    assert node.log.count("not offering datum, fromLL, fromLLArray, toLL, setUTMZone") == 1


def test_the_fusion_node_offers_the_services_too(graph):
    node = graph.start("fusion", {"start_pose": "origin", "disabled_at_startup": True})
    poses, wheels = graph.listen(Odometry, "odometry/filtered"), graph.publisher(Odometry, "odom")
    ticks = iter(range(1000))

    def drive(speed, is_heard=True):
        for _ in range(10):
            wheels.publish(wheels_message(stamp := 100 + next(ticks) / 10, speed, 0.0, garbage=0.0))
        if is_heard:
            graph.wait_for(lambda: poses and stamp_of(poses[-1]) >= stamp - 1e-6)
            return pose_of(poses[-1]).translation[:2]
        graph.wait_for(
            lambda: graph.status("fusion").get("received /odom") == f"{(stamp - 99.9) * 10:.0f}"
        )
        return len(poses)

    assert drive(1.0, False) == 0
    graph.call(Empty, "enable")
    assert drive(0.0) == pytest.approx((0, 0), abs=0.01)
    there = UncertainPose.isotropic(Pose.from_euler((1, 2, 0), 0, 0, 0), 0.1, 0.01)
    graph.call(srv.SetPose, "set_pose", pose=to_uncertain_pose(to_header(0.0, "map"), there))
    assert drive(0.0) == pytest.approx((1, 2), abs=0.01)
    assert graph.call(srv.ToggleFilterProcessing, "toggle", on=False).status
    count = len(poses)
    assert drive(1.0, False) == count
    graph.call(srv.ToggleFilterProcessing, "toggle", on=True)
    graph.call(Empty, "reset")
    assert drive(0.0) == pytest.approx((0, 0), abs=0.01)

    assert math.isnan(graph.call(srv.ToLL, "toLL", map_point=Point()).ll_point.latitude)
    for turn, expected in ((0.0, (30, 40)), (math.pi / 2, (40, -30))):
        facing = to_pose(Pose.from_euler((0, 0, 0), 0, 0, turn)).orientation
        origin = GeoPoint(**place_of(0, 0))
        graph.call(srv.SetDatum, "datum", geo_pose=GeoPose(position=origin, orientation=facing))
        point = graph.call(srv.FromLL, "fromLL", ll_point=GeoPoint(**place_of(30, 40))).map_point
        assert (point.x, point.y, point.z) == pytest.approx((*expected, 0), abs=0.01)
        back = graph.call(srv.ToLL, "toLL", map_point=point).ll_point
        assert metres_between(back, place_of(30, 40)) < 0.01
    assert node.stop() == 0 and "Traceback" not in node.log
