"""Tells depth along the optical axis (z) from the length of each ray, and converts the latter.

On a plane 1/z is linear in the pixels, so its second differences are noise. Those of ray lengths
are not: every plane bows towards the camera.
"""

from functools import lru_cache

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.depth.sensor import DepthSensor
from localization_nodes.geometry.camera import Camera

_SAMPLE_RADIANS, _SPAN_SAMPLES = 0.03, 5
_PLANAR_SHARE = 0.5  # Of triples of pixels, indoors.
_CLUTTER_DEVIATION = 0.1  # Of the second difference of any other triple, as a share of 1/z.
_FLATNESS = 0.001  # Likewise of a real wall.
_CORRELATED_TRIPLES = 25.0  # Triples that lie within one span of each other count as one.
_DECISIVE_LOG_ODDS = 12.0


class RayLengthTest:
    """A sequential likelihood ratio test. Until it decides, depth is taken to be z (REP 118)."""

    def __init__(self) -> None:
        # Rows and columns must each decide: a round room bows like ray lengths, but only in rows.
        self._log_odds = np.zeros(2)
        self.verdict: bool | None = None

    def is_ray_length(self, depth: Array, camera: Camera, sensor: DepthSensor) -> bool:
        """`depth` is rectified, with 0 for no reading."""
        if self.verdict is None:
            step = max(round(_SAMPLE_RADIANS * camera.fx), 1)
            readings, cosines = depth[::step, ::step], _cosines(camera)[::step, ::step]
            self._log_odds[0] += _log_odds_along_rows(readings, cosines, sensor)
            self._log_odds[1] += _log_odds_along_rows(readings.T, cosines.T, sensor)
            if self._log_odds.min() > _DECISIVE_LOG_ODDS:
                self.verdict = True
            elif self._log_odds.min() < -_DECISIVE_LOG_ODDS:
                self.verdict = False
        return bool(self.verdict)


def z_from_ray_lengths(lengths: Array, camera: Camera) -> Array:
    return np.asarray(lengths * _cosines(camera))


@lru_cache(maxsize=2)
def _cosines(camera: Camera) -> Array:
    x = (np.arange(camera.width) - camera.cx) / camera.fx
    y = (np.arange(camera.height)[:, None] - camera.cy) / camera.fy
    return np.asarray(1.0 / np.sqrt(1.0 + x * x + y * y), np.float32)


def _log_odds_along_rows(readings: Array, cosines: Array, sensor: DepthSensor) -> float:
    span = _SPAN_SAMPLES
    if readings.shape[1] <= 2 * span:
        return 0.0
    inverse = 1.0 / np.where(readings > 0, readings, np.nan).astype(float)
    middle = inverse[:, span:-span]
    noise = np.hypot(6.0**0.5 * sensor.deviation(1.0 / middle) * middle, _FLATNESS)
    likelihoods = []
    for w in (inverse / cosines, inverse):
        bend = (w[:, : -2 * span] + w[:, 2 * span :]) / w[:, span:-span] - 2.0
        planar = np.exp(-0.5 * (bend / noise) ** 2) / noise
        likelihoods.append(_PLANAR_SHARE * planar + (1.0 - _PLANAR_SHARE) / _CLUTTER_DEVIATION)
    return float(np.nansum(np.log(likelihoods[0] / likelihoods[1]))) / _CORRELATED_TRIPLES
