"""Ingestion on the robot and the rest on a workstation, with a cable between them."""

import pickle
from contextlib import ExitStack

import numpy as np
import pytest
from support.hosts import CABLE, Host, NoNamespacesError, connect
from support.robot import Footage
from support.robot_node import heard

from localization_nodes.geometry.pose import Pose
from localization_nodes.simulator.rig import PIONEER

RIG = PIONEER.but(size=(320, 240), colour=True)
RAW_BYTES = 320 * 240 * (4 + 3)


@pytest.fixture
def hosts(graph):
    with ExitStack() as cleanup:
        try:
            pair = []
            for _ in range(2):
                pair.append(Host())
                cleanup.callback(pair[-1].close)
            connect(*pair, graph.domain)
        except NoNamespacesError as error:
            pytest.skip(f"network namespaces cannot be made here: {error}")
        yield pair


def test_compressed_frames_cross_and_a_cut_cable_heals(graph, hosts, tmp_path):
    on_robot, on_desk = hosts
    footage, file = Footage(RIG, 40, 10), tmp_path / "footage"
    file.write_bytes(pickle.dumps(footage))
    ingest = graph.start("depth_ingest", host=on_robot.command, wait=False)
    rest = "plane_segmentation", "tie_points", "plane_registration"
    desk = graph.start_together(rest, {"image_transport": "compressed"}, host=on_desk.command)
    graph.wait_ready(ingest)
    robot = graph.start(f"support.robot_node {file}", host=on_robot.command, wait=False)

    def latest(node, key):
        reports = [report for report in heard(robot, key) if report["node"] == f"/{node}"]
        return reports[-1][key] if reports else "0"

    def ingested():
        return int(latest("depth_ingest", "processed"))

    def poses(count):
        """So many more, as they come back to the robot."""
        known = len(heard(robot, "pose"))
        graph.wait_for(lambda: len(heard(robot, "pose")) >= known + count, 120)
        return heard(robot, "pose")[known:]

    def error(first, last):
        start, end = (Pose.from_matrix(np.array(each["pose"])) for each in (first, last))
        truth = footage.motion(first["step"], last["step"])
        return (truth.inverse() @ start.inverse() @ end).distance

    graph.wait_for(lambda: latest("plane_registration", "wheels") == "True", 120)
    graph.wait_for(lambda: int(latest("tie_points", "inliers")) > 0)
    poses(1)
    sent, before = on_robot.bytes_sent, poses(20)
    frames = before[-1]["step"] - before[0]["step"]
    assert 0.02 < (on_robot.bytes_sent - sent) / frames / RAW_BYTES < 0.5
    assert error(before[0], before[-1]) < 0.05

    said = len(desk.log)
    on_desk.ip("link", "set", CABLE, "down")
    at_cut = ingested()
    graph.wait_for(lambda: ingested() > at_cut + 30)  # The robot's side is not held up.
    graph.wait_for(lambda: "/frames/depth/compressedDepth is silent" in desk.log[said:])
    assert not latest("depth_ingest", "faults").strip("0")
    on_desk.ip("link", "set", CABLE, "up")

    after = poses(20)
    assert after[-1]["step"] > before[-1]["step"] + 40
    assert error(before[-1], after[-1]) < 0.2
    for node in (ingest, desk):
        assert node.stop() == 0
        assert "Traceback" not in node.log
