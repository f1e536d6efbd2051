"""Put a map back as it was before a run. The old file is kept beside it."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("map", type=Path, metavar="FILE")
    parser.add_argument(
        "--run",
        type=int,
        dest="run_number",
        metavar="N",
        help="this run and all later ones go (default: the last)",
    )


def run(arguments: argparse.Namespace) -> None:
    from localization_nodes.offline.map_edits import undo_run

    print(undo_run(arguments.map, arguments.run_number))
