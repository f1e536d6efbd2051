"""A `ros2 param dump` of each node, given back as `params_file`."""

import pytest
import rclpy
import yaml
from support.graph import require_loopback
from support.workspace import ROOT

from localization_nodes.nodes.bringup.arguments import OUTDOOR, ArgumentValues
from localization_nodes.nodes.bringup.robot import robot_plan
from localization_nodes.nodes.one_process_node import node_class

CHOICES = """
/**:
  ros__parameters:
    planes.method: delaunay
    tie_points.features: 300
    recording.wheel_scale: 1.02
    recording.colour_topic: other/image
fusion:
  ros__parameters:
    imu_topics: []
    frequency: 12
"""


def build_nodes(folder, domain, **arguments):
    """For each of a launch's nodes: its settings and options, and what `ros2 param dump` prints."""
    given, built = ArgumentValues(OUTDOOR, {"rviz": "false", **arguments}), {}
    require_loopback()
    for process in robot_plan(given, ROOT, given.namespace).processes:
        if process.package != "localization_nodes":
            continue
        ((name, values),) = process.parameters.items()
        (file := folder / "node.yaml").write_text(yaml.dump({"/**": {"ros__parameters": values}}))
        words = "--ros-args", "--params-file", str(file), "-r", f"__ns:=/{given.namespace}"
        rclpy.init(args=list(words), domain_id=domain)
        try:
            node = node_class(name)()
            built[name] = (node.settings.model_dump(), node.options.model_dump()), dump(node)
            node.stop()
            node.destroy_node()
        finally:
            rclpy.shutdown()
    return built


def dump(node):
    nested = {}
    for name, parameter in node.get_parameters_by_prefix("").items():
        *groups, leaf = name.split(".")
        level = nested
        for group in groups:
            level = level.setdefault(group, {})
        level[leaf] = parameter.value
    return yaml.safe_dump({node.get_fully_qualified_name(): {"ros__parameters": nested}})


@pytest.mark.parametrize("namespace", ["", "r1"])
def test_it_gives_the_same_settings_without_the_arguments(graph, tmp_path, namespace):
    (file := tmp_path / "own.yaml").write_text(CHOICES)
    arguments = {
        "camera": "realsense",
        "gnss": "ublox",
        "mount": "0.1,0,1,0,0.3,0",
        "antenna": "0,0,1",
        "mode": "mapping",
        "map": str(tmp_path / "map.db"),
        "params_file": str(file),
    }
    first = build_nodes(tmp_path, graph.domain, namespace=namespace, **arguments)
    file.write_text("\n".join(text for _, text in first.values()))
    second = build_nodes(tmp_path, graph.domain, namespace=namespace, params_file=str(file))
    assert len(first) == 6
    for name, (values, _) in first.items():
        assert second[name][0] == values, name
