"""A colour and an infrared camera, and the pose between them, from pairs of chessboard images.

Writes colour.yaml, infrared.yaml and settings.yaml.
"""

import argparse
from pathlib import Path

from localization_nodes.cli.commands.calibrate import add_board
from localization_nodes.cli.options import add_output, add_settings, load_settings
from localization_nodes.errors import InputError

_MAX_SQUARE = 0.5  # Metres. No board of such squares fits within a depth camera's range.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for flag, text in (("--colour", "files, or a folder"), ("--infrared", "in the same order")):
        parser.add_argument(flag, type=Path, nargs="+", required=True, metavar="IMAGES", help=text)
    add_board(parser)
    parser.add_argument("--fisheye", action="store_true", help="fit the equidistant lens model")
    add_settings(parser)
    add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    import numpy as np

    from localization_nodes.calibration.camera import Lens
    from localization_nodes.calibration.result import UndeterminedError
    from localization_nodes.calibration.stereo import calibrate_stereo
    from localization_nodes.formats.camera_file import write_camera
    from localization_nodes.markers.target import Board
    from localization_nodes.offline.calibrate import board_views, conclude, spread_out
    from localization_nodes.offline.pictures import image_files

    if arguments.square >= _MAX_SQUARE:
        raise InputError(
            f"--square {arguments.square:g}: the side is in metres; for {arguments.square:g} mm "
            f"give {arguments.square / 1000:g}"
        )
    settings, output = load_settings(arguments), arguments.output
    images = image_files(arguments.colour), image_files(arguments.infrared)
    if len(images[0]) != len(images[1]):
        raise InputError(
            f"there are {len(images[0])} colour images but {len(images[1])} infrared ones; "
            "give pairs"
        )
    board = Board(arguments.board[0], arguments.board[1], arguments.square)
    (colour, colour_size), (infrared, infrared_size) = (board_views(each, board) for each in images)
    if not (pairs := spread_out(sorted(colour.keys() & infrared.keys()))):
        raise UndeterminedError("no pair shows the whole board twice; --board counts inner corners")
    fit = calibrate_stereo(
        board.corners,
        np.array([colour[index] for index in pairs]),
        np.array([infrared[index] for index in pairs]),
        (Lens(colour_size, arguments.fisheye), Lens(infrared_size, arguments.fisheye)),
    )
    for name, role, camera in (
        ("colour", "colour", fit.colour),
        ("infrared", "depth", fit.infrared),
    ):
        file = output.absolute() / f"{name}.yaml"
        write_camera(file, camera, name)
        # The pose between the cameras holds only together with the lenses that were fitted with it.
        fit.calibration.settings[f"recording.{role}_camera_file"] = str(file)
    print(conclude("Colour to infrared", f"{len(pairs)} pairs", fit.calibration, settings, output))
    print(f"Cameras: {output / 'colour.yaml'}, {output / 'infrared.yaml'}")
