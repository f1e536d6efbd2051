"""Check a map file, and say what it holds."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("map", type=Path, metavar="FILE")


def run(arguments: argparse.Namespace) -> None:
    from localization_nodes.formats.map_file import format_version, read_map
    from localization_nodes.offline.map_export import describe_map

    lines = describe_map(read_map(arguments.map))
    version, size = format_version(arguments.map), arguments.map.stat().st_size / 1e6
    print(f"{arguments.map}: format version {version}, {size:.1f} MB", *lines, sep="\n")
