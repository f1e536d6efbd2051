"""The options of commands that read a depth recording."""

from __future__ import annotations

import argparse
import logging
from pathlib import Path
from typing import TYPE_CHECKING

from localization_nodes.cli.options import add_camera, add_output, add_settings, load_settings

if TYPE_CHECKING:
    from localization_nodes.recordings.recording import Recording
    from localization_nodes.settings.schema import Settings


def add_recording(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input",
        type=Path,
        metavar="INPUT",
        help="a ROS 2 or ROS 1 bag, or a folder of depth images",
    )
    add_depth_options(parser)
    add_camera(parser)
    add_settings(parser)
    add_output(parser)


def add_depth_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--depth-only", action="store_true", default=None, help="leave the colour images unread"
    )
    parser.add_argument(
        "--depth-scale",
        type=float,
        metavar="N",
        help="units per metre in a folder's depth images (default: 5000 or 1000, told from them)",
    )
    parser.add_argument(
        "--rate", type=float, metavar="HZ", help="for a folder whose images have no times"
    )


def recording_settings(arguments: argparse.Namespace) -> Settings:
    return load_settings(arguments, depth_flags(arguments))


def depth_flags(arguments: argparse.Namespace) -> dict[str, float | None]:
    return {
        "depth.depth_only": arguments.depth_only,
        "recording.depth_scale": arguments.depth_scale,
        "recording.frame_rate": arguments.rate,
    }


def open_input(arguments: argparse.Namespace, settings: Settings) -> Recording:
    from localization_nodes.recordings.folder import FolderRecording
    from localization_nodes.recordings.open import open_recording

    recording = open_recording(
        arguments.input, settings.recording, arguments.camera, settings.depth
    )
    if arguments.depth_scale and not isinstance(recording, FolderRecording):
        logging.warning("--depth-scale is for folders; a bag takes --set depth.message_scale=N")
    return recording
