import math

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu, NavSatFix
from std_srvs.srv import SetBool
from tf2_msgs.msg import TFMessage

from localization_nodes.formats.settings_file import read_settings
from localization_nodes.fusion.measurements import Fix, Gyro, Wheels
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.nodes.messages.poses import (
    to_header,
    to_odometry,
    to_transform,
    to_uncertain_pose,
)
from localization_nodes.recordings.messages import pose_of, stamp_of
from localization_nodes.simulator.outdoor import ANTENNA, DATUM, RTK, outdoor_drive

UPSIDE_DOWN = Pose.from_euler((0, 0, 0), math.pi, 0, 0)


def nav_sat_fix(fix):
    covariance = np.diag(np.square(fix.sigma)).ravel()
    place = {"latitude": fix.latitude, "longitude": fix.longitude, "altitude": fix.altitude}
    return NavSatFix(header=to_header(fix.stamp, "gps"), position_covariance=covariance, **place)


def links(messages, child):
    return [link for m in messages for link in m.transforms if link.child_frame_id == child]


def test_a_drive_gives_odometry_fixes_and_the_map_transform(graph, tmp_path):
    saved, datum = tmp_path / "datum.yaml", [DATUM.latitude, DATUM.longitude, DATUM.altitude]
    node = graph.start("fusion", {"fusion.datum": datum, "datum_file": str(saved)})
    estimates = graph.listen(Odometry, "odometry/filtered")
    fixes, tf = graph.listen(NavSatFix, "gps/filtered"), graph.listen(TFMessage, "/tf")
    base = to_header(0.0, "base_link")
    antenna = to_transform(base, "gps", Pose(np.eye(3), np.array(ANTENNA)))
    graph.send_static(antenna, to_transform(base, "imu", UPSIDE_DOWN))
    wheels, imu = graph.publisher(Odometry, "odom"), graph.publisher(Imu, "imu/data")
    gnss = graph.publisher(NavSatFix, "gps/fix")
    gnss.publish(NavSatFix(header=to_header(1.0, "gps"), latitude=math.nan))

    drive, pose = outdoor_drive(1, 25.0, RTK, outages=(), multipath=(), rate=5), Pose.identity()
    has_fix = False
    for reading in drive.measurements:
        if isinstance(reading, Wheels):
            twist = np.array([reading.speed, 0, 0, 0, 0, reading.yaw_rate])
            pose, header = pose.retract(twist / 5), to_header(reading.stamp, "odom")
            own = UncertainPose.exact(pose)
            wheels.publish(to_odometry(header, "base_link", own, twist, np.zeros((6, 6))))
            if has_fix:
                graph.wait_for(lambda r=reading: estimates and stamp_of(estimates[-1]) >= r.stamp)
        elif isinstance(reading, Gyro):
            message = Imu(header=to_header(reading.stamp + 0.001, "imu"))
            message.angular_velocity.z = -reading.yaw_rate
            imu.publish(message)
        elif isinstance(reading, Fix):
            if not has_fix:
                graph.wait_for(lambda: graph.status("fusion").get("pose") == "waiting")
                assert not estimates and not tf
            gnss.publish(nav_sat_fix(reading))
            has_fix = True

    end = drive.truth[-1, 0]
    graph.wait_for(lambda: stamp_of(fixes[-1]) == end == stamp_of(tf[-1].transforms[0]) - 0.5)
    last, truth = pose_of(estimates[-1]), drive.truth[-1]
    np.testing.assert_allclose(last.translation[:2], truth[1:3], atol=0.15)
    assert math.remainder(last.euler()[2] - truth[3], math.tau) == pytest.approx(0, abs=0.05)
    assert (np.diff([stamp_of(estimate) for estimate in estimates]) > 0).all()
    on_earth = DATUM.to_local(fixes[-1].latitude, fixes[-1].longitude)
    np.testing.assert_allclose(on_earth, last.translation[:2], atol=1e-3)
    assert (pose_of(links(tf, "odom")[-1]) @ pose).local(last) == pytest.approx(
        np.zeros(6), abs=1e-6
    )
    assert not links(tf, "base_link")
    graph.wait_for(lambda: "used 26" in graph.status("fusion").get("gps/fix", ""))
    assert "invalid 1" in graph.status("fusion")["gps/fix"]
    assert node.stop() == 0 and "Traceback" not in node.log
    assert list(read_settings(saved).fusion.datum) == datum


def test_vision_alone_with_set_pose_a_smooth_odom_and_muting(graph):
    node = graph.start("fusion", {"publish_odom_tf": True}, namespace="robot")
    estimates = graph.listen(Odometry, "robot/odometry/filtered")
    tf, vision = graph.listen(TFMessage, "/tf"), graph.publisher(Odometry, "robot/odometry/visual")
    operator = graph.publisher(PoseWithCovarianceStamped, "robot/set_pose")

    def drive(first, last):
        for tick in range(first, last):
            pose = UncertainPose.exact(Pose.from_euler((1 + tick / 10, 0, 0), 0, 0, 0))
            header = to_header(100 + tick / 10, "visual_odom")
            vision.publish(to_odometry(header, "base_link", pose, np.zeros(6), 1e-4 * np.eye(6)))

    def reach(stamp):
        graph.wait_for(lambda: tf and stamp_of(links(tf, "base_link")[-1]) >= stamp - 1e-6)
        graph.wait_for(lambda: stamp_of(estimates[-1]) >= stamp - 1e-6)

    drive(0, 20)
    reach(101.9)
    there = UncertainPose.isotropic(Pose.from_euler((5, 6, 0), 0, 0, math.pi / 2), 0.1, 0.02)
    operator.publish(to_uncertain_pose(to_header(0.0, "map"), there))
    graph.wait_for(lambda: "set_pose" in graph.status("robot/fusion"))
    drive(20, 40)
    reach(103.9)
    np.testing.assert_allclose(pose_of(estimates[-1]).translation[:2], (5, 8), atol=0.15)
    smooth = np.array([pose_of(link).translation for link in links(tf, "base_link")])
    assert np.linalg.norm(np.diff(smooth, axis=0), axis=1).max() < 0.25 and smooth[-1, 0] > 3.5

    assert graph.call(SetBool, "robot/fusion/mute/odometry/visual", data=True).success
    drive(40, 45)
    graph.wait_for(lambda: "muted 5" in graph.status("robot/fusion")["robot/odometry/visual"])
    assert stamp_of(estimates[-1]) < 104
    assert node.stop() == 0 and "Traceback" not in node.log
