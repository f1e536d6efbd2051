"""The noise of inverse depth, which every threshold of the segmentation is a multiple of."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.depth.sensor import DepthSensor

# How far a frame's own scatter may move the sensor's profile.
_MIN_NOISE_SCALE, _MAX_NOISE_SCALE = 0.1, 3.0
_MIN_PATCHES = 20
_LATERAL_NOISE_PIXELS = 0.4


class Noise(NamedTuple):
    """The deviation of inverse depth w is `constant + linear w + quadratic w^2` per metre.

    On a slope, an error of `lateral` pixels in the position of a reading adds to that.
    """

    constant: float
    linear: float
    quadratic: float
    lateral: float

    @staticmethod
    def of(sensor: DepthSensor) -> Noise:
        return Noise(
            float(sensor.quadratic),
            float(sensor.linear),
            float(sensor.constant),
            _LATERAL_NOISE_PIXELS,
        )

    def deviation(self, inverse: Array) -> Array:
        return np.asarray(self.constant + inverse * (self.linear + inverse * self.quadratic))

    def matched(self, inverse: Array, squared_residuals: Array) -> Noise:
        """Scaled to the scatter of small patches about their planes, given their inverse depths."""
        ratios = np.sqrt(squared_residuals) / self.deviation(inverse)
        ratios = ratios[ratios < 2 * _MAX_NOISE_SCALE]
        if len(ratios) < _MIN_PATCHES:
            return self
        median = float(np.partition(ratios, len(ratios) // 2)[len(ratios) // 2])
        scale = min(max(median, _MIN_NOISE_SCALE), _MAX_NOISE_SCALE)
        return Noise(*(scale * term for term in self))
