"""Improve a rough track with the images taken along it, by bundle adjustment.

Writes trajectory.tum (of the optical frame), pose_covariance.txt, summary.json, report.html and,
for a track in latitude and longitude, track.csv.
"""

import argparse
import math
from pathlib import Path

from localization_nodes.cli.options import add_output, add_settings, load_settings
from localization_nodes.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("images", type=Path, metavar="INPUT", help="a folder of images, or a video")
    parser.add_argument(
        "--track",
        type=Path,
        required=True,
        metavar="FILE",
        help="a table of time with latitude and longitude or with x and y, or a .tum trajectory",
    )
    parser.add_argument(
        "--camera",
        type=Path,
        metavar="FILE",
        help="calibration (default: camera.yaml by the images)",
    )
    parser.add_argument(
        "--deviation",
        type=float,
        default=2.0,
        metavar="METRES",
        help="of each coordinate of the track (default: %(default)s)",
    )
    parser.add_argument(
        "--start",
        type=float,
        metavar="SECONDS",
        help="the track's time at the first image (default: its own, else the track's start)",
    )
    parser.add_argument("--rate", type=float, metavar="HZ", help="for images that have no times")
    add_settings(parser)
    add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    from localization_nodes.offline.adjust import AdjustRequest, adjust_files

    for name in ("deviation", "rate"):
        value = getattr(arguments, name)
        if value is not None and not 1e-4 <= value <= 1e4:
            raise InputError(f"--{name} {value:g}: give a number from 0.0001 to 10000")
    if not math.isfinite(arguments.start or 0):
        raise InputError(f"--start {arguments.start}: give a time in seconds")
    images = arguments.images
    if not images.exists():
        raise InputError(f"{images}: no such file or folder; give a folder of images or a video")
    camera = arguments.camera or (images if images.is_dir() else images.parent) / "camera.yaml"
    if not arguments.camera and not camera.is_file():
        raise InputError(
            f"{images}: no camera.yaml with it; give the calibration with --camera FILE"
        )
    request = AdjustRequest(
        images, arguments.track, camera, arguments.deviation, arguments.start, arguments.rate
    )
    summary = adjust_files(request, load_settings(arguments).tie_points, arguments.output)
    print(
        "adjusted {adjusted} of {selected} selected images to {residual_pixels:.2f} px; they moved "
        "{horizontal_shift:.2f} m from the track; see {0}".format(arguments.output, **summary)
    )
