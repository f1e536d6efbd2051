"""The live nodes and `localize doctor`, on the same faulty robot."""

import json
import re
import time

import pytest
from sensor_msgs.msg import Image
from support import bags
from support.graph import DEPTH_NODES
from support.robot import TYPES, WHEELS, Footage, Robot

from localization_nodes.offline.doctor import examine
from localization_nodes.settings.parsing import parse_settings
from localization_nodes.simulator.rig import PIONEER

SETTINGS = {"recording.camera_mount": [0.12, 0.013, 1.0, 0.0, 0.25, 0.0]}
SKEW = {WHEELS: 3600.0, bags.COLOUR: -20.0}
EXPECTED = {
    "/odom is on another clock",
    "/odom is unsynchronized",
    f"{bags.COLOUR} is stale",
    f"{bags.COLOUR} is unsynchronized",
    "the camera's mount is wrong",
}


def corrected(text):
    return json.loads(re.search(r"\(x forward\) are (\[.*?\])", text)[1])


def test_nodes_and_doctor_agree(graph, tmp_path):
    graph.publisher(Image, "/kinect/depth", subscribers=0)
    process = graph.start_together(DEPTH_NODES, SETTINGS)

    def said():
        return " ".join(graph.status(node).get("message", "") for node in DEPTH_NODES)

    graph.wait_for(lambda: "it has no publisher; start its driver, or remap" in said())
    assert "remap it to one of /kinect/depth" in said()

    footage, records = Footage(PIONEER.but(size=(160, 120), colour=True), 20), []
    robot = Robot(graph.node, footage)
    robot.skew = SKEW
    graph.wait_for(lambda: robot.is_heard)

    def has_found_all():
        stamp = time.time()
        records.extend((topic, stamp, data) for topic, data in robot.send(stamp).items())
        graph.spin(0.1)
        return all(subject in said() for subject in EXPECTED)

    graph.wait_for(has_found_all)
    assert all(process.log.count(subject) >= 1 for subject in EXPECTED)
    assert corrected(said()) == pytest.approx([0.12, 0.013, 1.21, 0, 0.349, 0], abs=0.015)

    make = bags.Messages()
    read = make.store.deserialize_cdr
    records = [(topic, stamp, read(data, TYPES[topic])) for topic, stamp, data in records]
    problems = examine(make.write(tmp_path / "bag", records), parse_settings(SETTINGS)).problems
    assert {problem.partition(":")[0] for problem in problems} >= EXPECTED
    assert corrected(" ".join(problems)) == pytest.approx(corrected(said()), abs=0.01)
