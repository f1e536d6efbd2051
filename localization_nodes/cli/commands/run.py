"""Localize along a depth recording: by odometry, while building a map, or in a map.

Writes trajectory.tum, its covariances, summary.json, report.html and the settings used.
"""

import argparse
from pathlib import Path

from localization_nodes.cli.recording_options import add_recording, open_input, recording_settings
from localization_nodes.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--mode",
        choices=("odometry", "mapping", "localization"),
        help="(default: localization with --map, else odometry)",
    )
    parser.add_argument(
        "--map",
        type=Path,
        metavar="FILE",
        help="the map to localize in, or to create or extend (default for mapping: DIR/map.db)",
    )
    add_recording(parser)


def run(arguments: argparse.Namespace) -> None:
    mode = arguments.mode or ("localization" if arguments.map else "odometry")
    settings, map_file = recording_settings(arguments), _map_file(arguments, mode)

    from localization_nodes.offline.files import REPORT
    from localization_nodes.offline.run import run_recording
    from localization_nodes.offline.warning_log import WarningLog

    with WarningLog() as warnings, open_input(arguments, settings) as recording:
        outcome = run_recording(
            recording,
            settings,
            arguments.output,
            map_file,
            is_mapping=mode == "mapping",
            warnings=warnings,
        )
    print(f"{outcome.headline()}\nReport: {arguments.output / REPORT}")


def _map_file(arguments: argparse.Namespace, mode: str) -> Path | None:
    from localization_nodes.offline.files import MAP

    if mode == "odometry" and arguments.map:
        raise InputError(f"{arguments.map}: odometry uses no map; leave out --mode or --map")
    if mode == "localization" and not arguments.map:
        raise InputError("localization needs a map; give --map FILE")
    if mode != "mapping" or arguments.map:
        return arguments.map
    default = arguments.output / MAP
    if default.exists():
        raise InputError(
            f"{default}: there is a map already; extend it with --map {default}, "
            "or delete it, or choose another -o"
        )
    return default
