"""The depth under a feature, where the surface around it is smooth."""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.depth.sensor import DepthSensor

_WINDOW_RADIUS = 2  # The window has this many samples to each side.
_MIN_READINGS = 15
_MAX_ROUGHNESS_SIGMAS = 3.0  # In deviations of the sensor.
_ROUGHNESS_PER_METRE = 0.004  # Real things are not flat.
_REGISTRATION_ERROR_PIXELS = 1.0  # Pixels by which colour and depth may disagree.


def feature_depths(
    depth: Array, sensor: DepthSensor, pixels: Array, scales: Array
) -> tuple[Array, Array]:
    """Depths and their deviations, or zeros. Where two surfaces meet, a corner is no 3D point."""
    depths, roughness, slopes = _fit_planes(depth, pixels, scales).T
    noise = sensor.deviation(depths)
    trusted = (depths > 0) & (
        roughness < _MAX_ROUGHNESS_SIGMAS * noise + _ROUGHNESS_PER_METRE * depths
    )
    # Neighbouring readings share most of their error, so the window does not average it away.
    deviations = np.sqrt(noise**2 + roughness**2 + (slopes * _REGISTRATION_ERROR_PIXELS) ** 2)
    return (depths * trusted).astype(np.float32), (deviations * trusted).astype(np.float32)


@compiled
def _fit_planes(depth: Array, pixels: Array, scales: Array) -> Array:
    """Rows of depth, RMS misfit and metres per pixel, from a plane through inverse depths."""
    height, width = depth.shape
    fits = np.zeros((len(pixels), 3))
    for i in range(len(pixels)):
        u, v, step = pixels[i, 0], pixels[i, 1], max(int(scales[i] + 0.6), 1)
        n = sx = sy = sw = xx = xy = yy = xw = yw = ww = 0.0
        for down in range(-_WINDOW_RADIUS, _WINDOW_RADIUS + 1):
            for across in range(-_WINDOW_RADIUS, _WINDOW_RADIUS + 1):
                column, row = int(u + 0.5) + step * across, int(v + 0.5) + step * down
                if 0 <= column < width and 0 <= row < height and depth[row, column] > 0:
                    x, y, w = column - u, row - v, 1.0 / depth[row, column]
                    n, sx, sy, sw, ww = n + 1.0, sx + x, sy + y, sw + w, ww + w * w
                    xx, xy, yy, xw, yw = xx + x * x, xy + x * y, yy + y * y, xw + x * w, yw + y * w
        # Readings to one side only mean that the feature lies on the rim of a shadow.
        if n < _MIN_READINGS or math.hypot(sx, sy) > 0.75 * step * n:
            continue
        xx, xy, yy = xx - sx * sx / n, xy - sx * sy / n, yy - sy * sy / n
        xw, yw, ww = xw - sx * sw / n, yw - sy * sw / n, ww - sw * sw / n
        a, b = (yy * xw - xy * yw) / (xx * yy - xy * xy), (xx * yw - xy * xw) / (xx * yy - xy * xy)
        z = n / (sw - a * sx - b * sy)
        if 0 < z < 1e4:
            fits[i, 0], fits[i, 2] = z, z * z * math.hypot(a, b)
            fits[i, 1] = z * z * math.sqrt(max(ww - a * xw - b * yw, 0.0) / (n - 3))
    return fits
