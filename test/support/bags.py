"""Small bags, written by rosbags, with what drivers send."""

from functools import cache

import cv2
import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from localization_nodes.geometry.camera import Camera

START = 1_600_000_000.0
CAMERA = Camera(32, 24, 30.0, 31.0, 15.5, 11.0)
OPTICAL = "camera_optical_frame"
DEPTH, INFO = "/camera/depth/image_raw", "/camera/depth/camera_info"
COLOUR, COLOUR_INFO = "/camera/rgb/image_raw", "/camera/rgb/camera_info"


@cache
def _store(is_ros1):
    store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_HUMBLE)
    if is_ros1:
        text = "geometry_msgs/TransformStamped[] transforms"
        store.register(get_types_from_msg(text, "tf2_msgs/msg/TFMessage"))
    return store


def millimetres(index=0):
    """A slanted wall that differs from frame to frame."""
    rows, columns = np.mgrid[: CAMERA.height, : CAMERA.width]
    return (1500 + 7 * rows + 11 * columns + index).astype(np.uint16)


def encoded(pixels, suffix=".png"):
    return cv2.imencode(suffix, pixels)[1].tobytes()


class Messages:
    def __init__(self, is_ros1=False):
        self.is_ros1, self.store = is_ros1, _store(is_ros1)

    def new(self, kind, *fields):
        return self.store.types[kind.replace("/", "/msg/")](*fields)

    def header(self, stamp, frame):
        time = self.new("builtin_interfaces/Time", *divmod(1000 * round(stamp * 1e6), 10**9))
        return self.new("std_msgs/Header", *[0][: self.is_ros1], time, frame)

    def image(self, stamp, pixels, encoding="16UC1", frame=OPTICAL, padding=0):
        height, width = pixels.shape[:2]
        rows = np.ascontiguousarray(pixels).view(np.uint8).reshape(height, -1)
        rows = np.pad(rows, ((0, 0), (0, padding)), constant_values=77)
        form = encoding, int(pixels.dtype.byteorder == ">"), rows.shape[1], rows.ravel()
        return self.new("sensor_msgs/Image", self.header(stamp, frame), height, width, *form)

    def compressed(self, stamp, form, data, frame=OPTICAL):
        octets = np.frombuffer(data, np.uint8)
        return self.new("sensor_msgs/CompressedImage", self.header(stamp, frame), form, octets)

    def cloud(self, stamp, depth, camera=CAMERA, colour=None, order="<", padding=0):
        """Laid out as PCL's XYZRGB, with NaN where `depth` is 0."""
        rows, columns = np.mgrid[: camera.height, : camera.width]
        z = np.where(depth > 0, depth, np.nan)
        points = np.zeros((*depth.shape, 8), f"{order}f4")
        points[..., 0] = (columns - camera.cx) / camera.fx * z
        points[..., 1] = (rows - camera.cy) / camera.fy * z
        points[..., 2] = z
        offsets = {"x": 0, "y": 4, "z": 8}
        if colour is not None:
            offsets["rgb"] = 16
            points.view(f"{order}u4")[..., 4] = colour.astype(int) @ (1 << 16, 1 << 8, 1)
        data = np.pad(points.view(np.uint8).reshape(camera.height, -1), ((0, 0), (0, padding)))
        fields = [self.new("sensor_msgs/PointField", n, at, 7, 1) for n, at in offsets.items()]
        form = order == ">", 32, data.shape[1], data.ravel(), False
        header = self.header(stamp, OPTICAL)
        return self.new("sensor_msgs/PointCloud2", header, *depth.shape, fields, *form)

    def info(self, stamp, camera=CAMERA, frame=OPTICAL):
        distortion = np.array(camera.distortion or [0.0] * 5)
        matrices = camera.matrix, np.eye(3), camera.matrix @ np.eye(3, 4)
        return self.new(
            "sensor_msgs/CameraInfo",
            *(self.header(stamp, frame), camera.height, camera.width, "plumb_bob", distortion),
            *(matrix.ravel() for matrix in matrices),
            *(0, 0, self.new("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)),
        )

    def odometry(self, stamp, pose, frame="odom", child="base_link"):
        point = self.new("geometry_msgs/Point", *pose.translation)
        turn = self.new("geometry_msgs/Quaternion", *pose.quaternion())
        still = self.new("geometry_msgs/Twist", *[self.new("geometry_msgs/Vector3", 0, 0, 0)] * 2)
        placed = self.new("geometry_msgs/Pose", point, turn)
        return self.new(
            "nav_msgs/Odometry",
            *(self.header(stamp, frame), child),
            self.new("geometry_msgs/PoseWithCovariance", placed, np.zeros(36)),
            self.new("geometry_msgs/TwistWithCovariance", still, np.zeros(36)),
        )

    def transforms(self, stamp, *links):
        """Each link is (parent, child, parent_from_child)."""
        stamped = []
        for parent, child, pose in links:
            shift = self.new("geometry_msgs/Vector3", *pose.translation)
            turn = self.new("geometry_msgs/Quaternion", *pose.quaternion())
            link = self.new("geometry_msgs/Transform", shift, turn)
            header = self.header(stamp, parent)
            stamped.append(self.new("geometry_msgs/TransformStamped", header, child, link))
        return self.new("tf2_msgs/TFMessage", stamped)

    def depth_stream(self, count=3, first=0):
        """(topic, time, message) of a bare depth camera at 10 Hz."""
        for index in range(first, first + count):
            stamp = START + index / 10
            yield INFO, stamp, self.info(stamp)
            yield DEPTH, stamp, self.image(stamp, millimetres(index))

    def serialized(self, message):
        write = self.store.serialize_ros1 if self.is_ros1 else self.store.serialize_cdr
        return bytes(write(message, message.__msgtype__))

    def write(self, path, records, storage="MCAP", compression=None, version=8):
        """`compression` is BZ2 or LZ4 for ROS 1, and FILE, MESSAGE or STORAGE for ROS 2."""
        if self.is_ros1:
            writer = rosbag1.Writer(path)
            if compression:
                writer.set_compression(writer.CompressionFormat[compression])
        else:
            plugin = rosbag2.StoragePlugin[storage]
            writer = rosbag2.Writer(path, version=version, storage_plugin=plugin)
            if compression:
                mode = rosbag2.CompressionMode[compression]
                writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
        links = {}
        with writer:
            for topic, time, message in records:
                if topic not in links:
                    kind = message.__msgtype__
                    links[topic] = writer.add_connection(topic, kind, typestore=self.store)
                data = message if isinstance(message, bytes) else self.serialized(message)
                writer.write(links[topic], 1000 * round(time * 1e6), data)
        return path
