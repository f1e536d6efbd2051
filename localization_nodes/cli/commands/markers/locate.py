"""Find the pose of a target in each image (the default).

Writes poses.csv (the target, seen from the camera), trajectory.tum (the robot or camera, seen from
the target or the map), summary.json and report.html.
"""

import argparse
from pathlib import Path

from localization_nodes.cli.options import add_camera, add_output, add_settings, load_settings
from localization_nodes.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input", type=Path, nargs="+", metavar="INPUT", help="images, a folder of them, or a bag"
    )
    parser.add_argument("--target", metavar="FILE", help="the target's description, in YAML")
    add_camera(parser)
    add_settings(parser)
    add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    settings = load_settings(arguments, {"markers.target": arguments.target})
    if not settings.markers.target:
        raise InputError("no target is given; describe it in YAML and give --target FILE")

    from localization_nodes.formats.target_file import read_target
    from localization_nodes.offline.files import REPORT
    from localization_nodes.offline.markers import locate_target
    from localization_nodes.offline.pictures import open_pictures

    target = read_target(Path(settings.markers.target))
    with open_pictures(arguments.input, settings, arguments.camera) as pictures:
        summary = locate_target(pictures, target, settings.markers, arguments.output)
    print(
        f"Found the target in {summary['tracked']} of {summary['frames']} images, with a median "
        f"error of {summary['median_error_pixels']:.2f} px\nReport: {arguments.output / REPORT}"
    )
