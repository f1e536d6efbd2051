"""Say what is wrong with a bag's sensors, clocks and transforms, and what to do.

These are the findings that the nodes would give on /diagnostics. The exit status is 1 if there
are any.
"""

import argparse
from pathlib import Path

from localization_nodes.cli.options import add_settings, load_settings
from localization_nodes.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bag", type=Path, metavar="BAG", help="a ROS 2 or ROS 1 bag")
    parser.add_argument(
        "--camera", type=Path, metavar="FILE", help="calibration, in place of the bag's"
    )
    add_settings(parser)


def run(arguments: argparse.Namespace) -> None:
    settings = load_settings(arguments)

    from localization_nodes.offline.doctor import examine

    result = examine(arguments.bag, settings, arguments.camera)
    print(*result.facts, *(f"\n- {problem}" for problem in result.problems), sep="\n", flush=True)
    if count := len(result.problems):
        raise InputError(f"{arguments.bag}: {count} problem{'s' * (count > 1)} found")
    print("No problem found.")
