"""Where the depth camera sits on the robot, from the floor and a drive. Writes settings.yaml."""

import argparse
from pathlib import Path

from localization_nodes.cli.commands.calibrate import positive
from localization_nodes.cli.options import add_camera, add_output, add_settings, load_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="INPUT", help="a bag with depth and wheels")
    parser.add_argument(
        "--floor-only",
        action="store_true",
        help="measure only height, roll and pitch, which needs no drive; keep x, y and yaw",
    )
    parser.add_argument(
        "--base-height",
        type=positive,
        default=0.0,
        metavar="METRES",
        help="of the base's frame above the floor (default: 0)",
    )
    add_camera(parser)
    add_settings(parser)
    add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    settings = load_settings(arguments)

    from localization_nodes.calibration.mount import calibrate_mount
    from localization_nodes.geometry.pose import BODY_FROM_OPTICAL
    from localization_nodes.offline.calibrate import conclude, mount_frames
    from localization_nodes.recordings.open import open_recording

    path = arguments.input
    with open_recording(path, settings.recording, arguments.camera, settings.depth) as recording:
        frames = mount_frames(recording, settings)
    body = (recording.mount or BODY_FROM_OPTICAL) @ BODY_FROM_OPTICAL.inverse()
    known = (*body.translation[:2], body.euler()[2]) if arguments.floor_only else None
    result = calibrate_mount(frames, arguments.base_height, known)
    print(conclude("Camera mount", str(path), result, settings, arguments.output))
