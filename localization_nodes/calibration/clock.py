"""The time offset between two sensors, by cross-correlation of their turn rates or speeds."""

import numpy as np
from scipy.interpolate import CubicSpline

from localization_nodes.arrays import Array
from localization_nodes.calibration.fitting import fit_series
from localization_nodes.calibration.motion import CumulativeMotion
from localization_nodes.calibration.result import (
    Calibration,
    Quantity,
    Residuals,
    UndeterminedError,
)

_MIN_RATE_SECONDS = 0.2  # Seconds over which rates are taken, at least.
_OFFSET_STEP, _MAX_TRIALS = 0.02, 2000
_MIN_SPANS = 20
_MIN_CORRELATION = 0.7
_CURE = "record half a minute or more of irregular turns, starts and stops"


def calibrate_clock(
    first: CumulativeMotion, second: CumulativeMotion, reach: float = 2.0
) -> Calibration:
    """`offset` is what to add to the stamps of `second`; it is sought within `reach` seconds.

    Turning and travel are each tried, and the surer answer wins.
    """
    first, second = first.unsigned(), second.unsigned()
    channels = [
        ("turn rate", "rad/s", first.turned, second.turned),
        ("speed", "m/s", first.travelled, second.travelled),
    ]
    answers, refusals = [], []
    for name, unit, one, two in channels:
        if one is not None and two is not None:
            try:
                answers.append(_align((first.stamps, one), (second.stamps, two), reach, name, unit))
            except UndeterminedError as refusal:
                refusals.append(refusal)
    if not answers:
        raise (refusals or [UndeterminedError("these sensors feel no motion in common")])[0]
    best = min(answers, key=lambda answer: answer["offset"].deviation or 0.0)
    best["offset"].require(0.05, _CURE)
    return best


def _align(
    first: tuple[Array, Array], second: tuple[Array, Array], reach: float, name: str, unit: str
) -> Calibration:
    """The denser series is the one interpolated."""
    if min(len(first[0]), len(second[0])) < _MIN_SPANS:
        raise UndeterminedError(f"there are too few readings; {_CURE}")
    way = 1.0 if np.median(np.diff(first[0])) >= np.median(np.diff(second[0])) else -1.0
    (stamps, totals), (dense, dense_totals) = (first, second)[:: int(way)]
    stamps, dense = stamps - stamps[0], dense - stamps[0]
    curve = CubicSpline(dense, dense_totals)
    stride = max(1, round(_MIN_RATE_SECONDS / float(np.median(np.diff(stamps)))))
    inside = (stamps >= dense[0] + reach) & (stamps <= dense[-1] - reach)
    stamps, totals = stamps[inside][::stride], totals[inside][::stride]
    if len(stamps) <= _MIN_SPANS:
        raise UndeterminedError(
            f"the stamps overlap too little (they start {abs(dense[0]):.1f} s apart); record both "
            "sensors at once, on roughly the same clock"
        )
    spans = np.diff(stamps)
    rates = np.diff(totals) / spans

    def other_rates(offset: float) -> Array:
        return np.asarray(np.diff(curve(stamps - way * offset)) / spans)

    offsets = np.linspace(-reach, reach, min(round(2 * reach / _OFFSET_STEP), _MAX_TRIALS) + 3)
    correlation = np.array([_correlation(rates, other_rates(offset)) for offset in offsets])
    offset = offsets[_single_peak(correlation, name)]
    gain, bias = np.polyfit(other_rates(offset), rates, 1)
    fit = fit_series(
        lambda at: (at[1] * other_rates(at[0]) + at[2] - rates)[:, None], (offset, gain, bias)
    )
    return Calibration(
        [Quantity("offset", fit.values[0], fit.deviations[0], "s")],
        [Residuals(name, unit, fit.lengths, stamps[1:])],
    )


def _correlation(one: Array, two: Array) -> float:
    """The size of the correlation; spikes, as from lost tracking, are clipped."""
    one, two = (np.clip(each, *np.percentile(each, (1, 99))) for each in (one, two))
    if min(one.std(), two.std()) < 1e-6:
        return 0.0
    return abs(float(np.corrcoef(one, two)[0, 1]))


def _single_peak(correlation: Array, name: str) -> int:
    best = int(correlation.argmax())
    if correlation[best] < _MIN_CORRELATION or best in (0, len(correlation) - 1):
        raise UndeterminedError(
            f"the {name}s do not match at any offset tried (their correlation reaches "
            f"{correlation[best]:.2f}); {_CURE}, or raise --max-offset"
        )
    near_peak = np.flatnonzero(1.0 - correlation < 1.5 * (1.0 - correlation[best]) + 0.002)
    if correlation[near_peak[0] : near_peak[-1] + 1].min() < correlation[best] - 0.1:
        raise UndeterminedError(f"the motion repeats itself, so several offsets fit; {_CURE}")
    return best
