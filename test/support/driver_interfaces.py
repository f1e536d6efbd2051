"""What each driver publishes, as its source has it: topics, frames, lenses and quirks.

The sources are kinect_ros2 (matlabbe's 7bfd5ca, fadlio's f1aafcf), kinect2_ros2 of March 2024,
openni2_camera 2.2.0, the Azure driver's humble branch, realsense2_camera 4.55.1, ublox_gps 2.3.0,
nmea_navsat_driver 2.0.1, and the main branches of the three Pioneer drivers. Where a driver reads
a lens from the device, the numbers are typical of that device.
"""

import argparse
from typing import NamedTuple

import numpy as np

from localization_nodes.depth.sensor import KINECT_1, KINECT_2, REALSENSE, DepthSensor
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import BODY_FROM_OPTICAL, Pose

# kinect_ros2's cfg/calibration_depth.yaml and calibration_rgb.yaml.
KINECT_INFRARED = Camera(640, 480, 587.0460716, 587.0460716, 317.39001517, 234.3008072)
KINECT_COLOUR = Camera(
    *(640, 480, 526.60717328, 526.60717328, 318.5251074, 241.18145973),
    (0.10265184, -0.18646532, 0.0, 0.0, 0.0),
)
_KINECT_FIELD = 320 / 587, 240 / 587
# openni2_camera subtracts this from its stamps by default. The other Kinect drivers do not.
_TRANSFER_SECONDS = 0.033


class Optics(NamedTuple):
    """`lens` is that of the pixels. The infos say the same, unless others are given."""

    lens: Camera
    sensor: DepthSensor
    colour_encoding: str = "rgb8"
    depth_info: Camera | None = None
    colour_info: Camera | None = None
    field: tuple = (np.inf, np.inf)
    """The tangents of the half angles within which the depth sensor sees."""
    stamp_delay: float = 0.0
    colour_lag: float = 0.0
    """From the exposure of depth to that of colour, where the two run freely."""


class Interface(NamedTuple):
    """`frame` is the images', the base's or the antenna's. A base also has its `odom` frame."""

    kind: str
    topics: tuple
    frame: str
    links: tuple = ()
    odom: str = ""
    optics: Optics | None = None
    static_rate: float = 0.0
    """How often `links` are sent again, one message for each."""
    variances: tuple = (0.0,) * 6
    tf_delay: float = 0.0
    clock_lead: float = 0.0


def _kinect(given, _):
    """The fork, if it is given the fork's parameter; else the original, without its colour."""
    if not given.get("depth_registration"):
        optics = Optics(KINECT_INFRARED, KINECT_1, stamp_delay=_TRANSFER_SECONDS)
        return Interface("camera", ("depth/image_raw",), "kinect_depth", optics=optics)
    optics = Optics(
        *(KINECT_COLOUR, KINECT_1),
        depth_info=KINECT_INFRARED,
        field=_KINECT_FIELD,
        stamp_delay=_TRANSFER_SECONDS,
        colour_lag=0.011,
    )
    topics = "depth_registered/image_raw", "rgb/image_raw"
    return Interface("camera", topics, "kinect_rgb", optics=optics)


def _kinect2(given, _):
    """The sample calibration, halved. Its info keeps the distortion that the images have lost."""
    matrix = 960, 540, 1059.947 / 2, 1053.933 / 2, 954.883 / 2, 523.739 / 2
    info = Camera(*matrix, (0.056268, -0.074199, 0.001425, -0.001695, 0.024108))
    field = 256 / 365, 212 / 365
    optics = Optics(Camera(*matrix), KINECT_2, "bgr8", info, info, field, _TRANSFER_SECONDS)
    top, colour, infrared = (
        f"{given['base_name_tf']}_{part}"
        for part in ("link", "rgb_optical_frame", "ir_optical_frame")
    )
    beside = Pose.from_euler((-0.052, 0, 0), 0, 0, 0)
    links = ((top, colour, Pose.identity()), (colour, infrared, beside)) * given["publish_tf"]
    topics = "kinect2/qhd/image_depth_rect", "kinect2/qhd/image_color_rect"
    return Interface("camera", topics, colour, links, optics=optics, static_rate=100.0)


