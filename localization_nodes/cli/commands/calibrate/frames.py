"""The Helmert fit of a visual track to GNSS, with the antenna's lever arm.

Writes settings.yaml, which ties the track's frame to the Earth, and trajectory.tum, the track in
metres east, north and up of the datum.
"""

import argparse
from pathlib import Path

from localization_nodes.cli.options import add_output, add_settings, load_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "track", type=Path, metavar="TRACK", help="a TUM trajectory, or the folder of a run"
    )
    parser.add_argument(
        "--gnss", type=Path, required=True, metavar="FILE", help="fixes: a log, a table or a bag"
    )
    parser.add_argument("--scale", action="store_true", help="fit the track's scale too")
    add_settings(parser)
    add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    settings = load_settings(arguments)

    from localization_nodes.calibration.frames import calibrate_frames
    from localization_nodes.errors import InputError
    from localization_nodes.formats.tum import write_trajectory
    from localization_nodes.offline.calibrate import conclude, visual_track
    from localization_nodes.offline.files import TRAJECTORY
    from localization_nodes.offline.motion_sources import gnss_fixes

    placed = arguments.output / TRAJECTORY
    if arguments.track.resolve() in (placed.resolve(), arguments.output.resolve()):
        raise InputError(
            f"{placed}: the result would replace the track; choose another folder with -o"
        )
    track, fixes = visual_track(arguments.track, settings), gnss_fixes(arguments.gnss, settings)
    fit = calibrate_frames(
        track, fixes.stamps, fixes.positions, settings.fusion.antenna, arguments.scale
    )
    write_trajectory(placed, fit.placed(track))
    result = fit.tied_to(fixes.datum)
    print(conclude("Track to GNSS", str(arguments.track), result, settings, arguments.output))
