"""Options that commands share."""

from __future__ import annotations

import argparse
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from localization_nodes.errors import InputError

if TYPE_CHECKING:
    from localization_nodes.settings.schema import Settings


def add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("out"),
        metavar="DIR",
        help="folder for the results (default: out)",
    )


def add_camera(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--camera", type=Path, metavar="FILE", help="calibration, in place of the recording's"
    )


def add_settings(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, metavar="FILE", help="YAML file of settings")
    add_set(parser)


def add_set(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="change one setting, such as planes.method=delaunay; may be repeated",
    )


def load_settings(
    arguments: argparse.Namespace,
    flags: Mapping[str, Any] | None = None,
    taken: Collection[str] = (),
) -> Settings:
    """Defaults, then `--config`, then `--set`, then those dotted `flags` that are not None.

    The command itself reads the other parameters in the `taken` sections of the file.
    """
    import yaml

    from localization_nodes.formats.settings_file import read_setting_values
    from localization_nodes.settings.parsing import parse_settings

    values = read_setting_values(arguments.config, taken) if arguments.config else {}
    for assignment in arguments.set:
        name, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment}: expected NAME=VALUE")
        try:
            values[name.strip()] = yaml.safe_load(text)
        except yaml.YAMLError:
            values[name.strip()] = text
    values.update({name: value for name, value in (flags or {}).items() if value is not None})
    return parse_settings(values, "the command line")
