"""Settings files: plain YAML, or a ROS parameter file."""

import logging
from collections.abc import Collection
from pathlib import Path
from typing import Any

from localization_nodes.formats.yaml_file import read_yaml
from localization_nodes.settings.parsing import flatten, parse_settings
from localization_nodes.settings.robot_localization.filter import is_filter
from localization_nodes.settings.robot_localization.navsat import is_navsat
from localization_nodes.settings.schema import Settings

_log = logging.getLogger(__name__)
_ROS_MARKER = "ros__parameters."
PLAIN = ""
"""The section of the names that stand under no node."""


def read_sections(path: Path) -> dict[str, dict[str, Any]]:
    """Each node's values under dotted names. The nodes' names are as written, such as `/**`."""
    sections: dict[str, dict[str, Any]] = {}
    for name, value in flatten(read_yaml(path)).items():
        above, marker, _ = name.lower().rpartition(_ROS_MARKER)
        node = (name[: len(above)].rstrip(".").replace(".", "/") or "/**") if marker else PLAIN
        sections.setdefault(node, {})[name[len(above + marker) :]] = value
    return sections


def is_setting(name: str) -> bool:
    """Parameters outside the groups of settings belong to one node, or to ROS."""
    return "." in name and not name.startswith("qos_overrides.")


def read_setting_values(path: Path, taken: Collection[str] = ()) -> dict[str, Any]:
    """The file's settings under dotted names, checked. The sections of all nodes are merged.

    Everything else is named in a warning, except in the sections that the caller has `taken`.
    """
    values: dict[str, Any] = {}
    sections = read_sections(path)
    for node, section in sections.items():
        passed_over = []
        for name, value in section.items():
            key, is_plain = name.lower(), node == PLAIN and node not in taken
            # The launch files hand a driver's section to that driver.
            if node.lower().endswith("_driver") or not (is_plain or is_setting(key)):
                passed_over.append(name)
                continue
            if values.get(key, value) != value:
                _log.warning("%s: %s has two values; using the later, %r", path, key, value)
            values[key] = value
        if passed_over and node not in taken:
            _log.warning("%s: %s", path, _why_unused(node, section, passed_over))
    if not sections:
        _log.warning("%s: it holds no settings", path)
    parse_settings(values, str(path))
    return values


def read_settings(path: Path) -> Settings:
    return parse_settings(read_setting_values(path), str(path))


def _why_unused(node: str, section: dict[str, Any], names: list[str]) -> str:
    if is_filter(section) or is_navsat(section):
        return f"not using robot_localization's parameters under '{node}'"
    return f"not using {', '.join(names)} under '{node}', which only a running node takes"
