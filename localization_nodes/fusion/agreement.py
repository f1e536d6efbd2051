"""How well the sensors' recent speeds and turns agree, under each way of misreading them.

Every source is reduced to the same two quantities for each leg of a few seconds: the distance, and
the turn since the leg before. Two sources earn a log-likelihood ratio for agreeing, against having
nothing to do with each other. Nothing here depends on the filter, so a filter that has been misled
cannot mislead it.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from localization_nodes.arrays import Array
from localization_nodes.fusion.mixture import wrapped

SPEED, TURN = "speed", "turn rate"
LEG_SECONDS = 2.0
MEMORY_SECONDS = 40.0
_TICK, _LEG = 0.25, 8  # Seconds between samples, and samples in a leg.
_STRIDE = 4  # Samples between the legs that are compared.
_HISTORY_SECONDS = 120.0
_LONGEST_OFFSET = 40.0
OFFSETS = np.arange(-_LONGEST_OFFSET, _LONGEST_OFFSET + _TICK, _TICK)
_LONGEST_GAP = 2.5
_RELATIVE_NOISE = {SPEED: 0.1, TURN: 0.2}
_USUAL_COST = 0.5  # Of a leg on which two sources agree as well as expected.


class MotionSeries:
    """A distance, an angle or a place over time."""

    def __init__(self) -> None:
        self._rows: deque[tuple[float, complex]] = deque(maxlen=round(_HISTORY_SECONDS / 0.2))
        self.stamp, self.value, self.rate = -math.inf, 0j, 0.0
        self.interval = 0.0  # Between samples of its rate.

    def add(self, stamp: float, value: complex) -> None:
        if stamp > self.stamp:
            self.stamp, self.value = stamp, value
            if not self._rows or stamp - self._rows[-1][0] >= 0.19:
                self._rows.append((stamp, value))

    def add_rate(self, stamp: float, rate: float) -> None:
        if stamp > self.stamp:
            seconds = min(stamp - self.stamp, _LONGEST_GAP)
            self.add(stamp, self.value + (self.rate + rate) / 2 * seconds)
            self.rate, self.interval = rate, self.interval + 0.1 * (seconds - self.interval)

    def at(self, times: Array) -> Array:
        """NaN outside it and in its gaps."""
        rows = np.array(self._rows).reshape(-1, 2)
        stamps = rows[:, 0].real
        padded, after = np.concatenate(([-np.inf], stamps, [np.inf])), stamps.searchsorted(times)
        is_known = padded[after + 1] - padded[after] <= _LONGEST_GAP
        return np.where(is_known, np.interp(times, stamps, rows[:, 1]), np.nan)


class Legs(NamedTuple):
    """A quantity for the leg that ends at each sample, newest first, and its noise."""

    values: Array
    noise: Array | float
    is_course: bool = False

    @property
    def is_constant(self) -> bool:
        recent = self.values[: 3 * _LEG]
        known = recent[np.isfinite(recent)]
        return bool(len(known) and np.ptp(known) < 1e-6)


def sample_times(now: float, start: float) -> Array:
    return now - _TICK * np.arange(round(min(now - start, _HISTORY_SECONDS) / _TICK) + 1)


def legs_of_odometry(quantity: str, totals: Array, interval: float) -> Legs:
    """A rate that is sampled slowly misses much."""
    totals, noise = totals.real, 0.05 + 0.4 * interval**2
    along = totals if quantity == SPEED else mean_headings(totals)
    values = along - _earlier(along, _LEG)
    legs = Legs(np.abs(values) if quantity == SPEED else values, noise)
    if legs.is_constant:  # It may have died, and then its good past says nothing for it.
        has_differed = np.abs(values - values[np.isfinite(values)][0]) > 1e-6
        legs.values[np.maximum.accumulate(has_differed)] = np.nan
    return legs


def mean_headings(angles: Array) -> Array:
    return (angles + 4 * _earlier(angles, _LEG // 2) + _earlier(angles, _LEG)) / 6


def chords_of(places: Array, sigma: float) -> tuple[Array, Array]:
    """And their noise: the jitter nearby, and a drift in keeping with the stated accuracy."""
    jerks = places
    for _ in range(3):
        jerks = jerks - _earlier(jerks, _STRIDE)
    sizes = np.abs(jerks)
    known = sizes[np.isfinite(sizes)]
    usual = float(np.median(known)) / 3.7 if len(known) > _LEG else sigma
    nearby = maximum_filter1d(np.nan_to_num(sizes), 3 * _LEG, mode="nearest") / 6.0
    drift = math.hypot(0.15, 0.12 * LEG_SECONDS * sigma)
    return places - _earlier(places, _LEG), np.hypot(drift, np.maximum(nearby, usual))


def legs_of_fixes(quantity: str, chords: Array, noise: Array) -> Legs:
    if quantity == SPEED:
        return Legs(np.abs(chords), noise)
    before = _earlier(chords, _LEG)
    shortest = np.minimum(np.abs(chords), np.abs(before))
    turns = np.angle(chords * before.conj())
    is_known = (shortest > 2 * noise) & (np.abs(turns) < 2.2)  # Else it may have reversed.
    return Legs(np.where(is_known, turns, np.nan), noise / (shortest + 1e-9), True)


def support(quantity: str, a: Legs, b: Legs, gains_a: Array, gains_b: Array) -> Array:
    """A table of log-likelihood ratios, for each pair of gains. A gain of 0 leaves a source out."""
    x = gains_a[:, None, None] * a.values[::_STRIDE]
    y = gains_b[:, None] * b.values[::_STRIDE]
    noise = np.broadcast_to(np.hypot(a.noise, b.noise), a.values.shape)[::_STRIDE]
    ages = _TICK * _STRIDE * np.arange(x.shape[-1])
    table = _ratios(quantity, x, y, noise) @ np.exp(-ages / MEMORY_SECONDS)
    # A body that moves sideways turns unlike its course, so a course speaks against one gain only
    # as far as it speaks for another.
    if (a.is_course and not b.is_constant) or (b.is_course and not a.is_constant):
        table = np.maximum(table, -max(table.max(), 0.0))
    # Magnifying both would make any agreement look stronger.
    return table * (np.outer(gains_a != 0, gains_b != 0) & ~np.outer(gains_a > 2, gains_b > 2))


def fit_by_offset(quantity: str, a: Legs, b: Legs) -> Array:
    """For each of `OFFSETS` by which the stamps of `a` might be ahead: the summed log-likelihood
    ratio, the summed misfit, and the number of legs.
    """
    most, count = round(_LONGEST_OFFSET / _TICK), len(a.values)
    shifts, samples = np.arange(-most, most + 1), np.arange(0, count, _STRIDE)
    indices = most + samples + shifts[:, None]
    values, noise = (
        np.pad(np.broadcast_to(part, count), most, constant_values=np.nan)[indices]
        for part in (b.values, b.noise)
    )
    noise = np.hypot(noise, np.broadcast_to(a.noise, count)[samples])
    x, is_known = a.values[samples], np.isfinite(a.values[samples] + values + noise)
    scale = 4 * (noise**2 + (_RELATIVE_NOISE[quantity] * np.maximum(abs(x), abs(values))) ** 2)
    misfits = np.nan_to_num(2.5 * np.log1p((x - values) ** 2 / scale)) * (_STRIDE / _LEG)
    return np.array([_ratios(quantity, x, values, noise), misfits, is_known]).sum(axis=2)


def likeliest_offset(fits: Array) -> tuple[float, float]:
    """An offset that explains most of the misfit, and by how many nats; else zeros."""
    ratios, misfits, counts = fits
    middle = len(OFFSETS) // 2
    misfits = misfits * counts[middle] / np.maximum(counts, 1)
    misfits[(counts < max(counts[middle] / 3, 15)) | (ratios < 10.0)] = math.inf
    best, now = int(misfits.argmin()), float(fits[1, middle])
    if misfits[best] > 0.4 * now or abs(OFFSETS[best]) < 0.6:
        return 0.0, 0.0
    return float(OFFSETS[best]), now - float(misfits[best])


def best_gains(
    quantity: str, legs: Sequence[Legs], gains: Sequence[Array], costs: Sequence[Array]
) -> tuple[list[int], float, float]:
    """The likeliest choice for each source, its score, and the score of the first choices."""
    count = len(legs)

    def spread(table: Array, *axes: int) -> Array:
        return np.expand_dims(table, [axis for axis in range(count) if axis not in axes])

    total = -sum(spread(cost, axis) for axis, cost in enumerate(costs))
    for i, j in combinations(range(count), 2):
        total = total + spread(support(quantity, legs[i], legs[j], gains[i], gains[j]), i, j)
    scores = np.asarray(total)
    best = np.unravel_index(scores.argmax(), scores.shape)
    return [int(index) for index in best], float(scores[best]), float(scores.flat[0])


def has_reversed(chords: Array, noise: Array, headings: Array, distances: Array) -> bool:
    """Whether the fixes have turned about against the heading, while the wheels kept count."""
    lengths = np.abs(chords)
    is_clear = (lengths > 2.5 * noise) & (np.abs(np.log(lengths / (distances + 1e-9) + 1e-9)) < 0.4)
    slips = (np.angle(chords) - headings)[is_clear & np.isfinite(headings)]
    if len(slips) < 2 * _LEG:
        return False
    means = np.convolve(np.exp(1j * slips), np.ones(_LEG) / _LEG, "valid")
    first, second = means[:-_LEG], means[_LEG:]
    is_about = np.abs(wrapped(np.angle(first * second.conj()) - math.pi)) < 0.5
    return bool((is_about & (np.minimum(abs(first), abs(second)) > 0.9)).any())


def _ratios(quantity: str, x: Array, y: Array, noise: Array) -> Array:
    """Under Student's t. Two sources at rest prove nothing."""
    least, most = np.minimum(abs(x), abs(y)), np.maximum(abs(x), abs(y))
    scale = 4 * (noise**2 + (_RELATIVE_NOISE[quantity] * most) ** 2)
    ratios = 2.5 * np.log((scale + least**2) / (scale + (x - y) ** 2))
    ratios = np.where(ratios < 0, np.minimum(ratios + _USUAL_COST, 0.0), ratios)
    return np.where(np.isnan(ratios), 0.0, ratios) * (_STRIDE / _LEG)


def _earlier(values: Array, samples: int) -> Array:
    earlier = np.full_like(values, np.nan)
    earlier[:-samples] = values[samples:]
    return earlier
