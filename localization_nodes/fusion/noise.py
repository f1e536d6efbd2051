"""How noise is learnt.

Each source of noise has a level, and a mode in which it alone is ten times that level. The modes
are weighed by their likelihood, which follows a change within a few readings, and each level moves
until its raised mode is no likelier than the nominal one (expected-mode augmentation).
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from localization_nodes.arrays import Array

NOMINAL, FAULT = "nominal", "fault"
# The sources of noise in the motion, and the columns of `NoiseModes.of_motion`.
HEADING, SLIP, TILT, AGILITY = MOTION_SOURCES = "heading", "slip", "tilt", "agility"
DISTURBANCE = "disturbance"  # Of compasses.
OF_ALL, OF_HEADING, OF_SLIP, OF_TILT, OF_AGILITY, OF_FAULT = range(6)
CALM, MANOEUVRE = "calm", "manoeuvre"

RAISED_FACTOR = 10.0
MODE_SECONDS = 30.0  # For how long a mode lasts.
FAULT_PRIOR = 1e-3  # Against the nominal mode: that no sensor of motion is right.
RARE_MODE_WEIGHT = 0.05
FAULT_STEPS = 20.0  # How much faster than usual a fault raises the levels of the motion.
DAMPING = 2.0  # Keeps a level from overshooting, as the modes' probabilities trail it.
LEVEL_PULL = 0.05  # Of a level's logarithm towards its first value.
_LEVEL_LIMIT = 16.0
_HARDEST_BRAKING = 15.0  # m/s^2


@dataclass(frozen=True, eq=False)
class NoiseModes:
    """`levels` are logarithms of the factors on each source's typical variance."""

    names: tuple[str, ...] = (NOMINAL,)
    priors: tuple[float, ...] = (1.0,)
    levels: dict[str, float] = field(default_factory=dict)
    totals: dict[str, tuple[float, float]] = field(default_factory=dict)  # Of level and weight.

    def including(self, name: str, prior: float) -> NoiseModes:
        return replace(self, names=(*self.names, name), priors=(*self.priors, prior))

    @property
    def usual_levels(self) -> dict[str, float]:
        """Averaged over the whole run. No receiver is taken for better than it says at first."""
        means = {source: total / weight for source, (total, weight) in self.totals.items()}
        return {
            source: level
            for source, level in means.items()
            if source in MOTION_SOURCES or level > 0
        }

    def level(self, source: str) -> float:
        return math.exp(self.levels.get(source, 0.0))

    def factors(self, source: str) -> Array:
        """For each mode."""
        level = self.level(source)
        return np.array([level * RAISED_FACTOR if n == source else level for n in self.names])

    def indicator(self, mode: str) -> Array:
        return np.array([name == mode for name in self.names], float)

    @cached_property
    def of_motion(self) -> Array:
        """A row of factors for each mode."""
        agility = 1 + 4 * self.indicator(MANOEUVRE) - 0.8 * self.indicator(CALM)
        table = np.array([np.ones(len(self.names)), *map(self.factors, MOTION_SOURCES)])
        table[OF_AGILITY] *= agility
        return np.column_stack((*table, self.indicator(FAULT)))

    @cached_property
    def trust(self) -> Array:
        """Factors on the noise of a sensor of motion: infinite in the mode that ignores them."""
        return np.where(self.indicator(FAULT), math.inf, 1.0)

    def learnt(
        self, shares: Array, steps: Iterable[tuple[str, float]], may_fall: bool, fault: float
    ) -> tuple[NoiseModes, Array]:
        """From each mode's probability. A step of 1 moves a level by at most `RAISED_FACTOR`.

        `fault` is the probability that the sensors of motion are to blame.
        Also returns the change in the modes' log weights, whose evidence is thereby spent.
        """
        levels, totals, spent = dict(self.levels), dict(self.totals), np.zeros(len(shares))
        # While a rare mode has to explain the readings, the levels are too low.
        rare = RARE_MODE_WEIGHT * float(shares @ (np.array(self.priors) < 1.0))
        for source, step in steps:
            if source in self.names:
                column, level = self.names.index(source), levels.get(source, 0.0)
                nominal, raised = float(shares[0]), float(shares[column])
                lead = (raised + rare - nominal) / (raised + rare + nominal + 1e-300)
                change = step * (lead * math.log(RAISED_FACTOR) - LEVEL_PULL * level)
                # After a fault the sensors of motion are trusted less, and receivers more.
                if source in MOTION_SOURCES:
                    change += step * FAULT_STEPS * fault
                elif source.endswith(" drift"):
                    change -= step * FAULT_STEPS * fault / 3 * (level > 0)
                if change > 0 or may_fall:
                    levels[source] = max(-_LEVEL_LIMIT, min(level + change, _LEVEL_LIMIT))
                    total, weight = totals.get(source, (0.0, 0.0))
                    totals[source] = total + level, weight + 1
                    odds = math.log((raised + 1e-300) / (nominal + 1e-300))
                    spent[column] = -min(DAMPING * step, 0.5) * odds
        return replace(self, levels=levels, totals=totals), spent


class SignalNoise(NamedTuple):
    """A sampled rate's white noise, and the variance that the rate itself gains in a second.

    They show in the innovations of a linear and of a constant prediction of the next sample.
    """

    stamp: float = -math.inf
    value: float = 0.0
    change: float = 0.0
    samples: int = 0
    interval: float = 0.1
    scatter: float = 0.0
    usual_density: float = 0.0
    density: float = 0.0

    @property
    def white(self) -> float:
        """Between slow samples the scatter is real motion."""
        return self.scatter * min(1.0, (0.2 / self.interval) ** 2)

    @property
    def aliasing(self) -> float:
        """The variance that the rate's integral gains in a second, if samples miss all between."""
        return self.density * self.interval**2 / 2

    def after(self, stamp: float, value: float) -> SignalNoise:
        seconds, count = min(max(stamp - self.stamp, 1e-3), 1.0), self.samples + 1
        change = value - self.value if self.samples else 0.0
        interval = self.interval + (seconds - self.interval) / min(self.samples or math.inf, 5)
        scatter = self.scatter
        if count > 2:
            sample = min((change - self.change) ** 2 / 6, 9 * scatter + 1e-5)
            scatter += (sample - scatter) / min(count - 2, 100)
        sample = min(abs(change), 1.0 + _HARDEST_BRAKING * seconds) ** 2 / seconds
        usual = self.usual_density + (sample - self.usual_density) * seconds / 10.0
        density = (usual + sample) / 2
        return SignalNoise(stamp, value, change, count, interval, scatter, usual, density)


def learnt_variance(variance: float, sample: float, share: float) -> float:
    """A running mean of squared residuals that one wild sample cannot carry far."""
    return variance + (min(sample, 100 * variance) - variance) * min(share, 1.0)
