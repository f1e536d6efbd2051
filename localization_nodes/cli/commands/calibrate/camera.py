"""A camera's intrinsics and lens, from photographs of a chessboard. Writes camera.yaml."""

import argparse
from pathlib import Path

from localization_nodes.cli.commands.calibrate import add_board
from localization_nodes.cli.options import add_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("images", type=Path, nargs="+", metavar="IMAGES", help="files, or a folder")
    add_board(parser)
    parser.add_argument("--fisheye", action="store_true", help="fit the equidistant lens model")
    add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    import numpy as np

    from localization_nodes.calibration.camera import Lens, calibrate_camera
    from localization_nodes.formats.camera_file import write_camera
    from localization_nodes.markers.target import Board
    from localization_nodes.offline.calibrate import board_views, conclude, spread_out
    from localization_nodes.offline.pictures import image_files
    from localization_nodes.settings.schema import Settings

    images, board = (
        image_files(arguments.images),
        Board(arguments.board[0], arguments.board[1], arguments.square),
    )
    views, size = board_views(images, board)
    chosen = spread_out(list(views))
    pixels = np.array([views[index] for index in chosen])
    fit = calibrate_camera(board.corners, pixels, Lens(size, arguments.fisheye))
    fit.calibration.notes.extend(
        f"{images[index]} was left out: it fits far worse than the others."
        for place, index in enumerate(chosen)
        if place not in fit.used
    )
    write_camera(arguments.output / "camera.yaml", fit.camera)
    subtitle = f"{len(fit.used)} of {len(images)} images"
    print(conclude("Camera calibration", subtitle, fit.calibration, Settings(), arguments.output))
    print(f"Camera, from {subtitle}: {arguments.output / 'camera.yaml'}")
