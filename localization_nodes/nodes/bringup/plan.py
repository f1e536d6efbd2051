"""The processes of one launch."""

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

PACKAGE = "localization_nodes"


class Role(Enum):
    """What follows when a process ends."""

    NODE = auto()
    """It is restarted; but if it refuses its parameters, the launch fails."""

    DRIVER = auto()
    """It is restarted."""

    PLAYER = auto()
    """The launch ends."""

    VIEWER = auto()
    """Nothing; and the launch can do without its package."""


@dataclass(frozen=True, slots=True)
class Process:
    """`namespace` is below the launch's. `source` says where to get the package."""

    package: str
    executable: str
    role: Role
    parameters: dict[str, dict[str, Any]] = field(default_factory=dict)
    """For each of its nodes, by name."""

    arguments: tuple[str, ...] = ()
    namespace: str = ""
    remappings: tuple[tuple[str, str], ...] = ()
    source: str = ""


@dataclass(frozen=True, slots=True)
class Plan:
    processes: list[Process]
    notes: list[str]
