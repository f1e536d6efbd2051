"""This package and stand-ins for the drivers, laid out as ROS installs them, and `ros2 launch`."""

import os
import re
import shutil
import sys
from pathlib import Path

from localization_nodes.nodes.one_process_node import node_names
from support.driver_interfaces import DRIVERS
from support.graph import NodeProcess
from support.watched_executable import MISSED

ROOT, NAME = Path(__file__).parents[2], "localization_nodes"


def install(prefix, drivers=DRIVERS):
    """Returns this package's share folder."""
    for name in (*node_names(), "one_process"):
        _add_executable(prefix, NAME, name, "support.watched_executable")
    for package, executable in drivers:
        _add_executable(prefix, package, executable, "support.driver_stand_ins")
    for folder in ("config", "launch", "rviz"):
        shutil.copytree(ROOT / folder, prefix / "share" / NAME / folder)
    return prefix / "share" / NAME


def _add_executable(prefix, package, name, module):
    marker = prefix / "share/ament_index/resource_index/packages" / package
    script = prefix / "lib" / package / name
    for folder in (marker.parent, script.parent, prefix / "share" / package):
        folder.mkdir(parents=True, exist_ok=True)
    marker.touch()
    script.write_text(f"#!{sys.executable}\nfrom {module} import main\nraise SystemExit(main())\n")
    script.chmod(0o755)


class Launch(NodeProcess):
    """Its loopback profile is set, so the shipped one is never used. No real driver is found."""

    def __init__(self, graph, folder, file, drivers=DRIVERS, **arguments):
        prefix = folder / f"install{len(graph.processes)}"
        install(prefix, drivers)
        environment = {
            **os.environ,
            "AMENT_PREFIX_PATH": os.pathsep.join((str(prefix), os.environ["AMENT_PREFIX_PATH"])),
            "PYTHONPATH": os.pathsep.join((str(ROOT / "test"), os.environ["PYTHONPATH"])),
            "PYTHONUNBUFFERED": "1",
            "ROS_DOMAIN_ID": str(graph.domain),
            "ROS_LOG_DIR": str(folder),
        }
        words = [f"{name}:={value}" for name, value in {"rviz": "false", **arguments}.items()]
        command = ["ros2", "launch", "--noninteractive", NAME, f"{file}.launch.py", *words]
        super().__init__(command, environment, prefix.with_suffix(".log"))
        self._graph = graph
        graph.processes.append(self)

    def wait_for(self, condition):
        """Long enough for a cold Numba cache."""
        self._graph.wait_for(lambda: condition() or not self.is_alive, 600)
        assert self.is_alive or condition(), self.log

    def exit_status(self):
        self.wait_for(lambda: not self.is_alive)
        return self.process.returncode

    def missed_by_warm_up(self):
        """Compiled functions that a node first needed while it ran. Known once it has ended."""
        return re.findall(f"{MISSED}.*", self.log)

    def pids(self, executable):
        pattern = rf"\[{executable}-\d+\]: process started with pid \[(\d+)\]"
        return list(map(int, re.findall(pattern, self.log)))
