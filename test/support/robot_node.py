"""A `Robot` in a process of its own, which prints what it hears as lines of JSON."""

import json
import pickle
import sys
from contextlib import suppress
from pathlib import Path

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException

from localization_nodes.recordings.messages import pose_of, stamp_of
from support.robot import Robot


def main():
    """The first argument is a pickled `Footage`."""
    rclpy.init()
    node = rclpy.create_node("robot")
    robot = Robot(node, pickle.loads(Path(sys.argv[1]).read_bytes()))

    def on_pose(pose):
        _say(step=robot.index_of(stamp_of(pose)), pose=pose_of(pose).matrix().tolist())

    def on_report(report):
        for status in report.status:
            _say(node=status.name, **{value.key: value.value for value in status.values})

    node.create_subscription(Odometry, "odometry/visual", on_pose, 100)
    node.create_subscription(DiagnosticArray, "/diagnostics", on_report, 100)
    node.create_timer(robot.footage.period, robot.send)
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)
    return 0


def heard(process, key):
    """The lines that have `key`."""
    lines = process.log.split("\n")[:-1]
    return [entry for line in lines if line[:1] == "{" and key in (entry := json.loads(line))]


def _say(**values):
    print(json.dumps(values), flush=True)
