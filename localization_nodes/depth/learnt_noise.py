"""A sensor's noise as a function of range, from how its depth repeats between frames."""

import math
from collections import deque
from dataclasses import replace
from statistics import median

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.depth.sensor import DepthSensor

_BIN_EDGES = np.geomspace(0.25, 8.0, 11)
_BIN_DEPTHS = np.sqrt(_BIN_EDGES[1:] * _BIN_EDGES[:-1])
_MIN_BIN_SAMPLES = 50
_MEDIAN_TO_DEVIATION = 1.4826
_MIN_FRAMES, _WINDOW_FRAMES = 4, 41
_EMPTY_BIN_WEIGHT = 0.01  # Where nothing was seen, the profile keeps its shape.
_MIN_RATIO, _MAX_RATIO = 0.25, 16.0  # To the profile. Simulators may have no noise at all.
# The log ratio of real Kinects to their profile, in a root mean square, is below the first.
_PROFILE_TOLERANCE, _CHANGE_TOLERANCE = 0.4, 0.15


class NoiseLearner:
    """`sensor` is the profile for as long as that fits, and then a fit of its three terms."""

    def __init__(self, profile: DepthSensor) -> None:
        self.profile = self.sensor = profile
        self._log_ratios: list[deque[float]] = [deque(maxlen=_WINDOW_FRAMES) for _ in _BIN_DEPTHS]

    def add(self, depths: Array, residuals: Array) -> None:
        """Differences of depth between two aligned frames, on smooth surfaces."""
        ratios = np.abs(residuals) / self.profile.deviation(depths)
        bins = np.clip(np.searchsorted(_BIN_EDGES, depths) - 1, 0, len(_BIN_DEPTHS) - 1)
        for index in np.flatnonzero(np.bincount(bins) >= _MIN_BIN_SAMPLES):
            ratio = _MEDIAN_TO_DEVIATION * float(np.median(ratios[bins == index]))
            self._log_ratios[index].append(math.log(min(max(ratio, _MIN_RATIO), _MAX_RATIO)))
        # Medians over frames, since a person who passes close by fills a bin for a moment.
        counts = np.array([len(each) * (len(each) >= _MIN_FRAMES) for each in self._log_ratios])
        if counts.any():
            self._review(np.array([median(each or [0.0]) for each in self._log_ratios]), counts)

    def _review(self, log_ratios: Array, counts: Array) -> None:
        log_ratios = np.where(counts, log_ratios, np.average(log_ratios, weights=counts))
        weights = counts + _EMPTY_BIN_WEIGHT * counts.mean()
        deviations = self.profile.deviation(_BIN_DEPTHS) * np.exp(log_ratios)

        def distance(first: Array, second: DepthSensor) -> float:
            errors = np.log(first / second.deviation(_BIN_DEPTHS))
            return float(np.sqrt(np.average(errors**2, weights=weights)))

        if distance(deviations, self.profile) < _PROFILE_TOLERANCE:
            self.sensor = self.profile
            return
        constant, linear, quadratic = _fit_terms(deviations, weights)
        fitted = replace(self.profile, constant=constant, linear=linear, quadratic=quadratic)
        if distance(fitted.deviation(_BIN_DEPTHS), self.sensor) > _CHANGE_TOLERANCE:
            self.sensor = fitted


def _fit_terms(deviations: Array, weights: Array) -> list[float]:
    """Positive terms by multiplicative updates, which minimize the Itakura-Saito divergence."""
    basis = _BIN_DEPTHS[:, None] ** np.arange(3)
    terms = np.average(deviations[:, None] / basis, axis=0, weights=weights) / 3
    for _ in range(40):
        model = basis @ terms
        terms *= (basis.T @ (weights * deviations / model**2)) / (basis.T @ (weights / model))
    return [float(term) for term in terms]
