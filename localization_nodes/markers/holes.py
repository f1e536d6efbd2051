"""Finding hole-count markers: a black frame whose number is that of the islands inside it."""

import cv2
import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.markers.patterns import HOLE_CELLS, HOLE_PLACES, marker_cells
from localization_nodes.markers.target import HOLES

_TILE = 8
_NEIGHBOURHOOD = np.ones((3, 3), np.uint8)
_MIN_CONTRAST = 12
_MIN_AREA = 150.0
_MIN_ISLAND_SHARE = 1 / 600  # Of the marker's area. An island is 1 / 81.
_CELL_PIXELS = 5


def find_hole_markers(grey: Array) -> tuple[list[int], Array]:
    """Numbers, and rough clockwise corners (n, 4, 2) that start at any of the four."""
    ids, quads = [], []
    if min(grey.shape) >= 2 * _TILE:
        contours, _ = cv2.findContours(_dark(grey), cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)
        for contour in contours:
            # Outer borders run counter-clockwise on the screen, which OpenCV counts as negative.
            if len(contour) < 4 or cv2.contourArea(contour, True) > -_MIN_AREA:
                continue
            quad = _as_quad(contour)
            if quad is not None and (count := _count_islands(_rectified(grey, quad))):
                ids.append(count)
                quads.append(quad)
    return ids, np.array(quads, float).reshape(-1, 4, 2)


def turn_by_layout(grey: Array, quad: Array, marker_id: int) -> Array | None:
    """The corners from the top left on, if the islands lie exactly as on our printed sheets."""
    middle = _CELL_PIXELS // 2
    dark = _rectified(grey, quad)[middle::_CELL_PIXELS, middle::_CELL_PIXELS] > 0
    for turns in range(4):
        if np.array_equal(np.rot90(dark, turns), marker_cells(HOLES, marker_id)):
            return np.roll(quad, -turns, axis=0)
    return None


def _dark(grey: Array) -> Array:
    """Darker than halfway between the extremes nearby, so that uneven light does not matter."""
    height, width = grey.shape
    small = cv2.resize(grey, (width // 2, height // 2), interpolation=cv2.INTER_AREA)
    tile = np.ones((_TILE // 2, _TILE // 2), np.uint8)
    centres = (slice(_TILE // 4, None, _TILE // 2),) * 2
    high = cv2.dilate(cv2.dilate(small, tile)[centres], _NEIGHBOURHOOD)
    low = cv2.erode(cv2.erode(small, tile)[centres], _NEIGHBOURHOOD)
    level = cv2.addWeighted(high, 0.5, low, 0.5, 0.0)
    # Where there is only noise or shading, nothing is dark. That hollows out wide frames, which
    # leaves their outer borders as they are.
    level[high - low < np.maximum(high // 3, _MIN_CONTRAST)] = 0
    level = cv2.resize(level, (width, height), interpolation=cv2.INTER_NEAREST)
    return np.asarray(cv2.compare(grey, level, cv2.CMP_LT))


def _as_quad(contour: Array) -> Array | None:
    """By Douglas and Peucker's simplification."""
    tolerance = max(2.0, 0.02 * cv2.arcLength(contour, True))
    corners = cv2.approxPolyDP(contour, tolerance, True)
    if len(corners) != 4 or not cv2.isContourConvex(corners):
        return None
    quad = corners[::-1, 0].astype(np.float32)
    # A contour runs through the centres of the outermost dark pixels.
    return np.asarray(quad + 0.5 * np.sign(quad - quad.mean(axis=0)), np.float32)


def _rectified(grey: Array, quad: Array) -> Array:
    """The marker seen from the front, as a mask of what is dark."""
    side = HOLE_CELLS * _CELL_PIXELS
    square = np.array([[0, 0], [side, 0], [side, side], [0, side]], np.float32) - 0.5
    warp = cv2.getPerspectiveTransform(quad.astype(np.float32), square)
    view = cv2.warpPerspective(grey, warp, (side, side), borderMode=cv2.BORDER_REPLICATE)
    # The paper's brightness, with the print closed over, takes out a shadow across the marker.
    paper = cv2.morphologyEx(view, cv2.MORPH_CLOSE, np.ones((2 * _CELL_PIXELS + 1,) * 2, np.uint8))
    paper = np.maximum(paper, cv2.dilate(view, np.ones((3 * _CELL_PIXELS,) * 2, np.uint8)) // 2)
    inner = slice(_CELL_PIXELS + 1, -_CELL_PIXELS - 1)
    paper = cv2.copyMakeBorder(paper[inner, inner], *[_CELL_PIXELS + 1] * 4, cv2.BORDER_REPLICATE)
    even = cv2.divide(view, np.maximum(paper, 1), scale=255)
    return np.asarray(cv2.threshold(even, 0, 255, cv2.THRESH_BINARY_INV | cv2.THRESH_OTSU)[1])


def _count_islands(dark: Array) -> int:
    """0 unless the mask is one closed frame around a light field with small islands."""
    middle = _CELL_PIXELS // 2
    ring = dark[middle:-middle, middle:-middle]
    if np.concatenate((ring[0], ring[-1], ring[:, 0], ring[:, -1])).mean() < 0.9 * 255:
        return 0
    _, _, stats, _ = cv2.connectedComponentsWithStats(dark, connectivity=4)
    shares = np.sort(stats[1:, cv2.CC_STAT_AREA]) / dark.size
    islands = shares[:-1][shares[:-1] > _MIN_ISLAND_SHARE]
    if not 0 < len(islands) <= len(HOLE_PLACES) or shares[-1] > 0.65:
        return 0
    # Islands that blur has joined would give a wrong number.
    return len(islands) if islands[-1] < min(2.5 * islands[0], 0.05) else 0
