"""Agglomerative hierarchical clustering of patches into planar regions, with union-find."""

from typing import Any

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled, inlined
from localization_nodes.planes.moments import COLUMNS, N, W, fit_union, mean_squared_residual
from localization_nodes.planes.noise import Noise

# A merge costs the growth of the summed squared residual, in noise variances. Rounds with a rising
# limit take the cheap merges first, as a priority queue would, in a fraction of its time.
_FIRST_MAX_MERGE_COST = 64.0
_MERGE_COST_GROWTH = 5.0
# In noise deviations: how far the common plane may lie from either part's own. Real sensors bend
# large surfaces, so the second figure is added for a smaller part that fills the image.
_MAX_PLANE_SHIFT_SIGMAS = 2.0
_DISTORTION_SIGMAS = 8.0


def merge(
    moments: Array, links: Array, noise: Noise, pixels: int, min_pixels: float
) -> tuple[Array, Array]:
    """Join patches along `links` (n, 2), in an image of `pixels`.

    Returns each patch's region (int32, 0 for none) and the regions' moments, largest first from
    row 1 on.
    """
    merged, parents = moments.copy(), np.arange(len(moments), dtype=np.uint32)
    _merge(merged, parents, links.astype(np.uint32), tuple(noise), float(pixels))
    roots = np.flatnonzero(merged[:, N] >= min_pixels)
    roots = roots[np.argsort(-merged[roots, N], kind="stable")]
    regions = np.zeros(len(moments), np.int32)
    regions[roots] = np.arange(1, len(roots) + 1)
    return regions[parents], np.vstack((np.zeros(COLUMNS), merged[roots]))


@inlined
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
    max_cost, count = _FIRST_MAX_MERGE_COST, len(links)
    last_seen, residuals = np.empty(len(parents), np.int64), np.empty(len(parents))
    for node in range(len(parents)):
        last_seen[node], residuals[node] = -1, fit_union(moments, node, node)[3]
    for iteration in range(64):
        kept, has_candidates = 0, False
        for link in range(count):
            first = _root(parents, links[link, 0])
            second = _root(parents, links[link, 1])
            if moments[first, N] < moments[second, N]:
                first, second = second, first
            # A long common border repeats one pair many times.
            visit = iteration * len(parents) + first
            if first == second or last_seen[second] == visit:
                continue
            last_seen[second] = visit

            a, b, c, residual = fit_union(moments, first, second)
            large, small = moments[first, N], moments[second, N]
            w = moments[second, W] / small
            variance = (noise[0] + w * (noise[1] + w * noise[2])) ** 2
            variance += noise[3] ** 2 * (a * a + b * b)
            cost = residual * (large + small) - residuals[first] * large
            cost -= residuals[second] * small
            # Mean squares by which the common plane departs from each part's own.
            shift = mean_squared_residual(moments, second, a, b, c) - residuals[second]
            other_shift = (cost - shift * small) / large
            if (
                max(shift, other_shift)
                <= (_MAX_PLANE_SHIFT_SIGMAS**2 + _DISTORTION_SIGMAS**2 * small / pixels) * variance
            ):
                has_candidates = True
                if cost <= max_cost * variance:
                    for column in range(COLUMNS):
                        moments[first, column] += moments[second, column]
                    moments[second, N], parents[second], residuals[first] = 0.0, first, residual
                    continue
            links[kept, 0], links[kept, 1] = first, second
            kept += 1
        count, max_cost = kept, max_cost * _MERGE_COST_GROWTH
        if not has_candidates:
            break
    for node in range(len(parents)):
        parents[node] = _root(parents, np.uint32(node))
