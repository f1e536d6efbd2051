"""The entry point of every node's executable. It says what is missing before an import fails."""

import importlib
import importlib.util
import os
import signal
import sys
from pathlib import Path

_ROS_ENDINGS = ("_msgs", "_srvs", "_interfaces", "_ros")


def main() -> int:
    name = Path(sys.argv[0]).name
    # Within a library's import, Ctrl-C would pass for a broken library. Nothing needs saving yet.
    signal.signal(signal.SIGINT, lambda *_: os._exit(0))
    try:
        importlib.import_module("rclpy")
        module = importlib.import_module(f"{__package__}.{name.removesuffix('_node')}_node")
    except ImportError as error:
        print(f"{name}: {error}. {_cure(error.name or '')}; see docs/robot.md", file=sys.stderr)
        return 1
    return int(module.main())


def _cure(module: str) -> str:
    package = module.partition(".")[0]
    if importlib.util.find_spec("rclpy") is None:
        return (
            "A node needs ROS 2, which `localize` does not. Install it, and run "
            "`source /opt/ros/DISTRO/setup.bash`"
        )
    if package == "rclpy":
        return f"ROS does not load in {sys.executable}. Use the Python that it was built for"
    if package.endswith(_ROS_ENDINGS):
        return "Run `rosdep install --from-paths src --ignore-src` in the workspace"
    return (
        f"{sys.executable} lacks a library, or has an old one. Activate the virtual environment "
        "that holds them"
    )
