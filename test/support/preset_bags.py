"""What `ros2 bag record` would hold of a camera preset's drivers, and the poses made from it."""

from pathlib import Path

import numpy as np

from localization_nodes.cli.main import main as localize
from localization_nodes.formats.tum import read_trajectory
from localization_nodes.nodes.bringup.arguments import ROBOT, ArgumentValues
from localization_nodes.nodes.bringup.robot import robot_plan
from support.driver_interfaces import DRIVERS, static_link
from support.driver_messages import MAKE, MOUNT, sender

ROOT = Path(__file__).parents[2]


def record(path, camera, route, stamps, left_out=()):
    """Topics with a word that is `left_out` are not recorded."""
    plan = robot_plan(
        ArgumentValues(ROBOT, {"camera": camera, "mount": MOUNT, "rviz": "false"}), ROOT, ""
    )
    links, senders = [], []
    for process in plan.processes:
        if process.package == "tf2_ros":
            links.append(static_link(process.arguments))
        elif describe := DRIVERS.get((process.package, process.executable)):
            interface = describe(process.parameters["driver"], "")
            links += interface.links
            senders.append((Path("/", process.namespace), sender(interface, route)))

    def records():
        yield "/tf_static", stamps[0], MAKE.transforms(stamps[0], *links)
        for stamp in stamps:
            for namespace, messages in senders:
                for topic, message in messages(stamp):
                    if not any(word in topic for word in left_out):
                        yield str(namespace / topic), stamp, message

    return MAKE.write(path, records())


def position_errors(bag, camera, route, output, *flags):
    """Of each pose of `localize run`, with the first one put at the truth."""
    config = ROOT / "config" / f"{camera}.yaml"
    assert localize(["run", str(bag), "--config", str(config), "-o", str(output), *flags]) == 0
    poses = list(read_trajectory(output / "trajectory.tum"))
    origin = route.truth_at(poses[0][0]) @ poses[0][1].inverse()
    return np.array([(route.truth_at(t).inverse() @ origin @ pose).distance for t, pose in poses])
