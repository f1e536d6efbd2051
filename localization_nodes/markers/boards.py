"""Finding the inner corners of chessboards and ChArUco boards."""

import cv2
import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.markers.patterns import charuco_board
from localization_nodes.markers.target import Board

_SEARCH_WIDTH = 1280
_STOP = (cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 30, 0.005)
_NOTHING = np.zeros(0, int), np.zeros((0, 2))


class BoardFinder:
    def __init__(self, family: str, board: Board) -> None:
        self._board = board
        self._charuco = None
        if board.marker_size:
            self._charuco = cv2.aruco.CharucoDetector(charuco_board(family, board))

    def find(self, grey: Array) -> tuple[Array, Array]:
        """Indices into `Board.corners`, and their pixels (n, 2). A chessboard must be whole."""
        board = self._board
        if min(grey.shape) < 32:
            return _NOTHING
        if self._charuco is None:
            corners = _chessboard_corners(grey, (board.columns, board.rows))
            ids, clear = np.arange(board.columns * board.rows), 0.4
        else:
            corners, ids, _, _ = self._charuco.detectBoard(grey)
            clear = 0.5 * (1.0 - board.marker_size / board.square)
        if corners is None or ids is None or len(corners) < 4:
            return _NOTHING
        return ids.ravel(), _refined(grey, corners.reshape(-1, 2), clear)


def _chessboard_corners(grey: Array, size: tuple[int, int]) -> Array | None:
    scale = min(1.0, _SEARCH_WIDTH / max(grey.shape))
    small = cv2.resize(grey, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    flags = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_NORMALIZE_IMAGE | cv2.CALIB_CB_FAST_CHECK
    found, corners = cv2.findChessboardCorners(small, size, flags=flags)
    return np.asarray((corners + 0.5) / scale - 0.5) if found else None


def _refined(grey: Array, corners: Array, clear: float) -> Array:
    """In windows that reach only the share `clear` of the way to the nearest other corner."""
    gaps = np.linalg.norm(corners[:, None] - corners, axis=2)
    np.fill_diagonal(gaps, np.inf)
    largest = min(max(11, max(grey.shape) // 100), (min(grey.shape) - 5) // 2)
    reaches = np.clip(0.8 * clear * gaps.min(axis=1), 2, largest).astype(int)
    refined = np.clip(corners, 0, np.array(grey.shape[::-1]) - 1).astype(np.float32)
    for reach in map(int, np.unique(reaches)):
        alike = refined[reaches == reach].reshape(-1, 1, 2).copy()
        alike = cv2.cornerSubPix(grey, alike, (reach, reach), (-1, -1), _STOP)
        refined[reaches == reach] = alike.reshape(-1, 2)
    return refined.astype(float)
