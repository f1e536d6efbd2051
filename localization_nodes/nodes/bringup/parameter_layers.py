"""Presets, the user's file and the arguments, merged for each node.

ROS would merge them differently in each release, ignore a misspelt node, and refuse `[0, 0.5]`.
"""

from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from localization_nodes.errors import InputError
from localization_nodes.formats.yaml_file import read_yaml

ALL = "/**"
_MARKER = "ros__parameters"
DRIVERS = ("camera_driver", "base_driver", "gnss_driver")
_NODES = [
    path.name.removesuffix("_node.py")
    for path in Path(__file__).parents[1].glob("*_node.py")
    if path.stem not in ("ekf_node", "ukf_node", "navsat_transform_node")  # None is launched here.
]


class ParameterLayers:
    """What is added later wins. A driver gets only the sections that name it."""

    def __init__(self, namespace: str) -> None:
        self._namespace = namespace
        self._layers: list[tuple[str, Mapping[str, Any]]] = []

    def add(self, node: str, values: Mapping[str, Any]) -> None:
        self._layers.append((node, values))

    def add_file(self, path: Path | None) -> None:
        sections: dict[str, dict[str, Any]] = {}
        leaves = list(_leaves(read_yaml(path))) if path else []
        is_plain = not any(_MARKER in keys for keys, _ in leaves)
        for keys, value in leaves:
            keys = (ALL, _MARKER, *keys) if is_plain else keys
            if _MARKER not in keys[:-1]:
                if value is None:
                    continue
                raise InputError(f"{path}: '{'.'.join(keys)}' is not below a line '{_MARKER}:'")
            split = keys.index(_MARKER)
            node, name = "/".join(keys[:split]), ".".join(keys[split + 1 :])
            _check_node(node.rpartition("/")[2], path)
            sections.setdefault(node, {})[name] = _ros_value(name, value, path)
        for node in sorted(sections, key=lambda node: not node.endswith("*")):
            self.add(node, sections[node])

    def of(self, node: str) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        for pattern, values in self._layers:
            if self._matches(pattern, node):
                merged.update(values)
        return {name: value for name, value in merged.items() if value is not None}

    def _matches(self, pattern: str, node: str) -> bool:
        if node in DRIVERS and not pattern.endswith(node):
            return False
        full_name, pattern = f"{self._namespace}/{node}".lstrip("/"), pattern.lstrip("/")
        return pattern in (node, f"**/{node}") or fnmatchcase(full_name, pattern)


def unused_sections(path: Path | None) -> list[str]:
    """A note on the sections of a file that are for none of the nodes that can be launched."""
    known = [*_NODES, *DRIVERS]
    leaves = _leaves(read_yaml(path) if path else {})
    nodes = {"/".join(keys[: keys.index(_MARKER)]) for keys, _ in leaves if _MARKER in keys[1:]}
    names = sorted(n for n in nodes if not any(fnmatchcase(k, n.rpartition("/")[2]) for k in known))
    return [f"{path}: no node here takes the sections {', '.join(names)}"] if names else []


def _leaves(
    values: Mapping[Any, Any], above: tuple[str, ...] = ()
) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _leaves(value, (*above, str(key)))
        else:
            yield (*above, str(key)), value


def _check_node(name: str, path: Path | None) -> None:
    """Other names are let be, since one file may serve a whole robot."""
    known = [*_NODES, *DRIVERS]
    nearest = get_close_matches(name, known, n=1, cutoff=0.8)
    if nearest and name not in known and "*" not in name:
        raise InputError(f"{path}: there is no node '{name}'; the nearest is '{nearest[0]}'")


def _ros_value(name: str, value: Any, path: Path | None) -> Any:
    """A ROS list has one type, and is never empty. None stands for the default."""
    if value is None or value == []:
        return [""] if name.endswith("_topics") else None
    kinds = set(map(type, value)) if isinstance(value, list) else {type(value)}
    if kinds == {int, float}:
        return list(map(float, value))
    if len(kinds) > 1 or not kinds <= {bool, int, float, str}:
        raise InputError(f"{path}: '{name}' cannot be {value!r}: ROS has no such type of value")
    return value
