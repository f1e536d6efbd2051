"""Each launch file from start to end, on simulated drivers."""

import os
import re
import signal
from itertools import pairwise

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry, Path
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from sensor_msgs.msg import Image
from support import bags
from support.driver_messages import MOUNT
from support.driver_stand_ins import shuttle
from support.workspace import ROOT, Launch
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from localization_nodes.formats.map_file import read_map
from localization_nodes.formats.tum import read_trajectory
from localization_nodes.geometry.pose import Pose
from localization_nodes.recordings.messages import pose_of, stamp_of
from localization_nodes.simulator.rig import PIONEER
from localization_nodes.simulator.scenarios import corridor_loop

# From plugins_description.xml and the displays' source in RViz 2, Humble and Jazzy alike.
RVIZ_CLASSES = {
    **dict.fromkeys(
        ("Grid", "TF", "MoveCamera", "FocusCamera", "Measure", "Orbit", "TopDownOrtho")
    ),
    "LaserScan": "sensor_msgs/msg/LaserScan",
    "Map": "nav_msgs/msg/OccupancyGrid",
    "MarkerArray": "visualization_msgs/msg/MarkerArray",
    "Odometry": "nav_msgs/msg/Odometry",
    "Path": "nav_msgs/msg/Path",
    "PointCloud2": "sensor_msgs/msg/PointCloud2",
    "PoseArray": "geometry_msgs/msg/PoseArray",
    "SetGoal": "geometry_msgs/msg/PoseStamped",
    "SetInitialPose": "geometry_msgs/msg/PoseWithCovarianceStamped",
}


def check_view(graph, view, namespace):
    manager = yaml.safe_load((ROOT / "rviz" / view).read_text())["Visualization Manager"]
    views = manager["Views"]["Current"], *manager["Views"]["Saved"]
    graph.listen(PoseStamped, f"{namespace}/goal_pose", wait=False)  # As Nav2 does.
    for part in (*manager["Displays"], *manager["Tools"], *views):
        kind = RVIZ_CLASSES[part["Class"].removeprefix("rviz_default_plugins/")]
        assert (kind is None) == ("Topic" not in part)
        if kind is None:
            continue
        is_tool, node = part in manager["Tools"], graph.node
        find = (
            node.get_subscriptions_info_by_topic if is_tool else node.get_publishers_info_by_topic
        )
        topic = f"/{namespace}/{part['Topic']['Value']}"
        other = graph.wait_for(lambda find=find, topic=topic: find(topic))[0]
        assert other.topic_type == kind
        for policy, name in ((ReliabilityPolicy, "Reliability"), (DurabilityPolicy, "Durability")):
            wanted = policy[part["Topic"][f"{name} Policy"].upper().replace(" ", "_")]
            assert getattr(other.qos_profile, name.lower()) == wanted, topic


def parents(messages):
    found = {}
    for link in (link for message in messages for link in message.transforms):
        found.setdefault(link.child_frame_id, set()).add(link.header.frame_id)
    return found


def test_outdoor_feeds_every_display_and_saves_the_map_on_ctrl_c(graph, tmp_path):
    map_file = tmp_path / "map.db"
    arguments = {"mode": "mapping", "map": map_file, "mount": MOUNT, "one_process": "true"}
    launch = Launch(graph, tmp_path, "outdoor", namespace="r1", camera="kinect2", **arguments)
    drawn = {
        topic: graph.listen(Path if "path" in topic else MarkerArray, f"r1/{topic}", wait=False)
        for topic in (
            *("path/wheels", "path/visual", "path/filtered"),
            *("planes/markers", "gps/markers", "map/graph", "map/planes"),
        )
    }
    moving = graph.listen(TFMessage, "/tf", wait=False)
    static = graph.listen(TFMessage, "/tf_static", latched=True, wait=False)
    launch.wait_for(lambda: all(drawn.values()) and len(drawn["path/visual"][-1].poses) > 3)
    for view in ("indoor.rviz", "outdoor.rviz"):
        check_view(graph, view, "r1")

    chain = [
        "map",
        "odom",
        "base_link",
        "camera_mount",
        "kinect2_link",
        "kinect2_rgb_optical_frame",
        "kinect2_ir_optical_frame",
    ]
    tree = {f"r1/{child}": {f"r1/{parent}"} for parent, child in pairwise(chain)}
    launch.wait_for(lambda: parents(moving + static) == tree)
    assert {drawn[topic][-1].header.frame_id for topic in drawn if "path" in topic} == {"r1/map"}
    assert launch.stop() == 0
    assert len(read_map(map_file))
    assert "Traceback" not in launch.log
    assert launch.missed_by_warm_up() == []


