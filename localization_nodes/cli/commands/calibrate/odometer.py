"""An odometer's pulses per metre from bench runs, or its scale from GNSS. Writes settings.yaml."""

import argparse
from pathlib import Path

from localization_nodes.cli.commands.calibrate import positive
from localization_nodes.cli.options import add_output, add_settings, load_settings
from localization_nodes.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input",
        type=Path,
        nargs="?",
        metavar="INPUT",
        help="a bag with wheels and fixes; or, with --circumference, a table of bench runs: "
        "revolutions_per_second and the speed reported",
    )
    parser.add_argument("--gnss", type=Path, metavar="FILE", help="fixes, in place of a bag's")
    parser.add_argument("--odometry", type=Path, metavar="FILE", help="wheels, in place of a bag's")
    parser.add_argument("--circumference", type=positive, metavar="METRES", help="of the wheel")
    parser.add_argument(
        "--circumference-deviation",
        type=positive,
        default=0.002,
        metavar="METRES",
        help="how well that was measured (default: %(default)s)",
    )
    parser.add_argument(
        "--gain",
        type=positive,
        default=1.0,
        metavar="N",
        help="the pulses per metre that the driver was set to on the bench (default: 1)",
    )
    add_settings(parser)
    add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    settings = load_settings(arguments)

    from localization_nodes.calibration.odometer import pulses_per_metre, scale_from_gnss
    from localization_nodes.formats.bench_files import read_lathe_runs
    from localization_nodes.offline.calibrate import conclude
    from localization_nodes.offline.motion_sources import gnss_fixes, wheel_motion

    gnss, source = arguments.gnss or arguments.input, arguments.odometry or arguments.input
    if arguments.circumference and arguments.input:
        rates, speeds = read_lathe_runs(arguments.input)
        wheel = arguments.circumference, arguments.circumference_deviation
        result = pulses_per_metre(rates, speeds * arguments.gain, *wheel, arguments.gain)
    elif gnss and source and (gnss != source or gnss.suffix.lower() != ".csv"):
        wheels = wheel_motion(source, settings.recording.model_copy(update={"wheel_scale": 1.0}))
        fixes = gnss_fixes(gnss, settings)
        result = scale_from_gnss(wheels, fixes.stamps, fixes.positions, settings.fusion.antenna)
    else:
        raise InputError("give bench runs and --circumference, a bag, or --gnss and --odometry")
    print(conclude("Odometer", str(source), result, settings, arguments.output))
