"""Calibration curves, bias and uncertainty of each marker variant, and the sizing rules.

Without VIEWS the bench is rendered: 0 to 90 degrees in steps of 2, from 1.4 to 2.55 m in steps of
5 cm. Writes metrology.json, readings.csv and report.html.
"""

import argparse
from pathlib import Path

from localization_nodes.cli.options import add_output
from localization_nodes.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "views",
        type=Path,
        nargs="?",
        metavar="VIEWS",
        help="a table of image, yaw (degrees) and distance (metres)",
    )
    for flag, text in (("--target", "its description"), ("--camera", "the calibration")):
        parser.add_argument(flag, type=Path, metavar="FILE", help=f"{text}; needed with VIEWS")
    add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    if arguments.views and not (arguments.target and arguments.camera):
        raise InputError(f"{arguments.views}: real images need --target FILE and --camera FILE")

    from localization_nodes.formats.bench_files import read_bench_views
    from localization_nodes.formats.camera_file import read_camera
    from localization_nodes.formats.target_file import read_target
    from localization_nodes.offline.files import REPORT
    from localization_nodes.offline.metrology import measure_views, write_metrology
    from localization_nodes.offline.pictures import read_grey
    from localization_nodes.reports.metrology_report import metrology_text
    from localization_nodes.simulator import bench

    target = read_target(arguments.target) if arguments.target else bench.bench_target()
    camera = read_camera(arguments.camera) if arguments.camera else bench.BENCH_CAMERA
    views, count = bench.bench_views(target, camera), len(bench.YAWS) * len(bench.DISTANCES)
    if arguments.views:
        listed = read_bench_views(arguments.views)
        views, count = ((read_grey(f), yaw, distance) for f, yaw, distance in listed), len(listed)
    runs = measure_views(views, count, target, camera)
    summary = write_metrology(runs, target, camera, arguments.views, arguments.output)
    print(f"{metrology_text(summary)}\nReport: {arguments.output / REPORT}")
