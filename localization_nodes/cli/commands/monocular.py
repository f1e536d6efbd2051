"""Localize with wheels and one camera, mapping point features on the way.

Writes trajectory.tum, its covariances, landmarks.csv, summary.json and report.html.
"""

import argparse
from pathlib import Path

from localization_nodes.cli.options import add_camera, add_output, add_settings, load_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input",
        type=Path,
        metavar="INPUT",
        help="a bag, a TUM-layout folder, a table of time, id and bearing, or an MRCLAM folder",
    )
    parser.add_argument(
        "--odometry",
        type=Path,
        metavar="FILE",
        help="the wheels, if INPUT has none: a table of time, speed and yaw_rate, or a .tum track",
    )
    parser.add_argument(
        "--filter",
        choices=("inverse_depth", "textbook"),
        help="the default, or the published Cartesian filter, which is far less accurate",
    )
    add_camera(parser)
    add_settings(parser)
    add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    settings = load_settings(arguments, {"monocular.filter": arguments.filter})

    from localization_nodes.offline.files import REPORT
    from localization_nodes.offline.monocular import run_monocular

    output = arguments.output
    summary = run_monocular(arguments.input, arguments.odometry, arguments.camera, settings, output)
    print(
        f"Features corrected the wheels in {summary['tracked']} of {summary['frames']} frames; "
        f"{summary['landmarks']} landmarks\nReport: {output / REPORT}"
    )
