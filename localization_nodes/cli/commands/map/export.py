"""Write a map's planes, coloured cloud, graph, floor plan, Nav2 grid and loop closures."""

import argparse
from pathlib import Path

from localization_nodes.cli.options import add_output, add_settings, load_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("map", type=Path, metavar="FILE")
    add_settings(parser)
    add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    settings = load_settings(arguments)

    from localization_nodes.formats.map_file import read_map
    from localization_nodes.offline.map_export import export_closures, export_component

    place_map = read_map(arguments.map)
    for component in place_map.components:
        print(*export_component(place_map, component, settings.mapping, arguments.output), sep="\n")
        if place_map.nodes[component].mount is None:
            print("No occupancy grid: the floor is not known, since the camera's mount was not.")
    print(export_closures(place_map, arguments.output))
