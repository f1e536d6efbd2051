"""The noise of inverse depth, which every threshold of the segmentation is a multiple of."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.depth.sensor import DepthSensor

# How far a frame's own scatter may move the sensor's profile.
_QUIETEST, _LOUDEST = 0.1, 2.0
# Patches quieter than this lie on one step of a quantized depth, and say nothing about noise.
_FLAT = 1e-3
_FEWEST_PATCHES = 20


class Noise(NamedTuple):
    """The deviation of inverse depth w is `constant + linear w + quadratic w^2` per metre."""

    constant: float
    linear: float
    quadratic: float

    @staticmethod
    def of(sensor: DepthSensor) -> Noise:
        return Noise(float(sensor.quadratic), float(sensor.linear), float(sensor.constant))

    def deviation(self, inverse: Array) -> Array:
        return np.asarray(self.constant + inverse * (self.linear + inverse * self.quadratic))

    def matched(self, inverse: Array, squared_residuals: Array) -> Noise:
        """Scaled to the scatter of small patches about their planes, given their inverse depths."""
        ratios = np.sqrt(squared_residuals) / self.deviation(inverse)
        ratios = ratios[(ratios > _FLAT) & (ratios < 2 * _LOUDEST)]
        if len(ratios) < _FEWEST_PATCHES:
            return self
        median = float(np.partition(ratios, len(ratios) // 2)[len(ratios) // 2])
        scale = min(max(median, _QUIETEST), _LOUDEST)
        return Noise(scale * self.constant, scale * self.linear, scale * self.quadratic)
