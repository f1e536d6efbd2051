import math

import numpy as np
import yaml
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import CameraInfo, Image

from localization_nodes.calibration.result import Calibration
from localization_nodes.formats.camera_file import write_camera
from localization_nodes.formats.target_file import read_target
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import BODY_FROM_OPTICAL, Pose, UncertainPose
from localization_nodes.nodes.messages.arrays import to_camera_info, to_image
from localization_nodes.nodes.messages.poses import (
    to_header,
    to_odometry,
    to_transform,
    uncertain_pose_of,
)
from localization_nodes.offline.calibrate import conclude
from localization_nodes.recordings.messages import pose_of, stamp_of
from localization_nodes.settings.parsing import parse_settings
from localization_nodes.simulator.target_camera import TargetCamera

CAMERA = Camera(640, 480, 600.0, 600.0, 319.5, 239.5)
TARGET = """
size: 0.1
markers:
  - {id: 1, position: [-0.12, 0, 0]}
  - {id: 2, position: [0.12, 0, 0]}
  - {id: 3, position: [0, 0.15, 0]}
place: {position: [5, 2, 0.6], rpy_degrees: [90, 0, -90]}
"""


def test_a_placed_target_gives_the_base_in_the_map_after_a_bad_image(graph, tmp_path):
    (tmp_path / "dock.yaml").write_text(TARGET)
    target = read_target(tmp_path / "dock.yaml")
    node = graph.start("marker_pose", {"markers.target": str(tmp_path / "dock.yaml")})
    fixes = graph.listen(PoseWithCovarianceStamped, "marker_pose")
    sightings = graph.listen(PoseWithCovarianceStamped, "marker_pose/target")
    mount = Pose.from_euler((0.1, 0.0, 0.5), 0.0, 0.0, 0.0) @ BODY_FROM_OPTICAL
    graph.send_static(to_transform(to_header(0.0, "base_link"), "optical", mount))
    base, header = Pose.from_euler((3.8, 1.5, 0.0), 0.0, 0.0, 0.4), to_header(100.0, "optical")
    seen = (base @ mount).inverse() @ target.place.mean
    grey = TargetCamera(target, CAMERA).photograph(seen, np.random.default_rng(0))

    graph.publisher(CameraInfo, "camera/rgb/camera_info").publish(to_camera_info(header, CAMERA))
    images = graph.publisher(Image, "camera/rgb/image_raw")
    images.publish(Image(header=header, width=640, height=480, encoding="rgb8"))
    graph.wait_for(lambda: graph.status("marker_pose").get("faults") == "1")
    images.publish(to_image(header, np.dstack([grey] * 3), "rgb8"))
    graph.wait_for(lambda: fixes and sightings)

    fix = uncertain_pose_of(fixes[0])
    assert (fixes[0].header.frame_id, fixes[0].header.stamp) == ("map", header.stamp)
    assert (base.inverse() @ fix.mean).distance < 0.01 < math.sqrt(fix.covariance[0, 0])
    assert sightings[0].header.frame_id == "optical"
    assert (seen.inverse() @ uncertain_pose_of(sightings[0]).mean).distance < 0.005
    assert node.stop() == 0


def test_without_a_target_the_node_says_so_and_ends(graph):
    node = graph.start("marker_pose", wait=False)
    graph.wait_for(lambda: not node.is_alive)
    assert node.process.returncode and "markers.target" in node.log and "Traceback" not in node.log


def test_calibration_files_and_a_placed_target_put_fusion_in_the_map(graph, tmp_path):
    """There is no camera info and no TF, and the wheels count pulses on a clock that is late."""
    (tmp_path / "dock.yaml").write_text(TARGET)
    write_camera(tmp_path / "camera.yaml", CAMERA)
    measured = {
        "camera_mount": [0.1, 0, 0.5, 0, 0, 0],
        "wheel_scale": 0.01,
        "wheel_time_offset": -5,
    }
    calibration = Calibration([], [], {f"recording.{n}": v for n, v in measured.items()})
    given = {
        "markers.target": str(tmp_path / "dock.yaml"),
        "recording.colour_camera_file": str(tmp_path / "camera.yaml"),
    }
    conclude("", "", calibration, parse_settings(given, "the test"), tmp_path)
    parameters = yaml.safe_load((tmp_path / "settings.yaml").read_text())
    nodes = [graph.start(name, parameters, wait=False) for name in ("marker_pose", "fusion")]
    graph.wait_ready(*nodes)
    estimates = graph.listen(Odometry, "odometry/filtered")
    images = graph.publisher(Image, "camera/rgb/image_raw")
    wheels = graph.publisher(Odometry, "odom", subscribers=2)
    target, start = read_target(tmp_path / "dock.yaml"), Pose.from_euler((3.6, 1.5, 0), 0, 0, 0.4)
    mount = Pose.from_euler((0.1, 0.0, 0.5), 0.0, 0.0, 0.0) @ BODY_FROM_OPTICAL
    photographer, random = TargetCamera(target, CAMERA), np.random.default_rng(0)

    def show(image, count):
        """Again and again, as the two nodes may not have found each other yet."""

        def is_used():
            images.publish(image)
            graph.spin(0.5)
            return f"used {count}" in graph.status("fusion").get("marker_pose", "")

        graph.wait_for(is_used)

    for tick in range(31):  # The target is in view for the first second of three.
        stamp, driven = 100 + tick / 10, Pose.from_euler((0.02 * tick, 0, 0), 0, 0, 0)
        pulses = UncertainPose.exact(Pose(np.eye(3), 100 * driven.translation))
        header, twist = to_header(stamp + 5, "odom"), np.array([20.0, 0, 0, 0, 0, 0])
        wheels.publish(to_odometry(header, "base_link", pulses, twist, np.zeros((6, 6))))
        if tick in (0, 5, 10):
            seen = (start @ driven @ mount).inverse() @ target.place.mean
            colour = np.dstack([photographer.photograph(seen, random)] * 3)
            show(to_image(to_header(stamp, "optical"), colour, "rgb8"), 1 + tick // 5)
    graph.wait_for(lambda: estimates and stamp_of(estimates[-1]) > 102.99)

    error = (start @ driven).inverse() @ pose_of(estimates[-1])
    assert estimates[-1].header.frame_id == "map"
    assert error.distance < 0.03 and error.angle < 0.03
    assert [node.stop() for node in nodes] == [0, 0]
