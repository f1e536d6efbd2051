"""A target as flat sheets of paper with black rectangles on them."""

from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose
from localization_nodes.markers.patterns import charuco_board, marker_cells
from localization_nodes.markers.target import UNIT_CORNERS, Board, Marker, Target

_MARGIN = 0.25  # Of a marker's or a square's side.
_SAME_PLANE = 1e-4
_LARGEST_PANEL = 0.55
_FACING_THE_READER = np.diag([1.0, -1.0, -1.0])


@dataclass(frozen=True, eq=False)
class Panel:
    """`pose` is target_from_panel: x right, y up and z out, from the lower left corner.

    `ink` (n, 4, 2) has clockwise rectangles, which do not overlap.
    """

    pose: Pose
    size: tuple[float, float]
    ink: Array
    ids: tuple[int, ...]


def panels_of(target: Target) -> list[Panel]:
    """Markers share a panel if they lie near one another in one plane."""
    if target.board:
        ink, margin = _board_ink(target.family, target.board), _MARGIN * target.board.square
        return [_panel(ink, Pose(_FACING_THE_READER, np.zeros(3)), margin, ())]
    groups: list[list[Marker]] = []
    for marker in target.markers:
        group = next((group for group in groups if _belongs(marker, group)), None)
        if group is None:
            groups.append([marker])
        else:
            group.append(marker)
    return [
        _panel(
            np.vstack([_marker_ink(target.family, marker) for marker in group]),
            group[0].pose,
            _MARGIN * max(marker.size for marker in group),
            tuple(marker.id for marker in group),
        )
        for group in groups
    ]


def _belongs(marker: Marker, group: list[Marker]) -> bool:
    frame = group[0].pose.inverse()
    corners = frame.apply(np.vstack([each.corners for each in (marker, *group)]))
    across, up, out = np.ptp(corners, axis=0)
    is_near = max(across, up) < _LARGEST_PANEL
    return bool(is_near and out < _SAME_PLANE and (frame @ marker.pose).rotation[2, 2] > 0)


def _panel(ink: Array, frame: Pose, margin: float, ids: tuple[int, ...]) -> Panel:
    flat = frame.inverse().apply(ink)[..., :2]
    low, high = flat.min(axis=(0, 1)) - margin, flat.max(axis=(0, 1)) + margin
    pose = frame @ Pose(np.eye(3), np.append(low, 0.0))
    return Panel(pose, (float(high[0] - low[0]), float(high[1] - low[1])), flat - low, ids)


def _marker_ink(family: str, marker: Marker) -> Array:
    cells = marker_cells(family, marker.id)
    rows, columns = np.nonzero(cells)
    middle = (len(cells) - 1) / 2
    centres = np.column_stack((columns - middle, middle - rows, np.zeros(len(rows))))
    return marker.pose.apply((centres[:, None] + UNIT_CORNERS) * marker.size / len(cells))


def _board_ink(family: str, board: Board) -> Array:
    rows, columns = np.indices((board.rows + 1, board.columns + 1)).reshape(2, -1)
    first = 0.5 if board.marker_size else -0.5
    centres = board.square * np.column_stack((columns + first, rows + first, np.zeros(len(rows))))
    is_black = (rows + columns + (board.legacy and board.rows % 2 == 1)) % 2 == 0
    ink = [centres[is_black][:, None] + board.square * UNIT_CORNERS @ _FACING_THE_READER]
    if board.marker_size:
        charuco = charuco_board(family, board)
        for number, corners in zip(charuco.getIds().ravel(), charuco.getObjPoints(), strict=True):
            pose = Pose(_FACING_THE_READER, np.reshape(corners, (4, 3)).mean(axis=0, dtype=float))
            ink.append(_marker_ink(family, Marker(int(number), board.marker_size, pose)))
    return np.vstack(ink)
