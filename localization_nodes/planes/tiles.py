"""Images stored cell by cell, as (cells, side * side), so that loops over one cell vectorize.

Cells that overhang the image are padded with zeros, which mean no reading and no label.
"""

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled

_single = np.float32
_NEAREST = 1e-3


def tile_offsets(side: int) -> Array:
    """float32 (2, side * side): the column and the row of each pixel within its cell."""
    return np.array(np.divmod(np.arange(side * side), side)[::-1], np.float32)


def cut_inverse_depth(depth: Array, side: int, shape: tuple[int, int]) -> Array:
    """float32 tiles; 0 wherever the depth is no reading."""
    tiles = np.empty((shape[0] * shape[1], side * side), np.float32)
    padding = (0, shape[0] * side - depth.shape[0]), (0, shape[1] * side - depth.shape[1])
    padded = np.pad(depth, padding) if tiles.size > depth.size else depth
    _cut(np.require(padded, np.float32, "CW"), side, tiles.ravel())
    return tiles


def join_labels(tiles: Array, side: int, size: tuple[int, ...], numbers: Array) -> Array:
    """The uint16 image of `size`, with each label replaced by its entry in `numbers`."""
    image = np.empty((-(-size[0] // side) * side, -(-size[1] // side) * side), np.uint16)
    _join(tiles.ravel(), side, numbers, image)
    return np.ascontiguousarray(image[: size[0], : size[1]])


@compiled
def _cut(depth: Array, side: int, tiles: Array) -> None:
    places = _places(depth.shape[1], side)
    for v in range(depth.shape[0]):
        start = np.uint64((v // side * depth.shape[1] + v % side) * side)
        for u in range(depth.shape[1]):
            tiles[start + places[u]] = depth[v, u]
    for index in range(len(tiles)):
        z = tiles[index]
        tiles[index] = _single(1) / z if z > _single(_NEAREST) else _single(0)


@compiled
def _join(tiles: Array, side: int, numbers: Array, image: Array) -> None:
    places = _places(image.shape[1], side)
    for v in range(image.shape[0]):
        start = np.uint64((v // side * image.shape[1] + v % side) * side)
        for u in range(image.shape[1]):
            image[v, u] = numbers[tiles[start + places[u]]]


@compiled
def _places(width: int, side: int) -> Array:
    """Where the pixels of an image row are stored, counted from its first."""
    places = np.empty(width, np.uint64)
    for u in range(width):
        places[u] = u // side * side * side + u % side
    return places


@compiled
def sum_tile(inverse: Array, tile: int, offsets: Array, left: int, top: int) -> tuple[float, ...]:
    """The moments of a tile's readings, given its corner in the image."""
    # Single precision is enough for sums about the tile's own corner and mean.
    n = total = _single(0)
    for index in range(inverse.shape[1]):
        n += _single(inverse[tile, index] > 0)
        total += inverse[tile, index]
    mean = total / max(n, _single(1))
    x = y = d = xx = xy = yy = xd = yd = dd = _single(0)
    for index in range(inverse.shape[1]):
        valid = _single(inverse[tile, index] > 0)
        across, down = offsets[0, index] * valid, offsets[1, index] * valid
        rise = (inverse[tile, index] - mean) * valid
        x, y, d = x + across, y + down, d + rise
        xx, xy, yy = xx + across * across, xy + across * down, yy + down * down
        xd, yd, dd = xd + across * rise, yd + down * rise, dd + rise * rise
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
