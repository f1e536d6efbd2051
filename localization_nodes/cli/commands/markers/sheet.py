"""Write a target as sheet.pdf, at true size, with a page for each flat panel."""

import argparse
from pathlib import Path

from localization_nodes.cli.options import add_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("target", type=Path, metavar="TARGET", help="its description, in YAML")
    parser.add_argument(
        "--camera", type=Path, metavar="FILE", help="also say from how far this camera can read it"
    )
    add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    from localization_nodes.formats.camera_file import read_camera
    from localization_nodes.formats.target_file import read_target
    from localization_nodes.formats.target_sheet import write_sheet
    from localization_nodes.markers.sizing import working_range

    target, path = read_target(arguments.target), arguments.output / "sheet.pdf"
    if arguments.camera:
        near, far = working_range(read_camera(arguments.camera), target)
        print(f"This camera sees a whole panel from {near:.2f} m, and reads it up to {far:.2f} m")
    print(f"Print {path} at 100% on {', '.join(write_sheet(path, target))}")
