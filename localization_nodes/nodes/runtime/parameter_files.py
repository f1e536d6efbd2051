"""ROS passes over a parameter file in silence if no section of it bears a node's name."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from rclpy.node import Node

from localization_nodes.errors import InputError
from localization_nodes.formats.settings_file import read_sections
from localization_nodes.nodes.runtime.parameters import is_of_ros


def warn_of_ignored_files(nodes: Sequence[Node], arguments: Sequence[str]) -> None:
    """Of each file among the process's `arguments` from which none of its nodes got anything."""
    # rclpy has no public way to ask what a node was given.
    given = {name for node in nodes for name in node._parameter_overrides}
    for flag, path in pairwise(arguments):
        try:
            sections = read_sections(Path(path)) if flag == "--params-file" else {}
        except InputError:  # ROS takes some files that are not strictly YAML.
            continue
        names = {name for values in sections.values() for name in values if not is_of_ros(name)}
        if names and names.isdisjoint(given):
            nodes[0].get_logger().warning(
                f"{path} is not used: it has sections for {', '.join(sections)}, and this is "
                + ", ".join(node.get_fully_qualified_name() for node in nodes)
            )
