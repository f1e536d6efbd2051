"""The ROS 2 messages that a simulated robot's drivers send."""

from functools import cache
from typing import Any

import numpy as np
from rosbags.typesys import Stores, get_typestore
from rosbags.typesys.store import Typestore

from localization_nodes.arrays import Array
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import Pose


@cache
def typestore() -> Typestore:
    return get_typestore(Stores.ROS2_HUMBLE)


def nanoseconds(stamp: float) -> int:
    """In whole microseconds, which is all that a float holds of a Unix time."""
    return 1000 * round(stamp * 1e6)


def image(stamp: float, frame: str, pixels: Array, encoding: str) -> Any:
    height, width = pixels.shape[:2]
    data = np.ascontiguousarray(pixels).view(np.uint8).ravel()
    fields = height, width, encoding, 0, len(data) // height, data
    return _new("sensor_msgs/Image", _header(stamp, frame), *fields)


def camera_info(stamp: float, frame: str, camera: Camera) -> Any:
    projection = np.column_stack((camera.matrix, np.zeros(3)))
    return _new(
        "sensor_msgs/CameraInfo",
        _header(stamp, frame),
        *(camera.height, camera.width, "plumb_bob", np.zeros(5)),
        *(camera.matrix.ravel(), np.eye(3).ravel(), projection.ravel()),
        *(0, 0, _new("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)),
    )


def odometry(stamp: float, parent: str, child: str, pose: Pose, velocity: Array) -> Any:
    """With zero covariances. `velocity` is linear, then angular, in the child frame."""
    position = _new("geometry_msgs/Point", *pose.translation)
    placed = _new("geometry_msgs/Pose", position, _quaternion(pose))
    twist = _new("geometry_msgs/Twist", _vector(velocity[:3]), _vector(velocity[3:]))
    return _new(
        "nav_msgs/Odometry",
        _header(stamp, parent),
        child,
        _new("geometry_msgs/PoseWithCovariance", placed, np.zeros(36)),
        _new("geometry_msgs/TwistWithCovariance", twist, np.zeros(36)),
    )


def transforms(stamp: float, *links: tuple[str, str, Pose]) -> Any:
    """Each link is (parent, child, parent_from_child)."""
    stamped = [
        _new(
            "geometry_msgs/TransformStamped",
            _header(stamp, parent),
            child,
            _new("geometry_msgs/Transform", _vector(pose.translation), _quaternion(pose)),
        )
        for parent, child, pose in links
    ]
    return _new("tf2_msgs/TFMessage", stamped)


def _new(kind: str, *fields: Any) -> Any:
    return typestore().types[kind.replace("/", "/msg/")](*fields)


def _header(stamp: float, frame: str) -> Any:
    time = _new("builtin_interfaces/Time", *divmod(nanoseconds(stamp), 10**9))
    return _new("std_msgs/Header", time, frame)


def _vector(values: Array) -> Any:
    return _new("geometry_msgs/Vector3", *values)


def _quaternion(pose: Pose) -> Any:
    return _new("geometry_msgs/Quaternion", *pose.quaternion())
