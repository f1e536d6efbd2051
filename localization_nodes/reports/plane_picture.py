"""A depth image with its planar segments in colour."""

import colorsys

import numpy as np

from localization_nodes.arrays import Array

_GOLDEN_RATIO_HUE_STEP = 0.618034


def segment_colours(count: int) -> Array:
    """uint8 RGB (count, 3). Segment i always gets the same colour, far from those next in size."""
    shades = ((0.65, 1.0), (0.85, 0.85), (0.4, 0.95))
    colours = [
        colorsys.hsv_to_rgb((0.58 + i * _GOLDEN_RATIO_HUE_STEP) % 1, *shades[i % 3])
        for i in range(count)
    ]
    return np.asarray(np.reshape(colours, (count, 3)) * 255, np.uint8)


def colour_planes(depth: Array, labels: Array) -> Array:
    """uint8 RGB: segments in colour, other readings in grey, both darker with distance."""
    valid = np.isfinite(depth) & (depth > 0)
    shade = np.zeros(depth.shape, np.float32)
    if valid.any():
        near, far = np.percentile(depth[valid], (2, 98))
        shade[valid] = np.interp(depth[valid], (near, far + 1e-3), (1.0, 0.6))
    palette = np.vstack(((120, 120, 120), segment_colours(int(labels.max(initial=0)))))
    border = np.zeros(labels.shape, bool)
    border[1:] = labels[1:] != labels[:-1]
    border[:, 1:] |= labels[:, 1:] != labels[:, :-1]
    shade[border] *= 0.7
    return np.asarray(palette[labels] * shade[..., None], np.uint8)
