"""Targets described in YAML; docs/markers.md has the format."""

import math
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field, ValidationError

from localization_nodes.errors import InputError
from localization_nodes.formats.yaml_file import read_yaml
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.markers.patterns import marker_ids
from localization_nodes.markers.target import CHESSBOARD, HOLES, Board, Marker, Target
from localization_nodes.settings.group import Group

MAX_MARKERS = 1000
_Length = Annotated[float, Field(ge=1e-3, le=10.0)]
_Count = Annotated[int, Field(ge=3, le=100)]
_Triple = tuple[float, float, float]


class _Placed(Group):
    position: _Triple = (0.0, 0.0, 0.0)
    rpy_degrees: _Triple = (0.0, 0.0, 0.0)

    @property
    def pose(self) -> Pose:
        return Pose.from_euler(self.position, *map(math.radians, self.rpy_degrees))


class _Marker(_Placed):
    id: int
    size: _Length | None = None


class _MapPlacement(_Placed):
    position_deviation: float = Field(0.01, ge=0)
    angle_deviation_degrees: float = Field(0.5, ge=0)


class _Board(Group):
    squares: tuple[_Count, _Count]
    square: _Length
    legacy: bool = False


class _Target(Group):
    family: str = HOLES
    size: _Length | None = None
    markers: list[_Marker] = Field([], max_length=MAX_MARKERS)
    board: _Board | None = None
    place: _MapPlacement | None = None


def read_target(path: Path) -> Target:
    content = read_yaml(path)
    try:
        return _target(_Target.model_validate(content))
    except ValidationError as error:
        problem = error.errors()[0]
        cause = f"'{'.'.join(map(str, problem['loc']))}': {problem['msg']}"
    except InputError as error:
        cause = str(error)
    raise InputError(f"{path}: not a target: {cause}. See docs/markers.md for the format")


def _target(entry: _Target) -> Target:
    family, place = entry.family.lower().removeprefix("dict_"), None
    if entry.place:
        angle = math.radians(entry.place.angle_deviation_degrees)
        place = UncertainPose.isotropic(entry.place.pose, entry.place.position_deviation, angle)
    if bool(entry.markers) == bool(entry.board):
        raise InputError("it needs either 'markers' or a 'board'")
    if entry.board is None:
        return Target(family, _markers(entry, family), place=place)
    board = _board(entry.board, family, entry.size)
    if place and board.is_symmetric:
        raise InputError(
            "this chessboard looks the same upside down, so it cannot have a place; "
            "use an odd number of squares one way and an even number the other"
        )
    return Target(family, board=board, place=place)


def _markers(entry: _Target, family: str) -> tuple[Marker, ...]:
    if family == CHESSBOARD:
        raise InputError("a chessboard is a 'board', not 'markers'")
    known, markers = marker_ids(family), dict[int, Marker]()
    for each in entry.markers:
        if each.id not in known:
            raise InputError(
                f"{family} markers are numbered {known[0]} to {known[-1]}, not {each.id}"
            )
        if each.id in markers:
            raise InputError(f"marker {each.id} is listed twice")
        if not (size := each.size or entry.size):
            raise InputError(f"marker {each.id} has no 'size'")
        markers[each.id] = Marker(each.id, size, each.pose)
    centres = np.array([marker.pose.translation for marker in markers.values()])
    if len(np.unique(centres, axis=0)) < len(centres):
        raise InputError("two markers have the same 'position'")
    return tuple(markers.values())


def _board(entry: _Board, family: str, size: float | None) -> Board:
    across, down = entry.squares
    if family == CHESSBOARD:
        if min(across, down) < 4:
            raise InputError("a chessboard needs at least 4 squares each way")
        return Board(across - 1, down - 1, entry.square)
    if family == HOLES or across * down // 2 > len(marker_ids(family)):
        raise InputError(
            "a board's 'family' is chessboard, or an ArUco dictionary that is big enough"
        )
    if not size or size >= entry.square:
        raise InputError("a ChArUco board needs the 'size' of its markers, smaller than a square")
    return Board(across - 1, down - 1, entry.square, size, entry.legacy)
