"""Photometric verification: whether surfaces that coincide also look alike.

The light may have changed. So hues are compared after a von Kries correction of the white balance,
and texture by normalized cross-correlation, tile by tile. Dark and overexposed cells are left out.
"""

from __future__ import annotations

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import cv2
import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.triples import load, transform
from localization_nodes.mapping.edge_registration import has_registered_colour
from localization_nodes.registration.surface.surfels import POINT, Intrinsics, cell_at
from localization_nodes.registration.surface.view import View

# Channels of an appearance image: log(R / G), log(B / G), grey level, and band-passed grey level.
_RED, _BLUE, _GREY, _TEXTURE = range(4)
_IN_PLANE, _EVEN_HUE = range(2)
_MIN_GREY, _MAX_LEVEL = 20.0, 250.0
_BLACK_LEVEL = 10.0  # Added to each channel, so that noise gives a dark surface no hue.
_STRIDE, _TILE, _WINDOW = 3, 20, 7  # In cells.
_DEPTH_TOLERANCE = 0.04  # Of the depth.
_MIN_TILE_CELLS = 12
_HUE_TOLERANCE = 0.25
_MIN_TEXTURE, _MIN_CONTRAST = 1.5, 0.02  # RMS, in grey levels and as a share of the grey level.
_MATCHING_CORRELATION, _CHANCE_CORRELATION = 0.7, 0.3

_appearances: WeakKeyDictionary[View, tuple[Array, Array]] = WeakKeyDictionary()


@dataclass(frozen=True, slots=True)
class ColourAgreement:
    """Shares of the image. All are 0 without colour, and in the dark."""

    same_texture: float = 0.0
    other_texture: float = 0.0  # Only if colour is registered to depth; else none would correlate.
    other_hue: float = 0.0

    @staticmethod
    def of(view: View, node: View, node_from_view: Pose) -> ColourAgreement:
        if view.colour is None or node.colour is None:
            return ColourAgreement()
        ours, theirs = _appearance(view), _appearance(node)
        hues, tiles = _compare(
            view.surface, *ours, node.depth, *theirs, node.intrinsics, node_from_view.matrix()
        )
        balance = np.median(hues[::4], axis=0) if len(hues) else 0.0
        differs = np.hypot(*(hues - balance).T) > _HUE_TOLERANCE
        cell_share = _STRIDE**2 / view.depth.size
        same, other = _texture_cells(tiles)
        return ColourAgreement(
            cell_share * same,
            cell_share * other * has_registered_colour(view, node),
            cell_share * np.count_nonzero(differs),
        )


def _appearance(view: View) -> tuple[Array, Array]:
    """The image, with a grey level of 0 where it is of no use, and two masks of its cells."""
    if (known := _appearances.get(view)) is None:
        assert view.colour is not None
        red, green, blue = cv2.split(cv2.GaussianBlur(view.colour, (3, 3), 0.8).astype(np.float32))
        grey = (red + green + blue) / np.float32(3.0)
        texture = grey - cv2.blur(grey, (_WINDOW, _WINDOW))
        grey *= (grey > _MIN_GREY) & (np.maximum(np.maximum(red, green), blue) < _MAX_LEVEL)
        hues = [np.log((each + _BLACK_LEVEL) / (green + _BLACK_LEVEL)) for each in (red, blue)]
        # The outline of a door is at every door, so only what lies within a plane is texture.
        window = np.ones((_WINDOW, _WINDOW), np.uint8)
        is_inside = cv2.erode(view.labels, window) == cv2.dilate(view.labels, window)
        # Colour may lie some cells beside depth, so a hue counts only well inside its patch.
        spreads = [cv2.morphologyEx(hue, cv2.MORPH_GRADIENT, window) for hue in hues]
        is_even = np.maximum(*spreads) < _HUE_TOLERANCE
        masks = np.dstack((is_inside & (view.labels > 0), is_even))
        known = _appearances[view] = cv2.merge([*hues, grey, texture]), masks
    return known


def _texture_cells(tiles: Array) -> tuple[float, float]:
    """How many cells lie in tiles that correlate, and in tiles that should but do not."""
    tiles = tiles[tiles[:, 0] >= _MIN_TILE_CELLS]
    counts = tiles[:, 0]
    means = tiles.T / counts
    greys, textures = means[1:3], np.sqrt(means[3:5])
    correlations = means[5] / (textures.prod(axis=0) + 1e-9)
    contrasts = (textures / greys).max(axis=0)
    # Texture that dimmer light would drown in noise is not missed.
    is_textured = (contrasts > _MIN_CONTRAST) & (contrasts * greys.min(axis=0) > _MIN_TEXTURE)
    return (
        float(counts @ (is_textured & (correlations > _MATCHING_CORRELATION))),
        float(counts @ (is_textured & (correlations < _CHANCE_CORRELATION))),
    )


@compiled
def _compare(
    surface: Array,
    ours: Array,
    our_masks: Array,
    depth: Array,
    theirs: Array,
    their_masks: Array,
    intrinsics: Intrinsics,
    pose: Array,
) -> tuple[Array, Array]:
    """The change of hue in each cell that both views see, and each tile's correlation sums."""
    height, width = our_masks.shape[:2]
    across = width // _TILE + 1
    hues, count = np.empty(((height // _STRIDE + 1) * (width // _STRIDE + 1), 2)), 0
    tiles = np.zeros(((height // _TILE + 1) * across, 6))
    for v in range(0, height, _STRIDE):
        for u in range(0, width, _STRIDE):
            if surface[v * width + u, POINT + 2] == 0.0 or ours[v, u, _GREY] == 0.0:
                continue
            point = transform(pose, load(surface, v * width + u, POINT))
            row, column = cell_at(intrinsics, point)
            if row < 0 or abs(depth[row, column] - point[2]) > _DEPTH_TOLERANCE * point[2]:
                continue
            a, b = ours[v, u], theirs[row, column]
            if b[_GREY] == 0.0:
                continue
            if our_masks[v, u, _EVEN_HUE] and their_masks[row, column, _EVEN_HUE]:
                hues[count, 0], hues[count, 1] = a[_RED] - b[_RED], a[_BLUE] - b[_BLUE]
                count += 1
            if our_masks[v, u, _IN_PLANE] and their_masks[row, column, _IN_PLANE]:
                sums = tiles[v // _TILE * across + u // _TILE]
                sums[0] += 1.0
                sums[1] += a[_GREY]
                sums[2] += b[_GREY]
                sums[3] += a[_TEXTURE] ** 2
                sums[4] += b[_TEXTURE] ** 2
                sums[5] += a[_TEXTURE] * b[_TEXTURE]
    return hues[:count], tiles
