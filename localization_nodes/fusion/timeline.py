"""Readings in the order of time, whatever the order of their arrival.

Time is cut into short slots. A fast sensor's readings within one slot are fused as their mean, so
the work does not grow with its rate. The state after each recent slot is kept, and a late reading
has the slots from its own on fused again when an estimate is next asked for.
"""

import math
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from localization_nodes.fusion.estimator import Estimator
from localization_nodes.fusion.measurements import Gyro, Heading, Measurement, Tilt, Wheels, order
from localization_nodes.fusion.state import State
from localization_nodes.spool import SpooledList

SLOT_SECONDS = 0.05
_MOST_IN_A_SLOT = 2000


def slot_of(stamp: float) -> int:
    return math.floor(stamp / SLOT_SECONDS + 0.01)  # Round stamps lie clear of the borders.


class StateHistory:
    def __init__(self, estimator: Estimator, start: State, late_window: float) -> None:
        self._estimator, self._start, self._late_window = estimator, start, late_window
        self._numbers: list[int] = []
        self._slots: list[dict[tuple[float, int, str], Measurement]] = []
        self._states: list[State] = []  # After each slot, as far as they are up to date.
        self.time = start.time

    def add(self, reading: Measurement) -> bool:
        """False for a duplicate."""
        number, key = slot_of(reading.stamp), order(reading)
        index = bisect_left(self._numbers, number)
        if index == len(self._numbers) or self._numbers[index] != number:
            self._numbers.insert(index, number)
            self._slots.insert(index, {})
        elif key in self._slots[index] or len(self._slots[index]) >= _MOST_IN_A_SLOT:
            return False
        self._slots[index][key] = reading
        del self._states[index:]
        self.advance(reading.stamp)
        return True

    def advance(self, stamp: float) -> None:
        if stamp > self.time:
            self.time = stamp
            self._close(bisect_left(self._numbers, slot_of(stamp - self._late_window) - 1))

    def start_over(self) -> None:
        """Keep the pose, and forget the rest of what was learnt."""
        self._close(len(self._slots))
        if self._start.count:
            self._start = self._estimator.start_over(self._start)

    @property
    def known(self) -> State:
        """The newest state that takes no work."""
        return self._states[-1] if self._states else self._start

    def state(self, count: int | None = None) -> State:
        """After the first `count` slots, or after all. It must not be changed."""
        count = len(self._slots) if count is None else count
        for slot in self._slots[len(self._states) : count]:
            state = self.known.fork()
            for reading in averaged(slot.values()):
                self._estimator.step(state, reading)
            self._states.append(state)
        return self._states[count - 1] if count else self._start

    def _close(self, count: int) -> None:
        if count:
            self._start = self.state(count)
            del self._numbers[:count], self._slots[:count], self._states[:count]


class ReadingLog(StateHistory):
    """Keeps the readings as they would be fused, for a smoother."""

    def __init__(self, like: StateHistory) -> None:
        super().__init__(like._estimator, like._start, like._late_window)
        self._readings = SpooledList[Measurement]()

    def start_over(self) -> None:
        pass

    def readings(self) -> Sequence[Measurement]:
        self._close(len(self._slots))
        return self._readings

    def _close(self, count: int) -> None:
        for slot in self._slots[:count]:
            self._readings.extend(averaged(slot.values()))
        del self._numbers[:count], self._slots[:count]


def averaged(readings: Iterable[Measurement]) -> list[Measurement]:
    """One slot's readings, in order, with one for each sensor of a rate or an angle."""
    groups: dict[object, list[Measurement]] = {}
    for reading in sorted(readings, key=order):
        is_fast = isinstance(reading, Wheels | Gyro | Heading | Tilt)
        groups.setdefault(reading.sensor if is_fast else order(reading), []).append(reading)
    return sorted((g[0] if len(g) == 1 else _mean(g) for g in groups.values()), key=order)


def _mean(group: Sequence[Any]) -> Measurement:
    last = group[-1]
    stamp = last.stamp + sum(each.stamp - last.stamp for each in group) / len(group)

    def mean(name: str) -> Any:
        values = [value for each in group if (value := getattr(each, name)) is not None]
        if values and isinstance(values[0], tuple):
            return tuple(sum(axis) / len(values) for axis in zip(*values, strict=True))
        return sum(values) / len(values) if values else None

    if isinstance(last, Wheels):
        names = ["speed", "yaw_rate", "lateral_speed", "vertical_speed"]
    elif isinstance(last, Gyro):
        names = ["yaw_rate", "tilt_rates", "force"]
        if last.force:  # The inertial model holds a reading from its stamp until the next.
            stamp = group[0].stamp
    else:
        return last
    return replace(last, stamp=stamp, **{name: mean(name) for name in names})
