"""An outdoor drive as a ROS 2 bag, with the true track beside it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from localization_nodes.formats.atomic import write_file
from localization_nodes.fusion.measurements import Fix, Gyro, Heading, Wheels
from localization_nodes.geometry.pose import Pose
from localization_nodes.simulator.bag import Message, _bag_writer, _refuse_other_recordings
from localization_nodes.simulator.messages import (
    _header,
    _new,
    _quaternion,
    _vector,
    odometry,
    transforms,
)
from localization_nodes.simulator.outdoor import ANTENNA, OutdoorDrive

REFERENCE_FILE = "reference.csv"
_DIAGONAL_KNOWN = 2


def write_outdoor_bag(folder: Path, drive: OutdoorDrive) -> None:
    _refuse_other_recordings(folder)
    with _bag_writer(folder) as write:
        for topic, message in _messages(drive):
            write(topic, message)
    rows = ("{:.2f},{:.9f},{:.9f}\n".format(*row) for row in drive.reference())
    write_file(folder / REFERENCE_FILE, "time,latitude,longitude\n" + "".join(rows))


def _messages(drive: OutdoorDrive) -> Iterator[Message]:
    pose, last, rate = Pose.identity(), float(drive.truth[0, 0]), 0.0
    antenna = Pose(np.eye(3), np.array(ANTENNA))
    mounts = ("base_link", "gps", antenna), ("base_link", "imu_link", pose)
    yield "/tf_static", transforms(last, *mounts)
    for reading in drive.measurements:
        if isinstance(reading, Wheels):
            twist = np.array([reading.speed, 0, 0, 0, 0, reading.yaw_rate])
            pose, last = pose.retract(twist * (reading.stamp - last)), reading.stamp
            yield "/odom", odometry(last, "odom", "base_link", pose, twist)
            yield "/tf", transforms(last, ("odom", "base_link", pose))
        elif isinstance(reading, Gyro):
            rate = reading.yaw_rate
        elif isinstance(reading, Heading):
            yield "/imu/data", _imu(reading, rate)
        elif isinstance(reading, Fix):
            yield "/gps/fix", _nav_sat_fix(reading)


def _imu(heading: Heading, rate: float) -> Any:
    return _new(
        "sensor_msgs/Imu",
        _header(heading.stamp, "imu_link"),
        *(_quaternion(Pose.from_euler((0, 0, 0), 0, 0, heading.yaw)), 1e-4 * np.eye(3).ravel()),
        *(_vector(np.array([0.0, 0.0, rate])), 1e-5 * np.eye(3).ravel()),
        *(_vector(np.array([0.0, 0.0, 9.81])), np.zeros(9)),
    )


def _nav_sat_fix(fix: Fix) -> Any:
    return _new(
        "sensor_msgs/NavSatFix",
        _header(fix.stamp, "gps"),
        _new("sensor_msgs/NavSatStatus", 0, 1),
        *(fix.latitude, fix.longitude, fix.altitude),
        *(np.diag(np.square(fix.sigma or np.zeros(3))).ravel(), _DIAGONAL_KNOWN),
    )
