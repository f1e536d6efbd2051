"""From an image to the corners of a target, whatever its family."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import cv2
import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.camera import Camera
from localization_nodes.markers.boards import BoardFinder
from localization_nodes.markers.edges import refine_quads, weigh_corners
from localization_nodes.markers.holes import find_hole_markers, turn_by_layout
from localization_nodes.markers.orientation import agreeing_turns
from localization_nodes.markers.patterns import cells_across, dictionary
from localization_nodes.markers.target import HOLES, Target

Region = tuple[slice, slice]  # Rows and columns.
WHOLE_IMAGE = (slice(0, None), slice(0, None))
_MAX_CANDIDATES = 64


@dataclass(frozen=True, eq=False, slots=True)
class Detection:
    """The numbers of the markers or board corners found; their `points` (n, 3) and `pixels`."""

    ids: tuple[int, ...]
    points: Array
    pixels: Array
    corner_weights: Array | float = 1.0


class Detector:
    def __init__(self, target: Target) -> None:
        self._target = target
        self._board = BoardFinder(target.family, target.board) if target.board else None
        self._aruco = None
        if not target.board and target.family != HOLES:
            self._aruco = cv2.aruco.ArucoDetector(dictionary(target.family))

    def detect(self, grey: Array, camera: Camera, region: Region = WHOLE_IMAGE) -> Detection:
        """Search only `region` of a uint8 image. Pixels are those of the whole image."""
        target, offset = self._target, np.array([region[1].start, region[0].start])
        if self._board:
            indices, pixels = self._board.find(np.ascontiguousarray(grey[region]))
            return Detection(tuple(indices.tolist()), target.points[indices], pixels + offset)

        ids, quads = self._find_squares(grey[region])
        quads = refine_quads(grey, quads + offset, camera, cells_across(target.family))
        found = [
            (number, quad)
            for number, quad in zip(ids, quads, strict=True)
            if number in target.by_id and np.isfinite(quad).all()
        ][:_MAX_CANDIDATES]
        if target.family == HOLES:
            found = self._turned(found, grey, camera)
        # Of two markers with one number, nothing says which is the target's.
        counts = Counter(number for number, _ in found)
        found = sorted((each for each in found if counts[each[0]] == 1), key=lambda each: each[0])
        quads = np.reshape([quad for _, quad in found], (-1, 4, 2))
        return Detection(
            tuple(number for number, _ in found),
            np.reshape([target.by_id[number].corners for number, _ in found], (-1, 3)),
            quads.reshape(-1, 2),
            weigh_corners(quads, cells_across(target.family)),
        )

    def _find_squares(self, grey: Array) -> tuple[list[int], Array]:
        if self._aruco is None:
            return find_hole_markers(grey)
        quads, ids, _ = self._aruco.detectMarkers(grey)
        return [] if ids is None else ids.ravel().tolist(), np.reshape(quads, (-1, 4, 2))

    def _turned(
        self, found: list[tuple[int, Array]], grey: Array, camera: Camera
    ) -> list[tuple[int, Array]]:
        if len(found) > 1:
            rays = camera.rays(np.array([quad for _, quad in found])).reshape(-1, 4, 3)
            markers = [self._target.by_id[number] for number, _ in found]
            if turns := agreeing_turns(markers, rays):
                return [(found[i][0], found[i][1][order]) for i, order in turns.items()]
        read = [(number, turn_by_layout(grey, quad, number)) for number, quad in found]
        return [(number, quad) for number, quad in read if quad is not None]