def test_pioneer_takes_its_mount_from_the_file_and_restarts_a_killed_node(graph, tmp_path):
    """TF is given no mount, so poses of the base can come only from recording.camera_mount."""
    file = tmp_path / "settings.yaml"
    file.write_text(f"recording:\n  camera_mount: [{MOUNT}]\n")
    arguments = {"camera": "kinect1_fadlio", "base": "p2os", "mount": "tf", "params_file": file}
    launch = Launch(graph, tmp_path, "pioneer_kinect", **arguments)
    poses = graph.listen(Odometry, "odometry/visual", wait=False)
    launch.wait_for(
        lambda: poses and (pose_of(poses[0]).inverse() @ pose_of(poses[-1])).distance > 0.5
    )
    first, last = poses[0], poses[-1]
    truth = shuttle().truth_at(stamp_of(first)).inverse() @ shuttle().truth_at(stamp_of(last))
    assert last.child_frame_id == "base_link"
    assert (truth.inverse() @ pose_of(first).inverse() @ pose_of(last)).distance < 0.1
    assert not graph.node.count_publishers("/tf_static")

    os.kill(*launch.pids("plane_segmentation"), signal.SIGKILL)
    launch.wait_for(lambda: launch.log.count("[plane_segmentation]: ready") == 2)
    poses.clear()
    launch.wait_for(lambda: poses)
    assert launch.stop() == 0


@pytest.mark.parametrize("is_released", [True, False])
def test_the_fixes_of_either_ublox_driver_are_used_and_no_topic_is_missed(
    graph, tmp_path, is_released
):
    """The IMU is listed but absent, so the report that names it would name any other too."""
    sections = {
        "gnss_driver": {"after_release": not is_released},
        "fusion": {"imu_topics": ["imu"]},
    }
    file = tmp_path / "parameters.yaml"
    file.write_text(yaml.dump({name: {"ros__parameters": v} for name, v in sections.items()}))
    launch = Launch(graph, tmp_path, "outdoor", camera="none", gnss="ublox", params_file=file)
    launch.wait_for(lambda: "/imu is silent" in graph.status("fusion").get("message", ""))
    status = graph.status("fusion")
    assert status["message"].count("no publisher") == 1
    assert re.search(r"used [1-9]", status["fix" if is_released else "ublox_gps_node/fix"])
    # The fixes are stamped 4 s ahead, which must not make the wheels look late.
    assert status["odom"].startswith("ok"), status
    assert launch.stop() == 0


def test_replay_plays_a_tum_folder(graph, tmp_path, data):
    source, folder = data / "rgbd" / "fr1_xyz", tmp_path / "folder"
    folder.mkdir()
    for name in ("depth", "rgb", "rgb.txt", "camera.yaml"):
        (folder / name).symlink_to(source / name)
    rows = [row for row in (source / "depth.txt").read_text().splitlines() if row[0] != "#"][:8]
    (folder / "depth.txt").write_text("\n".join(rows))
    launch = Launch(graph, tmp_path, "replay", bag=folder, output=tmp_path, one_process="true")
    colour = graph.listen(Image, "frames/colour", wait=False)
    assert launch.exit_status() == 0, launch.log
    assert colour

    truth = read_trajectory(source / "groundtruth.txt")
    (first_stamp, first), *_, (last_stamp, last) = read_trajectory(tmp_path / "trajectory.tum")
    true_first, true_last = (
        list(truth)[np.abs(truth.stamps - stamp).argmin()][1] for stamp in (first_stamp, last_stamp)
    )
    motion = true_first.inverse() @ true_last
    assert last_stamp == pytest.approx(float(rows[-1].split()[0]), abs=1e-5)
    assert (motion.inverse() @ first.inverse() @ last).distance < 0.03 < 0.1 < motion.distance
    assert launch.missed_by_warm_up() == []


