"""What `colcon test` runs: the installed executables, on a simulated robot.

colcon uses the system's Python, so this imports nothing that pip brings.
"""

import math
import subprocess
from pathlib import Path

from ament_index_python.packages import get_package_prefix

NAME = "localization_nodes"
CONFINE = Path(__file__).resolve().parents[1] / "ros" / "confine"


def run(*command, folder):
    """Off the network, so that the simulated robot never meets a real one."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    done = subprocess.run(
        ["bash", CONFINE, "env", "ROS_DOMAIN_ID=39", *command], cwd=folder, **pipes
    )
    assert done.returncode == 0, done.stdout
    return done.stdout


def test_the_nodes_map_a_short_drive_and_the_command_reads_the_map(tmp_path):
    arguments = "rviz:=false", "duration:=4", "mode:=mapping", "map:=map.db", "output:=."
    run("ros2", "launch", "--noninteractive", NAME, "demo.launch.py", *arguments, folder=tmp_path)
    for name in ("trajectory.tum", "visual_odometry.tum"):
        last = (tmp_path / name).read_text().splitlines()[-1].split()
        assert 1.0 < math.hypot(float(last[1]), float(last[2])) < 2.5  # At 0.5 m/s.

    localize = Path(get_package_prefix(NAME)) / "lib" / NAME / "localize"
    assert "nodes" in run(localize, "map", "info", "map.db", folder=tmp_path)
