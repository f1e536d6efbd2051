"""The black and white cells of markers and boards, for printing, rendering and reading."""

from functools import cache
from typing import Any

import cv2
import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.markers.target import HOLES, Board

HOLE_CELLS = 9
# The (row, column) of each further hole. No count of them looks the same after a quarter turn.
HOLE_PLACES = ((2, 2), (2, 6), (6, 2), (4, 4), (4, 6), (6, 6), (6, 4), (2, 4))


def dictionary_names() -> dict[str, str]:
    """OpenCV's ArUco dictionaries: its constant, by our name."""
    return {name[5:].lower(): name for name in dir(cv2.aruco) if name.startswith("DICT_")}


@cache
def dictionary(family: str) -> Any:
    names = dictionary_names()
    if family not in names:
        raise InputError(
            f"there is no marker family '{family}'; use holes, chessboard or one of "
            + ", ".join(sorted(names))
        )
    return cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, names[family]))


def marker_ids(family: str) -> range:
    if family == HOLES:
        return range(1, len(HOLE_PLACES) + 1)
    return range(len(dictionary(family).bytesList))


def cells_across(family: str) -> int:
    """The frame of a marker is one cell wide."""
    return HOLE_CELLS if family == HOLES else int(dictionary(family).markerSize) + 2


def marker_cells(family: str, marker_id: int) -> Array:
    """A square mask that is true where the marker is black."""
    if family != HOLES:
        return np.asarray(
            dictionary(family).generateImageMarker(marker_id, cells_across(family)) == 0
        )
    cells = np.ones((HOLE_CELLS, HOLE_CELLS), bool)
    cells[1:-1, 1:-1] = False
    cells[tuple(np.transpose(HOLE_PLACES[:marker_id]))] = True
    return cells


def charuco_board(family: str, board: Board) -> Any:
    squares = (board.columns + 1, board.rows + 1)
    charuco = cv2.aruco.CharucoBoard(squares, board.square, board.marker_size, dictionary(family))
    charuco.setLegacyPattern(board.legacy)
    return charuco
