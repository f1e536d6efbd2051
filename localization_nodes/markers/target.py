"""What is printed on a target, and where."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose, UncertainPose

HOLES = "holes"
CHESSBOARD = "chessboard"
# Clockwise from the top left, as OpenCV lists a marker's corners.
UNIT_CORNERS = np.array([[-0.5, 0.5, 0.0], [0.5, 0.5, 0.0], [0.5, -0.5, 0.0], [-0.5, -0.5, 0.0]])


@dataclass(frozen=True, eq=False)
class Marker:
    """`pose` is target_from_marker: x right, y up, z out of the paper, from the marker's centre."""

    id: int
    size: float
    pose: Pose

    @cached_property
    def corners(self) -> Array:
        return self.pose.apply(self.size * UNIT_CORNERS)


@dataclass(frozen=True)
class Board:
    """A chessboard of `columns` by `rows` inner corners; a ChArUco board if it has markers.

    Its frame is OpenCV's: x right, y down, z into the paper. The origin is the first inner corner
    of a chessboard, and the outer top left corner of a ChArUco board.
    """

    columns: int
    rows: int
    square: float
    marker_size: float = 0.0
    legacy: bool = False

    @property
    def corners(self) -> Array:
        across, down = np.meshgrid(np.arange(self.columns), np.arange(self.rows))
        grid = np.column_stack((across.ravel(), down.ravel())) + bool(self.marker_size)
        return np.column_stack((self.square * grid, np.zeros(len(grid))))

    @property
    def is_symmetric(self) -> bool:
        """Whether it looks the same upside down."""
        return not self.marker_size and (self.columns + self.rows) % 2 == 0


@dataclass(frozen=True, eq=False)
class Target:
    """Loose markers or a board. `family` is `holes`, `chessboard` or an ArUco dictionary.

    `place` is map_from_target, if that is known.
    """

    family: str
    markers: tuple[Marker, ...] = ()
    board: Board | None = None
    place: UncertainPose | None = None

    @cached_property
    def by_id(self) -> dict[int, Marker]:
        return {marker.id: marker for marker in self.markers}

    @cached_property
    def points(self) -> Array:
        """Every corner (n, 3), in the target's frame."""
        if self.board:
            return self.board.corners
        return np.vstack([marker.corners for marker in self.markers])
