"""A robot with GNSS, wheels and an IMU outdoors, with multipath and outages.

The output folder becomes a ROS 2 bag for `localize fuse`, with the true track in reference.csv.
"""

import argparse

from localization_nodes.cli.options import add_output
from localization_nodes.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="picks the route and all noise"
    )
    parser.add_argument(
        "--duration", type=float, default=600.0, metavar="SECONDS", help="(default: %(default)s)"
    )
    parser.add_argument("--rtk", action="store_true", help="a receiver good to 2 cm, not 2 m")
    add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    if not 1 <= arguments.duration <= 36_000 or arguments.seed < 0:
        raise InputError("--duration must be 1 to 36000 seconds, and --seed 0 or more")

    from localization_nodes.simulator.outdoor import CONSUMER, RTK, outdoor_drive
    from localization_nodes.simulator.outdoor_bag import write_outdoor_bag

    drive = outdoor_drive(arguments.seed, arguments.duration, RTK if arguments.rtk else CONSUMER)
    write_outdoor_bag(arguments.output, drive)
    print(f"{arguments.duration:.0f} s of driving in {arguments.output}")
