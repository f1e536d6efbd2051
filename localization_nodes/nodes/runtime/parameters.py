"""The settings schema as ROS parameters."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal

from pydantic import BaseModel, Field, ValidationError
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from localization_nodes.errors import InputError
from localization_nodes.settings.group import Group
from localization_nodes.settings.parsing import dotted_values, nearest_name, parse_settings, refusal
from localization_nodes.settings.schema import Settings

_OF_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides.")
_BASE_SETTING = "recording.base_frame"
FRAME_NAME = r"^[^/\s]\S*$"


class Options(Group):
    """Parameters that mean nothing offline. Every node takes these; a subclass adds its own."""

    base_frame: str = Field("base_link", pattern=FRAME_NAME)
    """The robot's frame."""

    odom_frame: str = Field("odom", pattern=FRAME_NAME)
    """The frame of the wheel odometry."""

    map_frame: str = Field("map", pattern=FRAME_NAME)
    """The frame that does not drift."""

    image_transport: Literal["raw", "compressed"] = "raw"
    """The form in which to read the frames of `depth_ingest`; compressed suits another host."""


def is_of_ros(name: str) -> bool:
    return name.startswith(_OF_ROS)


def take_given(node: Node) -> dict[str, Any]:
    """The user's values, which are withdrawn from the node until they have been checked."""
    given = {
        name: parameter.value
        for name, parameter in node.get_parameters_by_prefix("").items()
        if not is_of_ros(name)
    }
    for name in given:
        node.undeclare_parameter(name)
    return given


def parse_parameters(
    given: Mapping[str, Any], options: type[Options], source: str
) -> tuple[Settings, Options]:
    """The whole schema is accepted, so that one file can serve every node."""
    known = [*options.model_fields, *dotted_values(Settings()), _OF_ROS[0]]
    for name in given:
        if name not in known and "." not in name:
            raise InputError(
                f"{source}: there is no parameter '{name}'; "
                f"the nearest is '{nearest_name(name, known)}'"
            )
    dotted = {name: given[name] for name in given if "." in name}
    plain = {name: given[name] for name in given if "." not in name}
    # A named base frame is not searched for. A dump names the default too, so the setting, which
    # is empty by default, carries the choice.
    base = plain.get("base_frame")
    if isinstance(base, str) and not (base == Options().base_frame and _BASE_SETTING in dotted):
        dotted[_BASE_SETTING] = base
    settings = parse_settings(dotted, source)
    try:
        return settings, options(**plain)
    except ValidationError as error:
        raise refusal(error, source) from None


def declare(node: Node, settings: Settings, options: Options, groups: Sequence[str]) -> None:
    """Show the values in use to `ros2 param`. Stages are built once, so they are read-only.

    Beside the options and the `groups` of settings, that is every changed setting, so that a dump
    repeats the run.
    """
    shown = tuple(f"{group}." for group in (*groups, "recording"))
    changed = changed_values(settings)
    values = dotted_values(options) | {
        name: value
        for name, value in dotted_values(settings).items()
        if name.startswith(shown) or name in changed
    }
    for name, description in (*_descriptions(options), *_descriptions(settings)):
        if _fits_a_parameter(values.get(name)):
            about = ParameterDescriptor(description=description, read_only=True)
            node.declare_parameter(name, values[name], about, ignore_override=True)


def changed_values(group: BaseModel) -> dict[str, Any]:
    """Those that differ from their defaults, by dotted name."""
    defaults = dotted_values(type(group)())
    return {name: v for name, v in dotted_values(group).items() if v != defaults.get(name)}


def named_topics(settings: Settings, options: Options) -> list[str]:
    """The topics that the user or a preset has chosen."""
    changed = changed_values(settings) | changed_values(options)
    single = [value for name, value in changed.items() if name.endswith("_topic")]
    listed = [t for name, topics in changed.items() if name.endswith("_topics") for t in topics]
    return [topic for topic in (*single, *listed) if topic not in ("", "none")]


def _descriptions(group: BaseModel, prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, field in type(group).model_fields.items():
        if isinstance(value := getattr(group, name), BaseModel):
            yield from _descriptions(value, f"{prefix}{name}.")
        else:
            yield prefix + name, field.description or ""


def _fits_a_parameter(value: Any) -> bool:
    kinds = set(map(type, value)) if isinstance(value, list) else {type(value)}
    return len(kinds) == 1 and kinds <= {bool, int, float, str}
