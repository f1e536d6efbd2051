"""A node whose parameters are those of its namesake in robot_localization."""

import time
from collections.abc import Mapping
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor

from localization_nodes.formats.settings_file import is_setting
from localization_nodes.nodes.runtime.stage_node import StageNode
from localization_nodes.nodes.runtime.topics import Input
from localization_nodes.nodes.runtime.transforms import TransformReader
from localization_nodes.settings.group import Group
from localization_nodes.settings.robot_localization.checking import Notes, note_lines

_START_SECONDS = 5.0  # In which drivers that were launched together come up.
_FRAMES = (
    ("map_frame", "map_frame"),
    ("odom_frame", "odom_frame"),
    ("base_link_frame", "base_frame"),
)


class SubstituteNode(StageNode):
    """The suite's own dotted settings may stand among the parameters, which are `given`."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.tree = TransformReader(self)
        self._noted: set[str] = set()
        self._started = time.monotonic()

    def translate(self, given: dict[str, Any]) -> dict[str, Any]:
        self.given = {name: given[name] for name in given if not is_setting(name)}
        frames = {own: str(given[name]).lstrip("/") for name, own in _FRAMES if name in given}
        return frames | {name: given[name] for name in given if is_setting(name)}

    def start(self) -> None:
        self._started = time.monotonic()
        super().start()

    @property
    def age(self) -> float:
        """Seconds of the wall clock since the node was ready."""
        return time.monotonic() - self._started

    @property
    def has_settled(self) -> bool:
        """Whether what is still missing is worth a warning."""
        return self.age > _START_SECONDS

    def show(self, parameters: Group) -> None:
        """Let `ros2 param` list what was given, and the defaults of the rest."""
        for name, value in (parameters.model_dump(mode="json") | self.given).items():
            if value != [] and not self.has_parameter(name):
                about = ParameterDescriptor(read_only=True)
                self.declare_parameter(name, value, about, ignore_override=True)

    def note(self, notes: Notes) -> None:
        """Each parameter is named once."""
        for line in note_lines({name: notes[name] for name in notes if name not in self._noted}):
            self.get_logger().warning(line)
        self._noted.update(notes)

    def check_heard(self, sources: Mapping[str, Input]) -> None:
        """`sources` are named as the user knows them."""
        for name, source in sources.items():
            if self.has_settled and not source.received:
                cause = "its publisher is silent" if source.has_publisher else "it has no publisher"
                if source.wrong_types and not source.has_publisher:
                    cause = f"it carries {source.wrong_types[0]}"
                self.status.warn(name, f"{name}: nothing has come on {source.topic}; {cause}")
