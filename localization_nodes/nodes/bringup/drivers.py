"""The drivers, as their sources describe them. Topics and tuning are in `config/NAME.yaml`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from localization_nodes.nodes.bringup.plan import Process, Role

_OPTICAL = (0.0, 0.0, 0.0, -math.pi / 2, 0.0, -math.pi / 2)
_SAME = (0.0,) * 6


@dataclass(frozen=True)
class Driver:
    package: str
    executable: str
    source: str
    namespace: str = ""
    remappings: tuple[tuple[str, str], ...] = ()
    port: str = ""
    baud: str = ""
    """These two name its parameters; empty if it has none."""

    frames: Mapping[str, str] = field(default_factory=dict)
    """Its parameters that name frames, each with the name that the TF prefix goes before."""

    def process(self, parameters: Mapping[str, Any], prefix: str) -> Process:
        frames = {name: prefix + frame for name, frame in self.frames.items()}
        return Process(
            *(self.package, self.executable, Role.DRIVER, {"driver": {**frames, **parameters}}),
            namespace=self.namespace,
            remappings=self.remappings,
            source=self.source,
        )


@dataclass(frozen=True, kw_only=True)
class CameraDriver(Driver):
    root: str
    """The top of its TF tree."""

    root_pose: tuple[float, ...] = _SAME
    """As seen from the lens, with x forward."""

    links: tuple[tuple[str, tuple[float, ...]], ...] = ()
    """The frames below the root that its own launch file broadcasts, and its node does not."""

    def transforms(self, base: str, mount: Sequence[float], prefix: str) -> list[Process]:
        lens, root = f"{prefix}camera_mount", (prefix if self.frames else "") + self.root
        return [static_transform(base, lens, mount), static_transform(lens, root, self.root_pose)]


def static_transform(parent: str, child: str, pose: Sequence[float]) -> Process:
    values = dict(zip(("x", "y", "z", "roll", "pitch", "yaw"), pose, strict=True))
    flags = {**values, "frame-id": parent, "child-frame-id": child}
    words = tuple(word for name, value in flags.items() for word in (f"--{name}", str(value)))
    source = apt("tf2_ros")
    return Process("tf2_ros", "static_transform_publisher", Role.DRIVER, {}, words, source=source)


def apt(package: str) -> str:
    return f"sudo apt install ros-$ROS_DISTRO-{package.replace('_', '-')}"


def _github(repository: str) -> str:
    return f"build https://github.com/{repository} in this workspace"


CAMERAS = {
    "kinect1": CameraDriver(
        *("kinect_ros2", "kinect_ros2_node", _github("matlabbe/kinect_ros2"), "kinect"),
        root="kinect_rgb",
        root_pose=_OPTICAL,
    ),
    "kinect1_fadlio": CameraDriver(
        *("kinect_ros2", "kinect_ros2_node", _github("fadlio/kinect_ros2"), "kinect"),
        root="kinect_depth",
        root_pose=_OPTICAL,
    ),
    "kinect2": CameraDriver(
        *("kinect2_bridge", "kinect2_bridge_node", _github("krepa098/kinect2_ros2")),
        frames={"base_name_tf": "kinect2"},
        root="kinect2_link",
        root_pose=_OPTICAL,
    ),
    "openni2": CameraDriver(
        *("openni2_camera", "openni2_camera_driver", apt("openni2_camera"), "camera"),
        frames={f"{part}_frame_id": f"camera_{part}_optical_frame" for part in ("rgb", "depth")},
        root="camera_link",
        root_pose=(0.0, 0.045, 0.0, 0.0, 0.0, 0.0),
        links=(
            ("camera_rgb_optical_frame", (0.0, -0.045, *_OPTICAL[2:])),
            ("camera_depth_optical_frame", (0.0, -0.02, *_OPTICAL[2:])),
        ),
    ),
    "azure": CameraDriver(
        "azure_kinect_ros_driver",
        "node",
        _github("microsoft/Azure_Kinect_ROS_Driver/tree/humble"),
        root="camera_base",
        # The depth camera looks 6 degrees down from the housing.
        root_pose=(0.0, 0.0, 0.0, 0.0, -math.radians(6), 0.0),
    ),
    "realsense": CameraDriver(
        *("realsense2_camera", "realsense2_camera_node", apt("realsense2_camera"), "camera"),
        frames={"camera_name": "camera"},
        root="camera_link",
    ),
}
BASES = {
    "rosaria2": Driver(
        *("rosaria2", "rosaria2_node", _github("ruipaulorocha/rosaria2")),
        port="serial_port",
        frames={"odom_frame_id": "odom", "base_frame_id": "base_link"},
    ),
    # It prefixes its frames with its namespace, and its source fixes the port at /dev/ttyS0.
    "ros2aria": Driver("ros2aria", "ros2aria", _github("wust-dcr/ros2aria")),
    "p2os": Driver(
        *("p2os_driver", "p2os_driver", _github("pondersome/p2os2")),
        remappings=(("pose", "odom"),),
        port="port",
        frames={"odom_frame_id": "odom", "base_link_frame_id": "base_link"},
    ),
}
RECEIVERS = {
    "nmea": Driver(
        *("nmea_navsat_driver", "nmea_serial_driver", apt("nmea_navsat_driver")),
        port="port",
        baud="baud",
        frames={"frame_id": "gps"},
    ),
    "ublox": Driver(
        *("ublox_gps", "ublox_gps_node", apt("ublox_gps")),
        port="device",
        baud="uart1.baudrate",
        frames={"frame_id": "gps"},
    ),
}
