"""Values from standard ROS messages. Those of rclpy and of rosbags (ROS 1 or 2) serve alike."""

from typing import Any

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.formats.camera_file import (
    FISHEYE_MODELS,
    camera_from_matrix,
    cropped_and_binned,
)
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.wheels import WheelReading

CAMERA_INFO = "sensor_msgs/msg/CameraInfo"
CLOUD = "sensor_msgs/msg/PointCloud2"
COMPRESSED_IMAGE = "sensor_msgs/msg/CompressedImage"
IMAGE = "sensor_msgs/msg/Image"
ODOMETRY = "nav_msgs/msg/Odometry"
POSES = (
    ODOMETRY,
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
    "geometry_msgs/msg/TransformStamped",
)
TRANSFORMS = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")


def stamp_of(message: Any, received: float = 0.0) -> float:
    """The header's stamp in seconds; `received` for the empty headers that some drivers send."""
    stamp = message.header.stamp
    if not (stamp.sec or stamp.nanosec) and received > 1.0:
        return received
    return float(stamp.sec + stamp.nanosec / 1e9)


def frame_of(message: Any) -> str:
    """ROS 1 frames may start with a slash that means nothing."""
    return str(message.header.frame_id).lstrip("/")


def pose_of(message: Any) -> Pose:
    """From a Pose, a Transform, or a message that wraps one (stamped, with covariance, ...)."""
    while inner := getattr(message, "pose", None) or getattr(message, "transform", None):
        message = inner
    if hasattr(message, "position"):
        p, q = message.position, message.orientation
    else:
        p, q = message.translation, message.rotation
    return Pose.from_quaternion((p.x, p.y, p.z), (q.x, q.y, q.z, q.w))


def wheel_reading(odometry: Any, received: float = 0.0) -> WheelReading:
    covariance = np.array(odometry.pose.covariance, float).reshape(6, 6)
    known = covariance if np.isfinite(covariance).all() else None
    return WheelReading(stamp_of(odometry, received), pose_of(odometry), known)


def camera_from_info(info: Any, rectified: bool = False) -> Camera:
    """The camera of the raw image, or of the one that has been `rectified` already."""
    projection = _numbers(info, "p").reshape(3, 4)[:, :3].ravel()
    matrix, distortion = _numbers(info, "k"), _numbers(info, "d")
    is_fisheye = info.distortion_model.lower().replace("_", "").replace(" ", "") in FISHEYE_MODELS
    if rectified or not matrix[0]:
        matrix, distortion, is_fisheye = projection if projection[0] else matrix, np.zeros(0), False
    camera = camera_from_matrix(info.width, info.height, matrix, distortion, is_fisheye)
    window = info.roi.x_offset, info.roi.y_offset, info.roi.width, info.roi.height
    return cropped_and_binned(camera, window, (info.binning_x, info.binning_y))


def is_rectified(topic: str) -> bool:
    """By ROS's convention, as in `image_rect` and `image_depth_rect`."""
    return bool({"rect", "rectified"} & set(words_of(topic)))


def words_of(name: str) -> list[str]:
    return "".join(letter if letter.isalpha() else " " for letter in name.lower()).split()


def _numbers(info: Any, name: str) -> Array:
    """ROS 1 spells these fields in capitals."""
    return np.array(getattr(info, name if hasattr(info, name) else name.upper()), float)
