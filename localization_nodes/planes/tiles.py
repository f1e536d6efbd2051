"""Images stored cell by cell, as (cells, side * side), so that loops over one cell vectorize.

Cells that overhang the image are padded with zeros, which mean no reading and no label.
"""

from functools import cache
from typing import Any

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled, inlined

_float32 = np.float32
_MIN_DEPTH = 1e-3

# Sides are multiples of this, so that this many pixels of 16 or 32 bits move as one word.
SIDE_STEP = 4


@cache
def tile_offsets(side: int) -> Array:
    """float32 (2, side * side): the column and the row of each pixel within its cell."""
    return np.array(np.divmod(np.arange(side * side), side)[::-1], np.float32)


def cut(image: Array, side: int) -> Array:
    """New tiles of the image's type."""
    padding = (0, -image.shape[0] % side), (0, -image.shape[1] % side)
    padded = np.pad(image, padding) if padding[0][1] or padding[1][1] else image
    tiles = np.empty((padded.size // side**2, side**2), image.dtype)
    _move(_words(np.require(padded, requirements=["C", "W", "A"])), _words(tiles), side, True)
    return tiles


def join(tiles: Array, side: int, size: tuple[int, ...]) -> Array:
    """The image of `size` (height, width)."""
    padded = np.empty((size[0] + -size[0] % side, size[1] + -size[1] % side), tiles.dtype)
    _move(_words(padded), _words(tiles), side, False)
    return np.ascontiguousarray(padded[: size[0], : size[1]])


def _words(pixels: Array) -> Array:
    """A view with `SIDE_STEP` pixels in each element."""
    return pixels.view(np.uint64 if pixels.itemsize == 2 else np.complex128)


@inlined
def is_uniform(label_words: Array, tile: int) -> bool:
    """Whether all of a tile's pixels have one label."""
    first = label_words[tile, 0]
    differences = (first ^ (first >> np.uint64(16))) << np.uint64(16)
    for at in range(label_words.shape[1]):
        differences |= label_words[tile, at] ^ first
    return not differences


@compiled
def _move(image: Array, tiles: Array, side: int, into_tiles: bool) -> None:
    run, stored = tiles.shape[1] // side, tiles.ravel()
    places = np.empty(image.shape[1], np.uint64)
    for u in range(len(places)):
        places[u] = u // run * run * side + u % run
    for v in range(image.shape[0]):
        start = np.uint64(v // side * side * image.shape[1] + v % side * run)
        if into_tiles:
            for u in range(len(places)):
                stored[start + places[u]] = image[v, u]
        else:
            for u in range(len(places)):
                image[v, u] = stored[start + places[u]]


@inlined
def invert(depths: Array, tile: int) -> None:
    """Turn a tile's float32 depths into inverse depths, with 0 wherever there is no reading."""
    for index in range(depths.shape[1]):
        z = depths[tile, index]
        depths[tile, index] = _float32(1) / z if z > _float32(_MIN_DEPTH) else _float32(0)


@compiled
def renumber(tiles: Array, numbers: Array) -> None:
    """Replace each label by its entry in `numbers`."""
    label_words = tiles.view(np.uint64)
    for tile in range(len(tiles)):
        if is_uniform(label_words, tile):
            repeated = np.uint64(numbers[tiles[tile, 0]]) * np.uint64(0x0001_0001_0001_0001)
            for at in range(label_words.shape[1]):
                label_words[tile, at] = repeated
        else:
            for at in range(tiles.shape[1]):
                tiles[tile, at] = numbers[tiles[tile, at]]


@inlined
def sum_tile(inverse: Array, tile: Any, offsets: Array, left: int, top: int) -> tuple[float, ...]:
    """The moments of a tile's readings, given its corner in the image."""
    # Single precision is enough for sums about the tile's own corner and mean.
    n = total = _float32(0)
    for index in range(inverse.shape[1]):
        n += _float32(inverse[tile, index] > 0)
        total += inverse[tile, index]
    mean = total / max(n, _float32(1))
    x = y = d = xx = xy = yy = xd = yd = dd = _float32(0)
    for index in range(inverse.shape[1]):
        valid = _float32(inverse[tile, index] > 0)
        across, down = offsets[0, index] * valid, offsets[1, index] * valid
        deviation = (inverse[tile, index] - mean) * valid
        x, y, d = x + across, y + down, d + deviation
        xx, xy, yy = xx + across * across, xy + across * down, yy + down * down
        xd, yd, dd = xd + across * deviation, yd + down * deviation, dd + deviation * deviation
    count, u0, v0, w0 = np.float64(n), np.float64(left), np.float64(top), np.float64(mean)
    u, v, w = x + count * u0, y + count * v0, d + count * w0
    return (
        count,
        u,
        v,
        w,
        xx + u0 * (x + u),
        xy + u0 * v + v0 * x,
        yy + v0 * (y + v),
        xd + u0 * w + w0 * x,
        yd + v0 * w + w0 * y,
        dd + w0 * (d + w),
    )
