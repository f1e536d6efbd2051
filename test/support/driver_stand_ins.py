"""Simulated drivers, with the executables, topics, frames and parameters of the real ones' source.

Each runs on the wall clock, by which the robot drives to and fro in a corridor.
"""

import argparse
import sys
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import rclpy
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.utilities import remove_ros_args
from sensor_msgs.msg import CameraInfo, Image, NavSatFix, NavSatStatus
from tf2_msgs.msg import TFMessage

from localization_nodes.geometry.geodesy import Datum
from localization_nodes.geometry.pose import BODY_FROM_OPTICAL, Pose
from localization_nodes.nodes.messages.arrays import to_camera_info, to_image
from localization_nodes.nodes.messages.poses import to_header, to_transform
from localization_nodes.simulator.rig import PIONEER
from localization_nodes.simulator.scenarios import corridor_loop
from support import bags

RATE, _FIRST, _STEPS = 3.0, 6, 8
MOUNT = "0.12,0.013,1.21,0,0.349066,0"


class Interface(NamedTuple):
    """`frame` is the images', the base's or the antenna's. A base also has its `odom` frame."""

    kind: str
    topics: tuple
    frame: str
    links: tuple = ()
    odom: str = ""


def _kinect(given, _):
    """The fork, if it is given the fork's parameter; else the original."""
    if given.get("depth_registration"):
        return Interface("camera", ("depth_registered/image_raw", "rgb/image_raw"), "kinect_rgb")
    return Interface("camera", ("depth/image_raw",), "kinect_depth")


def _kinect2(given, _):
    name = given["base_name_tf"]
    topics = "kinect2/qhd/image_depth_rect", "kinect2/qhd/image_color_rect"
    link = f"{name}_link", f"{name}_rgb_optical_frame", Pose.identity()
    return Interface("camera", topics, link[1], (link,) if given.get("publish_tf") else ())


def _openni2(given, _):
    return Interface("camera", ("depth/image_raw", "rgb/image_raw"), given["rgb_frame_id"])


def _azure(given, _):
    tilted = Pose.from_euler((0, 0, 0), 0, np.radians(6), 0) @ BODY_FROM_OPTICAL
    topics = ("depth/image_raw", "rgb_to_depth/image_raw")[: 1 + given.get("color_enabled", False)]
    link = "camera_base", "depth_camera_link", tilted
    return Interface("camera", topics, link[1], (link,))


def _realsense(given, _):
    name = given["camera_name"]
    depth = "aligned_depth_to_color/image_raw" if given["align_depth.enable"] else "depth/image"
    link = f"{name}_link", f"{name}_color_optical_frame", BODY_FROM_OPTICAL
    return Interface("camera", (f"camera/{depth}", "camera/color/image_raw"), link[1], (link,))


def _rosaria2(given, _):
    return Interface("base", ("odom",), given["base_frame_id"], odom=given["odom_frame_id"])


def _ros2aria(_, namespace):
    return Interface("base", ("odom",), f"{namespace}/base_link", odom=f"{namespace}/odom")


def _p2os(given, _):
    return Interface("base", ("pose",), given["base_link_frame_id"], odom=given["odom_frame_id"])


DRIVERS = {
    ("kinect_ros2", "kinect_ros2_node"): _kinect,
    ("kinect2_bridge", "kinect2_bridge_node"): _kinect2,
    ("openni2_camera", "openni2_camera_driver"): _openni2,
    ("azure_kinect_ros_driver", "node"): _azure,
    ("realsense2_camera", "realsense2_camera_node"): _realsense,
    ("rosaria2", "rosaria2_node"): _rosaria2,
    ("ros2aria", "ros2aria"): _ros2aria,
    ("p2os_driver", "p2os_driver"): _p2os,
    ("nmea_navsat_driver", "nmea_serial_driver"): lambda given, _: Interface(
        "gnss", ("fix",), given["frame_id"]
    ),
    ("ublox_gps", "ublox_gps_node"): lambda given, _: Interface(
        "gnss", ("ublox_gps_node/fix",), given["frame_id"]
    ),
    ("tf2_ros", "static_transform_publisher"): None,
}


def static_link(words):
    """(parent, child, pose) from the arguments of static_transform_publisher."""
    parser, numbers = argparse.ArgumentParser(), ("x", "y", "z", "roll", "pitch", "yaw")
    for name in (*numbers, "frame-id", "child-frame-id"):
        parser.add_argument(f"--{name}")
    given = vars(parser.parse_args(words))
    values = [float(given[name]) for name in numbers]
    return given["frame_id"], given["child_frame_id"], Pose.from_euler(values[:3], *values[3:])


def truth_at(stamp):
    return _simulation().truth_at(_simulation().stamp(_index(stamp)))


@cache
def _simulation():
    return corridor_loop(rig=PIONEER.but(size=(320, 240), rate=RATE, colour=True))


@cache
def _frame(index):
    return _simulation()[index].frame


def _index(stamp):
    return _FIRST + abs(round(stamp * RATE) % (2 * _STEPS) - _STEPS)


def _messages(interface, stamp):
    header, topic = to_header(stamp, interface.frame), interface.topics[0]
    if interface.kind == "camera":
        frame = _frame(_index(stamp))
        images = (np.rint(1000 * frame.depth), "16UC1"), (frame.colour, "rgb8")
        for topic, image in zip(interface.topics, images, strict=False):
            info = topic.replace(topic.rpartition("/")[2], "camera_info")
            yield info, CameraInfo, to_camera_info(header, frame.camera)
            yield topic, Image, to_image(header, *image)
    elif interface.kind == "base":
        make, pose = (
            bags.Messages(),
            _simulation().wheels_at(_simulation().stamp(_index(stamp))).pose,
        )
        yield (
            topic,
            Odometry,
            make.serialized(make.odometry(stamp, pose, interface.odom, interface.frame)),
        )
        link = to_transform(to_header(stamp, interface.odom), interface.frame, pose)
        yield "/tf", TFMessage, TFMessage(transforms=[link])
    else:
        latitude, longitude = Datum(45.0, 9.0).to_geodetic(*truth_at(stamp).translation[:2])
        place = {"latitude": float(latitude), "longitude": float(longitude)}
        yield topic, NavSatFix, NavSatFix(header=header, status=NavSatStatus(status=0), **place)


def _run(node, describe):
    given = {name: p.value for name, p in node.get_parameters_by_prefix("").items()}
    interface = describe and describe(given, node.get_namespace().rstrip("/"))
    links = interface.links if interface else [static_link(remove_ros_args()[1:])]
    if links:
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        stamped = [to_transform(to_header(0, parent), *rest) for parent, *rest in links]
        node.create_publisher(TFMessage, "/tf_static", latched).publish(
            TFMessage(transforms=stamped)
        )
    publisher = cache(lambda kind, topic: node.create_publisher(kind, topic, 10))
    while rclpy.ok():
        time.sleep(-time.time() % (1 / RATE))
        stamp = round(time.time() * RATE) / RATE
        for topic, kind, message in _messages(interface, stamp) if interface else ():
            publisher(kind, topic).publish(message)


def main():
    path = Path(sys.argv[0])
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.init()
        node = rclpy.create_node(path.name, automatically_declare_parameters_from_overrides=True)
        _run(node, DRIVERS[path.parent.name, path.name])
