"""Hierarchical merging of neighbouring patches into planar regions."""

from typing import Any

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.planes.moments import COLUMNS, N, W, fit_union, misfit
from localization_nodes.planes.noise import Noise

# A merge costs the growth of the summed squared residual, in noise variances. Rounds with a rising
# ceiling take the cheap merges first, as a priority queue would, in a fraction of its time.
_FIRST_CEILING = 64.0
_CEILING_GROWTH = 5.0
# In noise deviations: how far the common plane may lie from either part's own. Real sensors bend
# large surfaces, so the second figure is added for a smaller part that fills the image.
_TOLERANCE = 2.0
_WARP = 8.0


def merge(
    moments: Array, links: Array, noise: Noise, pixels: int, fewest_pixels: float
) -> tuple[Array, Array]:
    """Join patches along `links` (n, 2), in an image of `pixels`.

    Returns each patch's region (int32, 0 for none) and the regions' moments, largest first from
    row 1 on.
    """
    merged, parents = moments.copy(), np.arange(len(moments), dtype=np.uint32)
    _merge(merged, parents, links.astype(np.uint32), tuple(noise), float(pixels))
    roots = np.flatnonzero(merged[:, N] >= fewest_pixels)
    roots = roots[np.argsort(-merged[roots, N], kind="stable")]
    regions = np.zeros(len(moments), np.int32)
    regions[roots] = np.arange(1, len(roots) + 1)
    return regions[parents], np.vstack((np.zeros(COLUMNS), merged[roots]))


@compiled
def _root(parents: Array, node: Any) -> Any:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


@compiled
def _merge(
    moments: Array,
    parents: Array,
    links: Array,
    noise: tuple[float, ...],
    pixels: float,
) -> None:
    """Leaves every patch pointing at its root, and a pixel count only in the roots."""
    ceiling, count = _FIRST_CEILING, len(links)
    last_seen, residuals = np.empty(len(parents), np.int64), np.empty(len(parents))
    for node in range(len(parents)):
        last_seen[node], residuals[node] = -1, fit_union(moments, node, node)[3]
    for turn in range(64):
        kept, busy = 0, False
        for link in range(count):
            first = _root(parents, links[link, 0])
            second = _root(parents, links[link, 1])
            if moments[first, N] < moments[second, N]:
                first, second = second, first
            # A long common border repeats one pair many times.
            visit = turn * len(parents) + first
            if first == second or last_seen[second] == visit:
                continue
            last_seen[second] = visit

            a, b, c, residual = fit_union(moments, first, second)
            large, small = moments[first, N], moments[second, N]
            w = moments[second, W] / small
            variance = (noise[0] + w * (noise[1] + w * noise[2])) ** 2
            variance += noise[3] ** 2 * (a * a + b * b)
            growth = residual * (large + small) - residuals[first] * large
            growth -= residuals[second] * small
            # Mean squares by which the common plane departs from each part's own.
            shift = misfit(moments, second, a, b, c) - residuals[second]
            other_shift = (growth - shift * small) / large
            if max(shift, other_shift) <= (_TOLERANCE**2 + _WARP**2 * small / pixels) * variance:
                busy = True
                if growth <= ceiling * variance:
                    for column in range(COLUMNS):
                        moments[first, column] += moments[second, column]
                    moments[second, N], parents[second], residuals[first] = 0.0, first, residual
                    continue
            links[kept, 0], links[kept, 1] = first, second
            kept += 1
        count, ceiling = kept, ceiling * _CEILING_GROWTH
        if not busy:
            break
    for node in range(len(parents)):
        parents[node] = _root(parents, np.uint32(node))
