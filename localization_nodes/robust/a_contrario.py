"""The number of false alarms (NFA) of a consensus, which replaces an inlier threshold.

After Moisan and Stival's a contrario RANSAC: every threshold is tried, and the one counts at which
the number of inliers is least likely under the null hypothesis of unrelated data.
"""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.robust.model import Fit, Model

_THRESHOLD_OCTAVES = 64
_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023


@compiled
def neg_log_binomial_tail(count: float, total: float, chance: float) -> float:
    """Minus the log of Chernoff's bound on `count` or more successes in `total` trials."""
    if count <= total * chance or count <= 0.0:
        return 0.0
    value = count * math.log(count / (total * chance))
    if total - count > 1e-9:
        value += (total - count) * math.log((total - count) / (total * (1.0 - chance)))
    return value


@compiled
def _best_thresholds(
    bits: Array, evidence_weights: Array, free: int, finest: int, chances: Array
) -> tuple[Array, Array]:
    """Thresholds are the powers of two, so a float's exponent bits sort it into its bin."""
    scores, octaves = np.zeros(len(bits)), np.zeros(len(bits), np.int64)
    histogram, total = np.empty(_THRESHOLD_OCTAVES + 1), 0.0
    for weight in evidence_weights:
        total += weight
    for row in range(len(bits)):
        for octave in range(_THRESHOLD_OCTAVES + 1):
            histogram[octave] = 0.0
        for i in range(len(evidence_weights)):
            exponent = ((bits[row, i] >> _MANTISSA_BITS) & 0x7FF) - _EXPONENT_BIAS
            histogram[min(max(exponent + 1 - finest, 0), _THRESHOLD_OCTAVES)] += evidence_weights[i]
        count = -float(free)
        for octave in range(len(chances)):
            count += histogram[octave]
            if histogram[octave] > 0.0:
                score = neg_log_binomial_tail(count, total - free, chances[octave])
                if score > scores[row]:
                    scores[row], octaves[row] = score, octave
    return scores, octaves


class NfaScorer:
    """Scores candidates on some rows of a model's data."""

    def __init__(self, model: Model, rows: Array) -> None:
        self._model, self._data, self._weights = (
            model,
            model.data[rows],
            model.evidence_weights[rows],
        )
        self._finest = math.ceil(2 * math.log2(model.resolution))
        self._thresholds = np.exp2(0.5 * (self._finest + np.arange(_THRESHOLD_OCTAVES)))
        chances = (self._thresholds / model.outlier_range) ** model.outlier_dimension
        self._chances = chances[chances < 0.5]

    def __call__(self, candidates: Array) -> tuple[Array, Array]:
        """Each candidate's negative log tail probability, and its best threshold."""
        bits = self._model.squared(candidates, self._data).view(np.int64)
        scores, octaves = _best_thresholds(
            bits, self._weights, self._model.sample_size, self._finest, self._chances
        )
        return scores, self._thresholds[octaves]


def log_combinations(total: float, size: int) -> float:
    total = max(total, size)
    return math.lgamma(total + 1) - math.lgamma(size + 1) - math.lgamma(total - size + 1)


def is_significant(model: Model, fit: Fit) -> bool:
    """Whether all the samples that could be drawn would rarely find as much in unrelated data."""
    lengths = np.sort(fit.residuals[fit.inliers])
    thresholds = np.maximum(lengths[[len(lengths) // 2, len(lengths) * 9 // 10, -1]], 1e-300)
    thresholds = np.maximum(thresholds, model.resolution)
    chances = (thresholds / model.outlier_range) ** model.outlier_dimension
    if (null_hypothesis_data := model.null_hypothesis_data()) is not None:
        # Clustered or repeated points meet a model by chance more often than even ones do.
        false_alarms = (
            model.squared(fit.parameters[None], null_hypothesis_data) <= thresholds[:, None] ** 2
        )
        chances = np.maximum(chances, (false_alarms.sum(axis=1) - 1) / len(null_hypothesis_data))
    total, free = float(model.evidence_weights.sum()), model.sample_size
    counts = (fit.residuals <= thresholds[:, None]) @ model.evidence_weights
    best = max(
        neg_log_binomial_tail(k - free, total - free, p)
        for k, p in zip(counts, chances, strict=True)
    )
    return best > log_combinations(total, free) + math.log(100.0)
