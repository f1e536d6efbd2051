"""Settings files: plain YAML, or a ROS parameter file."""

from pathlib import Path
from typing import Any

from localization_nodes.formats.yaml_file import read_yaml
from localization_nodes.settings.parsing import flatten, parse_settings
from localization_nodes.settings.schema import Settings

_ROS_MARKER = "ros__parameters."


def read_setting_values(path: Path) -> dict[str, Any]:
    """The file's values under dotted names, checked.

    In a ROS parameter file, the sections of all nodes are merged. Parameters outside the groups
    of settings, such as `use_sim_time`, belong to the nodes alone and are passed over.
    """
    values = {}
    for name, value in flatten(read_yaml(path)).items():
        node, marker, parameter = name.lower().rpartition(_ROS_MARKER)
        if node.endswith("_driver."):  # The launch files hand these sections to the drivers.
            continue
        if not marker or ("." in parameter and not parameter.startswith("qos_overrides.")):
            values[parameter] = value
    parse_settings(values, str(path))
    return values


def read_settings(path: Path) -> Settings:
    return parse_settings(read_setting_values(path), str(path))