def test_replay_finds_odd_topics_in_a_ros_1_bag_and_drops_its_map_transform(graph, tmp_path):
    simulation, make = corridor_loop(rig=PIONEER.but(size=(320, 240), rate=4)), bags.Messages(True)
    steps, far = [simulation[index] for index in range(8, 20)], Pose.from_euler((50, 0, 0), 0, 0, 0)
    start = steps[0].frame.stamp
    records = [
        ("/tf_static", start, make.transforms(0, ("/body", "head", Pose.identity()))),
        ("/tf_static", start, make.transforms(0, ("head", bags.OPTICAL, simulation.mount))),
    ]
    for frame, wheels, _ in steps:
        stamp, links = frame.stamp, (("world", "wheels", far), ("wheels", "body", wheels.pose))
        records += [
            ("/RosAria/pose", stamp, make.odometry(stamp, wheels.pose, "wheels", "body")),
            ("/odometry/visual", stamp, make.odometry(stamp, far, "old")),
            ("/tf", stamp, make.transforms(stamp, *links)),
            ("/head/depth_info", stamp, make.info(stamp, frame.camera)),
            ("/head/depth/image", stamp, make.image(stamp, frame.depth, "32FC1")),
        ]
    bag, output = make.write(tmp_path / "old drive.bag", records), tmp_path / "out"
    moving = graph.listen(TFMessage, "/tf", wait=False)
    launch = Launch(
        graph, tmp_path, "replay", bag=bag, output=output, namespace="a/b", one_process="true"
    )
    assert launch.exit_status() == 0, launch.log
    assert parents(moving) == {"wheels": {"map"}, "body": {"wheels"}}

    truths = {step.frame.stamp: step.truth for step in steps}
    for name in ("trajectory.tum", "visual_odometry.tum"):
        (first_stamp, first), *_, (last_stamp, last) = read_trajectory(output / name)
        truth = truths[first_stamp].inverse() @ truths[last_stamp]
        assert last_stamp == max(truths)
        assert (truth.inverse() @ first.inverse() @ last).distance < 0.1 < 1 < truth.distance


def test_the_demo_maps_and_ends(graph, tmp_path):
    launch = Launch(
        graph, tmp_path, "demo", duration=4, output=tmp_path, one_process="true", rviz="true"
    )
    assert launch.exit_status() == 0, launch.log
    assert "ros-$ROS_DISTRO-rviz2" in launch.log
    assert np.linalg.norm(read_trajectory(tmp_path / "trajectory.tum").positions[-1]) > 1
    assert len(read_map(*tmp_path.glob("map_*.db")))
    assert launch.missed_by_warm_up() == []


def test_a_refused_parameter_ends_the_launch(graph, tmp_path):
    file = tmp_path / "parameters.yaml"
    file.write_text("fusion:\n  ros__parameters:\n    freqency: 10\n")
    launch = Launch(
        graph, tmp_path, "pioneer_kinect", camera="none", start_base="false", params_file=file
    )
    assert launch.exit_status() == 1
    assert "the nearest is 'frequency'" in launch.log


@pytest.mark.parametrize(
    ("file", "arguments", "words"),
    [
        ("pioneer_kinect", {"drivers": ()}, ("matlabbe/kinect_ros2", "start_base:=false")),
        ("replay", {"bag": "/no/such/bag"}, ("/no/such/bag",)),
    ],
)
def test_what_is_missing_is_named_before_anything_starts(graph, tmp_path, file, arguments, words):
    launch = Launch(graph, tmp_path, file, **arguments)
    assert launch.exit_status() == 1
    assert all(word in launch.log for word in words), launch.log
    assert "process started" not in launch.log
