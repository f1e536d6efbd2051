"""Sensors check each other for a wrong sign, unit or clock, and for channels that say nothing.

Each way of misreading a channel is a hypothesis with a prior cost. The likeliest set of them is
applied to the readings, and named in a warning.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.fusion import agreement
from localization_nodes.fusion.agreement import SPEED, TURN, Legs, MotionSeries
from localization_nodes.fusion.channels import ImuAxes, Repetition
from localization_nodes.fusion.measurements import (
    Gyro,
    Heading,
    LocalFix,
    Measurement,
    Motion,
    Wheels,
)
from localization_nodes.fusion.receiver_errors import stated_accuracy

Channel = tuple[str, str]  # A sensor, and SPEED or TURN.

MISTAKE_COST = 7.0  # Nats: one rig in a thousand has any given mistake.
_DEGREE = math.pi / 180
# The gain that mends each mistake.
_SPEED_UNITS = {
    1 / 3.6: "km/h",
    0.44704: "mph",
    0.01: "cm/s",
    0.001: "mm/s",
    1 / 0.44704: "m/s that were taken for mph",
    3.6: "m/s that were taken for km/h",
}
_TURN_MISTAKES = {
    -1.0: "runs clockwise, as if its z axis pointed down; reversing it",
    _DEGREE: "is in degrees; converting it to radians",
    -_DEGREE: "is in degrees and clockwise; converting it",
    1 / _DEGREE: "was converted from degrees twice; converting it back",
}
_LEAST_SCALE_ERROR = 0.2  # The filter learns smaller ones.
_FARTHEST_ANTENNAS = 20.0  # Metres apart on one robot, beyond their errors.
_MOST_SOURCES = 5


class CrossCheck:
    """`gains` mend channels, and 0 leaves one out. `offsets` are seconds that a clock is ahead.

    `revision` rises when a channel that the filter has learnt from turns out to be wrong.
    """

    def __init__(self) -> None:
        self.gains: dict[Channel, float] = {}
        self.offsets: dict[str, float] = {}
        self.unsigned: set[str] = set()
        self.strangers: set[str] = set()  # Receivers that are not on this robot.
        self.revision = 0
        self._warnings: dict[tuple[str, str], str] = {}
        self._series: dict[Channel, MotionSeries] = defaultdict(MotionSeries)
        self._kinds: dict[str, type] = {}
        self._places: dict[str, MotionSeries] = {}
        self._sigmas: dict[str, float] = {}
        self._repeats: dict[Channel, Repetition] = defaultdict(Repetition)
        self._axes: dict[str, ImuAxes] = defaultdict(ImuAxes)
        self._proven: Counter[str] = Counter()  # Checks that each quantity's sources have passed.
        self._signed: set[str] = set()
        self._travel = MotionSeries()
        self._first_seen: dict[str, tuple[float, float]] = {}  # The time and travel of a fix.
        self._start = self._due = self._offsets_due = -math.inf

    def in_hindsight(self) -> CrossCheck:
        """One that knows from the start what this one has found, short of leaving a channel out."""
        twin = CrossCheck()
        twin.gains = {channel: gain for channel, gain in self.gains.items() if gain}
        twin.unsigned, twin.strangers = self.unsigned.copy(), self.strangers.copy()
        return twin

    def warnings(self, sensor: str) -> list[str]:
        own = [text for (name, _), text in self._warnings.items() if name == sensor]
        return [self._axes[sensor].warning, *own] if sensor in self._axes else own

    def mended(self, reading: Measurement) -> Measurement | None:
        """None if nothing of it can be used."""
        self._kinds[reading.sensor] = type(reading)
        if reading.stamp >= self._due or reading.stamp < self._due - 60.0:
            self._check(reading.stamp)
        match reading:
            case Wheels():
                return self._wheels(reading)
            case Gyro():
                return self._gyro(self._axes[reading.sensor].upright(reading))
            case Heading():
                return self._heading(reading)
            case LocalFix():
                return self._fix(reading)
            case Motion() if not reading.used_wheels:
                turn = reading.motion.mean.euler()[2]
                series = self._series[reading.sensor, TURN]
                series.add(reading.stamp, series.value + turn)
        return reading

    def _gain(self, channel: Channel, stamp: float, value: float | None) -> float:
        """Takes note of a rate, or of a heading, and says what to make of it."""
        if value is None:
            return 1.0
        series, repeats = self._series[channel], self._repeats[channel]
        if self._kinds[channel[0]] is Heading:
            series.add(stamp, series.value + math.remainder(value - series.value.real, math.tau))
        else:
            series.add_rate(stamp, value)
        if repeats.is_frozen(stamp, value) and value:  # Zero may be true, and is judged by others.
            if stamp - repeats.since > 3.0 and self._travel.rate > 0.2:
                self._warnings[channel[0], "frozen"] = "it repeats one value; dropping the repeats"
            return 0.0
        return self.gains.get(channel, 1.0)

    def _wheels(self, reading: Wheels) -> Wheels | None:
        name, speed, rate = reading.sensor, reading.speed, reading.yaw_rate
        if speed is not None and speed < 0:
            self._signed.add(name)
        size = speed and math.copysign(math.hypot(speed, reading.lateral_speed), speed)
        gain = self._gain((name, SPEED), reading.stamp, size or reading.lateral_speed or speed)
        turn = self._gain((name, TURN), reading.stamp, rate)
        if speed is not None:
            self._travel.add_rate(reading.stamp, abs(speed) * self.gains.get((name, SPEED), 1.0))
        is_unsigned = name in self.unsigned and name not in self._signed
        if gain == turn == 1.0 and not is_unsigned:
            return reading
        speed, rate = _scaled(speed, gain), _scaled(rate, turn)
        if speed is None and rate is None:
            return None
        lateral, variances = gain * reading.lateral_speed, {"speed_variance": None}
        return replace(
            reading,
            **{"speed": speed, "yaw_rate": rate, "lateral_speed": lateral, **variances},  # type: ignore[arg-type]
            is_unsigned=is_unsigned,
        )

    def _gyro(self, reading: Gyro) -> Gyro | None:
        channel = reading.sensor, TURN
        gain = self._gain(channel, reading.stamp, reading.yaw_rate)
        if not (gain and (reading.yaw_rate or self._repeats[channel].has_varied)):
            return None
        if gain == 1.0:
            return reading
        # With one sign wrong, the other axes are anybody's guess.
        rates = reading.tilt_rates if gain > 0 else None
        tilt_rates = rates and (gain * rates[0], gain * rates[1])
        rate = gain * reading.yaw_rate
        return replace(reading, yaw_rate=rate, variance=None, tilt_rates=tilt_rates)

    def _heading(self, reading: Heading) -> Heading | None:
        gain = self._gain((reading.sensor, TURN), reading.stamp, reading.yaw)
        if gain < 0:  # Then it most likely counts from north.
            return replace(reading, yaw=math.pi / 2 - reading.yaw)
        return reading if gain else None

    def _fix(self, reading: LocalFix) -> LocalFix | None:
        name, place = reading.sensor, complex(reading.east, reading.north)
        self._sigmas[name] = stated_accuracy(reading)[0][0]
        is_new = name not in self._places
        series, travel = self._places.setdefault(name, MotionSeries()), self._travel.value.real
        if place != series.value or is_new:
            self._first_seen[name] = reading.stamp, travel
        since, then = self._first_seen[name]
        if travel - then > 0.5 and reading.stamp - since > 0.5:
            if travel - then > 5.0 + 2 * self._sigmas[name] and reading.stamp - since > 5.0:
                self._warnings[name, "frozen"] = (
                    "it repeats one fix while the wheels travel, as a frozen receiver or a base "
                    "station does; dropping the repeats"
                )
            return None
        series.add(reading.stamp, place)
        if is_new and any(self._are_apart(name, other) for other in self._places):
            self._estrange(name, True)
        return None if name in self.strangers else reading

    def _are_apart(self, a: str, b: str) -> bool:
        first, second = self._places[a], self._places[b]
        seconds, errors = abs(first.stamp - second.stamp), self._sigmas[a] + self._sigmas[b]
        reach = _FARTHEST_ANTENNAS + 5 * errors + seconds * max(self._travel.rate, 30.0 * seconds)
        return b not in self.strangers and abs(first.value - second.value) > reach

    def _estrange(self, name: str, is_stranger: bool) -> None:
        (self.strangers.add if is_stranger else self.strangers.discard)(name)
        self._warnings.pop((name, "stranger"), None)
        if is_stranger:
            self._warnings[name, "stranger"] = (
                "its fixes are not of this robot, like those of a base station or another robot; "
                "leaving it out. Add it to fusion.muted"
            )

    def _check(self, now: float) -> None:
        """Often at first, when most mistakes come to light."""
        if not self._start <= now or self._start == -math.inf:
            self._start = now
        self._due = now + min(1.5 + (now - self._start) / 30.0, 6.0)
        if len(self._series) + len(self._places) < 2 or now - self._start < agreement.LEG_SECONDS:
            return
        times = agreement.sample_times(now - 1.0, self._start - 1.0)
        legs = {
            (name, q): agreement.legs_of_odometry(q, self._sampled(name, s, times), s.interval)
            for (name, q), s in self._series.items()
        }
        chords = {
            name: agreement.chords_of(self._sampled(name, series, times), self._sigmas[name])
            for name, series in self._places.items()
        }
        for name, each in chords.items():
            legs |= {(name, q): agreement.legs_of_fixes(q, *each) for q in (SPEED, TURN)}
        self._choose_receivers(legs, now)
        legs = {channel: each for channel, each in legs.items() if channel[0] not in self.strangers}
        speeds, turns = (self._choose_gains(quantity, legs) for quantity in (SPEED, TURN))
        lead = speeds[1] + turns[1]
        if (lead > 0 or now >= self._offsets_due) and self._find_offset(legs, lead, now):
            return
        for channel, gain in (speeds[0] | turns[0]).items():
            self._apply(channel, gain, legs[channel])
        for name in chords.keys() - self.strangers:
            self._check_signs(chords[name], legs, times)

    def _sampled(self, name: str, series: MotionSeries, times: Array) -> Array:
        return series.at(times + self.offsets.get(name, 0.0))

    def _support(self, sensor: str, legs: dict[Channel, Legs]) -> float:
        """Of a receiver, by the odometry."""
        return sum(
            float(
                agreement.support(q, legs[sensor, q], other, np.ones(1), self._now(name, q))[0, 0]
            )
            for (name, q), other in legs.items()
            if name not in self._places
        )

    def _now(self, name: str, quantity: str) -> Array:
        return np.array([self.gains.get((name, quantity), 1.0)])

    def _choose_receivers(self, legs: dict[Channel, Legs], now: float) -> None:
        """The one that follows the odometry best, or else that moves, and those near it."""
        live = [name for name, series in self._places.items() if series.stamp > now - 3.0]
        if len(live) < 2:
            return
        supports = {name: self._support(name, legs) for name in live}
        scores = {
            name: supports[name]
            - MISTAKE_COST * (name in self.strangers)
            - 2 * MISTAKE_COST * (legs[name, SPEED].is_constant and not self._series)
            for name in live
        }
        own = max(live, key=scores.__getitem__)
        self.revision += own in self.strangers
        self._estrange(own, False)
        for name in live:
            is_unlike = supports[name] < -MISTAKE_COST < MISTAKE_COST < supports[own]
            if is_unlike or self._are_apart(name, own):
                self.revision += name not in self.strangers
                self._estrange(name, True)
            elif supports[name] > max(MISTAKE_COST, supports[own] - MISTAKE_COST):
                self._estrange(name, False)

    def _choose_gains(
        self, quantity: str, legs: dict[Channel, Legs]
    ) -> tuple[dict[Channel, float], float]:
        """The changes, and how much likelier they make the readings."""
        channels = [channel for channel in legs if channel[1] == quantity][-_MOST_SOURCES:]
        if len(channels) < 2:
            return {}, 0.0
        options = [self._options(channel, legs) for channel in channels]
        gains, costs = ([np.array(list(f(o))) for o in options] for f in (dict.keys, dict.values))
        best, score, present = agreement.best_gains(
            quantity, [legs[c] for c in channels], gains, costs
        )
        self._proven[quantity] += present > 2 * MISTAKE_COST
        chosen = zip(channels, gains, best, strict=True)
        return {
            channel: float(each[index]) for channel, each, index in chosen if index
        }, score - present

    def _options(self, channel: Channel, legs: dict[Channel, Legs]) -> dict[float, float]:
        """The cost of each gain, the present one first. Where two sensors contradict each other,
        a compass is likelier to be at fault than a gyro, and the gyro's sign than the wheels'.
        """
        kind, present = self._kinds[channel[0]], self.gains.get(channel, 1.0)
        if kind in (LocalFix, Motion):
            return {1.0: 0.0}
        cost = MISTAKE_COST + {Heading: -1.0, Gyro: 0.0}.get(kind, 1.0)
        costs = {
            1.0: cost / 2,
            0.0: cost - 2 if legs[channel].is_constant else 4 * MISTAKE_COST - 2 * cost,
        }
        costs[0.0] += min(self._proven[channel[1]], 15 if legs[channel].is_constant else 30)
        if not present and not legs[channel].is_constant:  # It stays out only while accused.
            costs[1.0] = -1.0
        # A proven sensor may fail, but it hardly changes its unit or sign.
        cost += min(2 * self._proven[channel[1]], 60)
        if channel[1] == TURN:
            costs |= dict.fromkeys([-1.0] if kind is Heading else _TURN_MISTAKES, cost)
        else:
            for (name, quantity), other in legs.items():
                if quantity == SPEED and name in self._places:
                    costs |= _fitted_scale(legs[channel], other, present, cost)
        return {present: 0.0} | {gain: each for gain, each in costs.items() if gain != present}

    def _apply(self, channel: Channel, gain: float, legs: Legs) -> None:
        name, quantity = channel
        self.revision += self.gains.get(channel, 1.0) != 0.0
        self.gains[channel] = gain
        what = "heading" if self._kinds[name] is Heading else quantity
        if gain == 1.0:
            self._warnings.pop(channel, None)
        elif not gain:
            cause = "never changes" if legs.is_constant else "contradicts the other sensors"
            self._warnings[channel] = f"its {what} {cause}; leaving it out"
        elif quantity == TURN:
            self._warnings[channel] = f"its {what} {_TURN_MISTAKES[gain]}"
        else:
            cause = f"in {_SPEED_UNITS[gain]}" if gain in _SPEED_UNITS else "of another wheel size"
            self._warnings[channel] = (
                f"its speed is {1 / gain:.3g} times that of the fixes, as if {cause}; scaling it. "
                f"Give m/s, or multiply recording.wheel_scale by {gain:.4g}"
            )

    def _find_offset(self, legs: dict[Channel, Legs], rival: float, now: float) -> bool:
        """A clock that is off must explain more than the `rival` gains do."""
        self._offsets_due = now + min(10.0 + (now - self._start) / 4, 120.0)
        best = max(rival + MISTAKE_COST, 2 * MISTAKE_COST), "", 0.0
        for name in sorted({name for name, _ in legs}, key=lambda n: (n not in self._places, n)):
            scans = [
                agreement.fit_by_offset(q, self._mended(name, q, legs), self._mended(n, q, legs))
                for n, q in legs
                if n != name and (name, q) in legs and n.split(":")[0] != name.split(":")[0]
            ]
            offset, lead = agreement.likeliest_offset(np.sum(scans, axis=0)) if scans else (0, 0)
            if lead > best[0]:  # Between equals, the receiver is blamed.
                best = lead * 1.1, name, offset
        if name := best[1]:
            offset = self.offsets[name] = self.offsets.get(name, 0.0) + best[2]
            setting = {LocalFix: "gnss", Wheels: "wheel"}.get(self._kinds[name], "imu")
            self._warnings[name, "clock"] = (
                f"by the motion, its stamps are {abs(offset):.1f} s "
                f"{'ahead of' if offset > 0 else 'behind'} those of the other sensors; "
                f"add {-offset:.2f} to recording.{setting}_time_offset"
            )
        return bool(name)

    def _mended(self, name: str, quantity: str, legs: dict[Channel, Legs]) -> Legs:
        own = legs[name, quantity]
        return own._replace(values=own.values * (self.gains.get((name, quantity)) or 1.0))

    def _check_signs(
        self, chords: tuple[Array, Array], legs: dict[Channel, Legs], times: Array
    ) -> None:
        turning = next((c for c in self._series if c[1] == TURN and self.gains.get(c, 1.0)), None)
        for name, quantity in self._series:
            if quantity != SPEED or name in self._signed | self.unsigned or not turning:
                continue
            angles = self._sampled(turning[0], self._series[turning], times).real
            headings = self.gains.get(turning, 1.0) * agreement.mean_headings(angles)
            if agreement.has_reversed(*chords, headings, self._mended(name, SPEED, legs).values):
                self.unsigned.add(name)
                self.revision += 1
                self._warnings[name, "sign"] = (
                    "its speed has no sign, though the robot reverses; taking the direction from "
                    "the fixes. Make the speed negative in reverse"
                )


def _scaled(value: float | None, gain: float) -> float | None:
    return gain * value if gain and value is not None else None


def _fitted_scale(wheels: Legs, fixes: Legs, present: float, cost: float) -> dict[float, float]:
    """The scale that the fixes suggest, as a unit's if it is near one, with its cost."""
    legs = np.flatnonzero(np.isfinite(fixes.values) & (wheels.values > 0))[:160]
    if not len(legs):
        return {}
    # The wheels choose the long legs, since the fixes would choose those that noise has lengthened.
    legs = legs[wheels.values[legs] >= np.median(wheels.values[legs])]
    gain = float(np.median(fixes.values[legs] / wheels.values[legs]))
    if not np.median((fixes.values / fixes.noise)[legs]) > (4 if gain > 1 else 2):
        return {}
    if min(abs(math.log(gain / known)) for known in (1.0, present or 1.0)) < _LEAST_SCALE_ERROR:
        return {}
    unit = min(_SPEED_UNITS, key=lambda unit: abs(math.log(gain / unit)))
    return {unit: cost} if abs(math.log(gain / unit)) < 0.12 else {gain: 1.3 * cost}
