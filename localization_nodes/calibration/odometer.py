"""An odometer's gain from a bench, or its scale from a drive with GNSS."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d

from localization_nodes.arrays import Array
from localization_nodes.calibration.fitting import fit_series
from localization_nodes.calibration.motion import CumulativeMotion
from localization_nodes.calibration.result import (
    Calibration,
    Quantity,
    Residuals,
    UndeterminedError,
)

_STRETCH_METRES = (
    30.0  # Metres: long against the error of a fix, and short against the wheels' drift.
)
_MIN_STRETCHES, _MIN_FIXES = 6, 5
_MIN_DISTANCE = 10.0
_CURE = "record a longer drive under open sky"


def pulses_per_metre(
    revolution_rates: Array,
    pulse_rates: Array,
    circumference: float,
    circumference_deviation: float = 0.0,
    gain_in_use: float = 1.0,
) -> Calibration:
    """From runs at steady speeds. `gain_in_use` is the pulses per metre that the driver assumes."""
    if len(pulse_rates) < 2 or min(revolution_rates.min(), pulse_rates.min()) <= 0.0:
        raise UndeterminedError("a gain needs two or more runs, each with the wheel turning")
    ratios = pulse_rates / revolution_rates
    mean, deviation = float(ratios.mean()), float(ratios.std(ddof=1)) / math.sqrt(len(ratios))
    gain = mean / circumference
    spread = gain * math.hypot(deviation / mean, circumference_deviation / circumference)
    quantities = [
        Quantity("pulses_per_metre", gain, spread, "1/m"),
        Quantity("pulses_per_revolution", mean, deviation),
    ]
    quantities[0].require(0.02 * gain, "the runs disagree, so look for one that was misread")
    residuals = Residuals(
        "pulses a turn", "", np.abs(ratios - mean), revolution_rates, "turns a second"
    )
    return Calibration(quantities, [residuals], {"recording.wheel_scale": gain_in_use / gain})


def scale_from_gnss(
    wheels: CumulativeMotion, stamps: Array, positions: Array, antenna: Sequence[float] = ()
) -> Calibration:
    """The factor that makes the wheels' distances true. `positions` (n, 2) are east and north.

    Each stretch of dead reckoning is laid on its fixes as a rigid shape. Summing the distances
    between fixes instead would add their noise to the length.
    """
    if wheels.travelled is None:
        raise UndeterminedError("the odometry has no speeds or positions")
    inside = (stamps >= wheels.stamps[0]) & (stamps <= wheels.stamps[-1])
    stamps, fixes = stamps[inside], positions[inside, 0] + 1j * positions[inside, 1]
    distances = np.interp(stamps, wheels.stamps, _unsigned(wheels.travelled))
    guess = _rough_scale(distances, fixes)
    kept, stretch = _stretches(guess * distances)
    stamps, fixes = stamps[kept], fixes[kept]
    turned = _course(wheels, stamps, fixes) if wheels.turned is None else wheels.turned
    travelled, times, lever = wheels.travelled, wheels.stamps - stamps[0], complex(*antenna[:2])
    counts = np.bincount(stretch)

    def centred(points: Array) -> Array:
        return np.asarray(points - (_sums(points, stretch) / counts)[stretch])

    def residuals(values: Array) -> Array:
        """The other values are the wheels' error in turns, and their yaw drift per metre."""
        headings = (1.0 + values[1]) * turned + values[2] * travelled
        steps = values[0] * np.diff(travelled) * np.exp(0.5j * (headings[1:] + headings[:-1]))
        track = np.append(0.0, np.cumsum(steps)) + lever * np.exp(1j * headings)
        shape = centred(np.interp(stamps - stamps[0], times, track))
        turns = np.exp(1j * np.angle(_sums(shape.conj() * centred(fixes), stretch)))
        error = shape * turns[stretch] - centred(fixes)
        return np.column_stack((error.real, error.imag))

    starts = [(guess, 0.0, yaw_drift) for yaw_drift in guess * np.linspace(-0.03, 0.03, 13)]
    fit = fit_series(residuals, min(starts, key=lambda at: np.abs(residuals(np.array(at))).mean()))
    scale = Quantity("wheel_scale", fit.values[0], fit.deviations[0])
    scale.require(0.02 * abs(scale.value), _CURE)
    if not np.median(fit.lengths) < 0.3 * np.median(np.abs(centred(fixes))):
        raise UndeterminedError(
            "the wheels' track does not resemble the fixes; give both of one drive"
        )
    residual = Residuals("position", "m", fit.lengths, stamps - stamps[0])
    return Calibration([scale], [residual], {"recording.wheel_scale": scale.value})


def _unsigned(totals: Array) -> Array:
    return np.cumsum(np.abs(np.diff(totals, prepend=totals[0])))


def _rough_scale(distances: Array, fixes: Array) -> float:
    """1, unless the odometer is far off, as when it counts pulses or km/h."""
    every = max(len(fixes) // 50, 1)
    rolled, chords = np.diff(distances[::every]), np.abs(np.diff(fixes[::every]))
    ratio = float(np.median(chords[rolled > 0] / rolled[rolled > 0])) if rolled.any() else 1.0
    return 1.0 if 0.7 < ratio < 1.4 else ratio


def _stretches(distances: Array) -> tuple[Array, Array]:
    """The fixes to use, which are those taken on the move, and the stretch of each."""
    moving = np.flatnonzero(np.diff(distances, prepend=distances[:1]) > 0.0)
    total = float(np.ptp(distances)) if len(distances) else 0.0
    if total < _MIN_DISTANCE or len(moving) < _MIN_STRETCHES * _MIN_FIXES:
        raise UndeterminedError(f"{len(moving)} fixes cover {total:.0f} m of driving; {_CURE}")
    count = min(max(round(total / _STRETCH_METRES), _MIN_STRETCHES), len(moving) // _MIN_FIXES)
    numbers = ((distances[moving] - distances[0]) * (count / total)).astype(int).clip(0, count - 1)
    return moving, np.unique(numbers, return_inverse=True)[1]


def _sums(points: Array, stretch: Array) -> Array:
    return np.asarray(np.bincount(stretch, points.real) + 1j * np.bincount(stretch, points.imag))


def _course(wheels: CumulativeMotion, stamps: Array, fixes: Array) -> Array:
    """For an odometer that has no heading: the direction of the smoothed fixes."""
    smoothing = max(1.0 / float(np.median(np.diff(stamps))), 1.0)
    steps = gaussian_filter1d(np.gradient(fixes), smoothing, mode="nearest")
    return np.asarray(np.interp(wheels.stamps, stamps, np.unwrap(np.angle(steps))))
