"""Fuse GNSS, wheels, IMU and vision into one track.

Give a bag, or files. Writes track.csv (causal), track_smoothed.csv, both as GPX, and report.html.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

from localization_nodes.cli.options import add_output, add_settings, load_settings
from localization_nodes.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bag", nargs="?", type=Path, metavar="BAG", help="a ROS 1 or ROS 2 bag")
    for flag, text in (
        ("--gnss", "fixes as NMEA, UBX, RTKLIB .pos, GPX, or CSV of time, latitude, longitude"),
        ("--odometry", "CSV with time, speed and optionally yaw_rate"),
        ("--imu", "CSV with time, and yaw, yaw_rate, or all six axes of an IMU"),
    ):
        text += "; may be repeated"
        parser.add_argument(flag, type=Path, action="append", default=[], metavar="FILE", help=text)
        parser.add_argument(
            f"{flag}-columns", metavar="NAMES", help="in place of its header; - skips a column"
        )
    parser.add_argument("--filter", metavar="NAME", help="ekf, ukf, augmented_ukf, imm or particle")
    parser.add_argument("--model", metavar="NAME", help="auto, cv, cv3d, act, ctrv or ctra")
    parser.add_argument(
        "--outage",
        type=_interval,
        action="append",
        default=[],
        metavar="FROM:TO",
        help="leave out GNSS between these seconds after the first fix; may be repeated",
    )
    parser.add_argument(
        "--reference", type=Path, metavar="FILE", help="the true track, in any form of --gnss"
    )
    parser.add_argument(
        "--compare", action="store_true", help="score every filter and model on the reference"
    )
    parser.add_argument(
        "--camera", type=Path, metavar="FILE", help="calibration of a bag's depth camera"
    )
    add_settings(parser)
    add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    paths = [arguments.bag] if arguments.bag else []
    paths += [*arguments.gnss, *arguments.odometry, *arguments.imu]
    if not (arguments.bag or arguments.gnss or arguments.odometry):
        raise InputError("nothing to fuse; give a bag, --gnss FILE or --odometry FILE")
    if arguments.compare and not arguments.reference:
        raise InputError("--compare needs the true track; give --reference FILE")
    flags = {"fusion.filter": arguments.filter, "fusion.model": arguments.model}
    for sensor in ("gnss", "odometry", "imu"):
        flags[f"recording.{sensor}_columns"] = getattr(arguments, f"{sensor}_columns")

    from localization_nodes.formats.robot_localization_file import read_layout

    layout = read_layout(arguments.config) if arguments.config else None
    settings = load_settings(arguments, flags, layout.sections if layout else ())

    from localization_nodes.fusion.measurements import Measurement
    from localization_nodes.offline.filter_layout import as_configured
    from localization_nodes.offline.fusion_inputs import (
        CameraInterrupt,
        cut_out,
        read_bag,
        read_files,
    )
    from localization_nodes.offline.fusion_results import fuse_to_folder

    found = read_files(arguments.gnss, arguments.odometry, arguments.imu, settings, layout)
    readings: Sequence[Measurement] = found
    interrupted_at = None
    try:
        found.extend(
            read_bag(arguments.bag, settings, arguments.camera, layout) if arguments.bag else ()
        )
    except CameraInterrupt as interrupt:
        found.extend(interrupt.readings)
        interrupted_at = interrupt.until
    fusion = settings.fusion
    if layout:
        readings, fusion = as_configured(readings, layout, fusion)
    summary = fuse_to_folder(
        cut_out(readings, arguments.outage),
        fusion,
        arguments.output,
        ", ".join(path.name for path in paths),
        arguments.reference,
        arguments.compare,
        interrupted_at,
    )
    print(f"{summary['rows']} rows in {arguments.output / 'track.csv'}")
    for name, health in summary["sensors"].items():
        if health["advice"]:
            print(f"{name}: {health['advice']}")
    scores = [item for item in summary.items() if item[0] in ("filtered", "smoothed")]
    scores += [
        (f"{c['filter']} {c['model']}", c["filtered"]) for c in summary.get("comparison", [])
    ]
    for name, score in scores:
        print(
            f"{name}: RMSE {score['rmse']:.2f} m, {score['inside_95']:.0%} inside the 95% ellipse"
        )


def _interval(text: str) -> tuple[float, float]:
    try:
        first, last = map(float, text.split(":"))
    except ValueError:
        first = last = 0.0
    if not first < last:
        raise argparse.ArgumentTypeError(f"{text} is not like 60:90")
    return first, last
