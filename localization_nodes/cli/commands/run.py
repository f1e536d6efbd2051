"""Localize along a depth recording.

Writes trajectory.tum, its covariances, summary.json, report.html and the settings used.
"""

import argparse
import logging
from pathlib import Path

from localization_nodes.cli.options import add_output, add_settings, load_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input", type=Path, metavar="INPUT", help="a ROS 2 or ROS 1 bag, or a TUM-layout folder"
    )
    parser.add_argument(
        "--depth-only", action="store_true", default=None, help="leave the colour images unread"
    )
    parser.add_argument(
        "--depth-scale",
        type=float,
        metavar="N",
        help="units per metre in a folder's depth images (default: 5000)",
    )
    parser.add_argument(
        "--camera", type=Path, metavar="FILE", help="calibration, in place of the recording's"
    )
    add_settings(parser)
    add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    flags = {
        "depth.depth_only": arguments.depth_only,
        "recording.depth_scale": arguments.depth_scale,
    }
    settings = load_settings(arguments, flags)

    from localization_nodes.offline.files import REPORT
    from localization_nodes.offline.run import run_recording
    from localization_nodes.recordings.folder import FolderRecording
    from localization_nodes.recordings.open import open_recording

    with open_recording(
        arguments.input, settings.recording, arguments.camera, settings.depth
    ) as recording:
        if arguments.depth_scale and not isinstance(recording, FolderRecording):
            logging.warning("--depth-scale is for folders; a bag takes --set depth.message_scale=N")
        outcome = run_recording(recording, settings, arguments.output)
    print(f"{outcome.headline()}\nReport: {arguments.output / REPORT}")
