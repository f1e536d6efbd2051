import math

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from sensor_msgs.msg import CameraInfo, Image

from localization_nodes.formats.target_file import read_target
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import BODY_FROM_OPTICAL, Pose
from localization_nodes.nodes.array_messages import to_camera_info, to_image
from localization_nodes.nodes.conversions import to_header, to_transform, uncertain_pose_of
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
