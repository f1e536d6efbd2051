"""List a map's runs and loop closures, by the names that `drop` and `undo` take."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("map", type=Path, metavar="FILE")


def run(arguments: argparse.Namespace) -> None:
    from localization_nodes.formats.map_file import read_map
    from localization_nodes.offline.map_export import list_runs_and_closures

    print(*list_runs_and_closures(read_map(arguments.map)), sep="\n")
