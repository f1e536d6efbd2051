"""Find each frame of a depth recording in a map, with no help from the frames around it.

Writes trajectory.tum, with no line for a frame that is in doubt, and hypotheses.txt.
"""

import argparse
from pathlib import Path

from localization_nodes.cli.recording_options import add_recording, open_input, recording_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--map", type=Path, required=True, metavar="FILE", help="from `run --mode mapping`"
    )
    add_recording(parser)


def run(arguments: argparse.Namespace) -> None:
    settings = recording_settings(arguments)

    from localization_nodes.offline.files import TRAJECTORY
    from localization_nodes.offline.relocalize import relocalize_recording

    with open_input(arguments, settings) as recording:
        tally = relocalize_recording(recording, arguments.map, settings, arguments.output)
    print(f"{tally.answered} of {tally.frames} frames placed: {arguments.output / TRAJECTORY}")