def _openni2(given, _):
    """Registered depth comes with the colour info. Its own launch file sends the transforms."""
    assert given.get("depth_registration", True)
    lens = Camera(640, 480, 525.0, 525.0, 319.5, 239.5)
    optics = Optics(lens, KINECT_1, field=_KINECT_FIELD, colour_lag=-0.014)
    topics = "depth/image_raw", "rgb/image_raw"
    return Interface("camera", topics, given["rgb_frame_id"], optics=optics)


def _azure(given, _):
    """Depth is raw, with strong barrel distortion, and colour is mapped into that view."""
    rational = 5.43, 3.51, 0.0, 0.0, 0.179, 5.76, 5.29, 0.95
    lens = Camera(640, 576, 504.5, 504.6, 328.7, 335.2, rational)
    optics = Optics(lens, KINECT_2, "bgra8", field=tuple(np.tan(np.radians((37.5, 32.5)))))
    tilted = Pose.from_euler((0, 0, 0.0018), 0, np.radians(6), 0) @ BODY_FROM_OPTICAL
    topics = ("depth/image_raw", "rgb_to_depth/image_raw")[: 1 + given.get("color_enabled", False)]
    link = "camera_base", "depth_camera_link", tilted
    return Interface("camera", topics, link[1], (link,), optics=optics)


def _realsense(given, _):
    """A D435. Its top frame is at the left infrared lens, 15 mm from the colour lens."""
    assert given["align_depth.enable"]
    name = given["camera_name"]
    top, body, optical = (f"{name}_{p}" for p in ("link", "color_frame", "color_optical_frame"))
    beside = Pose.from_euler((0, 0.015, 0), 0, 0, 0)
    links = (top, body, beside), (body, optical, BODY_FROM_OPTICAL)
    topics = "camera/aligned_depth_to_color/image_raw", "camera/color/image_raw"
    optics = Optics(Camera(640, 480, 612.4, 612.4, 309.7, 245.4), REALSENSE)
    return Interface("camera", topics, optical, links, optics=optics)


def _rosaria2(given, _):
    frame, odom = given["base_frame_id"], given["odom_frame_id"]
    return Interface("base", ("odom",), frame, odom=odom, tf_delay=0.0002)


def _ros2aria(_, namespace):
    return Interface("base", ("odom",), f"{namespace}/base_link", odom=f"{namespace}/odom")


def _p2os(given, _):
    frame, odom = given["base_link_frame_id"], given["odom_frame_id"]
    return Interface("base", ("pose",), frame, odom=odom, variances=(1e-3, 1e-3, *[1e6] * 3, 1e3))


def _nmea(given, _):
    """At an HDOP of 1.1, which it multiplies by 4 m, and by 16 m for the height."""
    return Interface("gnss", ("fix", "vel"), given["frame_id"], variances=(4.4**2, 4.4**2, 17.6**2))


def _ublox(given, _):
    """Stamps are the satellites' time, and this host is 4 s behind.

    `after_release` is no parameter of the driver. It picks the later sources' private topics.
    """
    private = "ublox_gps_node/" if given.get("after_release") else ""
    topics = f"{private}fix", f"{private}fix_velocity"
    return Interface(
        "gnss", topics, given["frame_id"], variances=(2.25, 2.25, 6.25), clock_lead=4.0
    )


DRIVERS = {
    ("kinect_ros2", "kinect_ros2_node"): _kinect,
    ("kinect2_bridge", "kinect2_bridge_node"): _kinect2,
    ("openni2_camera", "openni2_camera_driver"): _openni2,
    ("azure_kinect_ros_driver", "node"): _azure,
    ("realsense2_camera", "realsense2_camera_node"): _realsense,
    ("rosaria2", "rosaria2_node"): _rosaria2,
    ("ros2aria", "ros2aria"): _ros2aria,
    ("p2os_driver", "p2os_driver"): _p2os,
    ("nmea_navsat_driver", "nmea_serial_driver"): _nmea,
    ("ublox_gps", "ublox_gps_node"): _ublox,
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
