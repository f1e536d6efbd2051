"""Take one loop closure or one run out of a map. The old file is kept beside it."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("map", type=Path, metavar="FILE")
    choice = parser.add_mutually_exclusive_group(required=True)
    choice.add_argument("--closure", metavar="FIRST-SECOND", help="as `map list` names it")
    choice.add_argument("--run", type=int, dest="run_number", metavar="N", help="later runs stay")


def run(arguments: argparse.Namespace) -> None:
    from localization_nodes.offline.map_edits import drop_closure, drop_run

    if arguments.closure is not None:
        print(drop_closure(arguments.map, arguments.closure))
    else:
        print(drop_run(arguments.map, arguments.run_number))
