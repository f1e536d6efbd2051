"""Undoes leaps in the stamps of the frames or the wheels, so that the two stay paired."""

import math
from collections import deque
from itertools import pairwise
from statistics import median

_HISTORY, _MIN_HISTORY = 15, 4
_MIN_LEAP_SECONDS = 0.25
_JITTER_MULTIPLE = 3.0  # Of the whole range of the recent latencies.


class StampLeaps:
    """One stream's stamps, checked against its times of arrival.

    After a gap both jump, and after a delay only the arrival does. A leap is the third case: the
    message came on time, and its stamp says otherwise.
    """

    def __init__(self, backwards: bool) -> None:
        self._backwards = backwards
        self._history: deque[tuple[float, float]] = deque(maxlen=_HISTORY)
        self.leap = 0.0
        """How far the stamps are ahead of where they would have been."""

    @property
    def newest(self) -> float:
        return self._history[-1][0] if self._history else math.nan

    def corrected(self, stamp: float, received: float, other: float) -> float:
        """`other` is the newest stamp of another stream, with which a real gap would agree."""
        if len(self._history) >= _MIN_HISTORY:
            last_stamp, last_received = self._history[-1]
            # Most messages need no statistics.
            if abs(stamp - self.leap - last_stamp - received + last_received) > _MIN_LEAP_SECONDS:
                self._judge(stamp, received, other)
        self._history.append((stamp - self.leap, received))
        return stamp - self.leap

    def accept(self) -> None:
        """The clock has been set, so the stamps as they come are right."""
        self.leap = 0.0
        self._history.clear()

    def _judge(self, stamp: float, received: float, other: float) -> None:
        stamps, arrivals = zip(*self._history, strict=True)
        latencies = [arrival - each for each, arrival in self._history]
        period = median(b - a for a, b in pairwise(stamps))
        usual = median(latencies)
        tolerance = max(_MIN_LEAP_SECONDS, _JITTER_MULTIPLE * (max(latencies) - min(latencies)))
        by_stamp, by_arrival = stamp - self.leap - stamps[-1], received - arrivals[-1]
        # A stamp that rises cannot have leapt back: the message is late.
        is_early = received - (stamp - self.leap) < usual - tolerance and by_stamp > 1.5 * period
        is_early &= not abs(stamp - self.leap - other) < abs(stamps[-1] - other)
        is_back = by_stamp < -_MIN_LEAP_SECONDS
        if self.leap and abs(received - stamp - usual) < tolerance:
            self.leap = 0.0
        elif period > 0 and by_arrival >= 0 and (is_early or (is_back and self._backwards)):
            self.leap = stamp - stamps[-1] - period * max(round(by_arrival / period), 1)
        elif is_back:
            self.accept()


class PairedClocks:
    """A leap that both streams make is a clock being set, and needs no undoing.

    Without `backwards`, stamps that go back are left alone, as those of a bag that loops.
    """

    def __init__(self, backwards: bool) -> None:
        self._frames, self._wheels = StampLeaps(backwards), StampLeaps(backwards)
        self._has_wheels = False

    @property
    def leaps(self) -> tuple[float, float]:
        """Of the frames and of the wheels."""
        return self._frames.leap, self._wheels.leap

    def frame(self, stamp: float, received: float) -> float:
        if not self._has_wheels:
            return stamp
        self._frames.corrected(stamp, received, self._wheels.newest)
        self._reconcile()
        return stamp - self._frames.leap

    def wheels(self, stamp: float, received: float) -> float:
        self._has_wheels = True
        self._wheels.corrected(stamp, received, self._frames.newest)
        self._reconcile()
        return stamp - self._wheels.leap

    def _reconcile(self) -> None:
        frames, wheels = self.leaps
        if frames and wheels and abs(frames - wheels) < _MIN_LEAP_SECONDS:
            self._frames.accept()
            self._wheels.accept()
