"""A plan, as the launch system's actions."""

import atexit
import os
import shutil
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import yaml
from ament_index_python.packages import (
    PackageNotFoundError,
    get_package_prefix,
    get_package_share_directory,
)
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from launch import LaunchDescription
from localization_nodes.errors import InputError, LocalizationError
from localization_nodes.nodes.bringup.arguments import Argument, ArgumentValues
from localization_nodes.nodes.bringup.parameter_layers import ALL, unused_sections
from localization_nodes.nodes.bringup.plan import PACKAGE, Plan, Process, Role
from localization_nodes.nodes.bringup.transport import transport_variables

_RESTART_SECONDS = 2.0
_SAVING_SECONDS = "60"  # The usual 5 s would cut the saving of a large map short.

Planner = Callable[[ArgumentValues, Path, str], Plan]
"""Takes the arguments, the package's share folder and the whole namespace, without end slashes."""


def launch_description(arguments: Sequence[Argument], planner: Planner) -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(a.name, default_value=a.default, description=a.help)
        for a in arguments
    ]
    start = OpaqueFunction(function=partial(_start, arguments, planner))
    return LaunchDescription([*declared, start])


def _start(arguments: Sequence[Argument], planner: Planner, context: Any) -> list[Any]:
    given = ArgumentValues(arguments, context.launch_configurations)
    # A launch file that includes this one may have pushed a namespace.
    namespace = _joined(context.launch_configurations.get("ros_namespace", ""), given.namespace)
    share = Path(get_package_share_directory(PACKAGE))
    plan = planner(given, share, namespace)
    notes = [*given.misspellings(context.argv), *plan.notes]
    notes += unused_sections(given.path("params_file"))
    missing = [process for process in plan.processes if not _is_installed(process.package)]
    cures = {p.package: f"the package {p.package} is missing: {p.source}" for p in missing}
    if any(process.role is not Role.VIEWER for process in missing):
        raise InputError("\n".join(cures.values()))

    folder = Path(tempfile.mkdtemp(prefix=f"{PACKAGE}_"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    variables = transport_variables(os.environ, Path.cwd(), share)
    nodes = [
        _node(process, namespace, folder / f"{index}-{process.executable}.yaml", variables)
        for index, process in enumerate(plan.processes)
        if process not in missing
    ]
    return [*(LogInfo(msg=note) for note in (*notes, *cures.values())), *nodes]


def _node(process: Process, namespace: str, file: Path, variables: dict[str, str]) -> Node:
    is_shared = len(process.parameters) > 1
    sections = {
        f"/{_joined(namespace, name)}" if is_shared else ALL: {"ros__parameters": values}
        for name, values in process.parameters.items()
    }
    file.write_text(yaml.dump(sections, Dumper=_RosDumper, allow_unicode=True), encoding="utf-8")
    return Node(
        package=process.package,
        executable=process.executable,
        namespace=f"/{_joined(namespace, process.namespace)}",
        arguments=list(process.arguments),
        parameters=[str(file)] if sections else [],
        remappings=list(process.remappings),
        additional_env=variables,
        output="screen",
        respawn=process.role in (Role.NODE, Role.DRIVER),
        respawn_delay=_RESTART_SECONDS,
        sigterm_timeout=_SAVING_SECONDS if process.role is Role.NODE else "5",
        on_exit=partial(_on_exit, process),
    )


def _on_exit(process: Process, event: Any, context: Any) -> list[Any]:
    if context.is_shutdown:
        return []
    has_refused = process.role is Role.NODE and event.returncode > 0
    if has_refused or (process.role is Role.PLAYER and event.returncode):
        # Only an exception gives `ros2 launch` a failing exit status.
        return [OpaqueFunction(function=partial(_fail, process.executable))]
    return [Shutdown(reason="everything has been played")] if process.role is Role.PLAYER else []


def _fail(name: str, _: Any) -> None:
    raise LocalizationError(f"{name} has failed; its last lines above say why")


def _is_installed(package: str) -> bool:
    try:
        return bool(get_package_prefix(package))
    except PackageNotFoundError:
        return False


def _joined(*parts: str) -> str:
    return "/".join(filter(None, (part.strip("/") for part in parts)))


class _RosDumper(yaml.SafeDumper):
    """ROS reads no aliases, and takes more bare words than PyYAML for numbers and booleans."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_text(self, text: str) -> yaml.ScalarNode:
        return self.represent_scalar("tag:yaml.org,2002:str", text, style="'")


_RosDumper.add_representer(str, _RosDumper.represent_text)
