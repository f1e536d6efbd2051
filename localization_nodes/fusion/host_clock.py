"""Puts a sensor that stamps by a clock of its own on the host's, by when its readings arrive."""

import math
from collections import deque
from dataclasses import replace

from localization_nodes.fusion.measurements import Gyro, MapPose, Measurement, Motion, Wheels

RESTAMPED = "placing it by its arrival times"

_TOLERANCE = 0.5  # Seconds within which two clocks count as one.
_JITTER = 0.3  # Of the delay of a steady stream.
_WINDOW_SECONDS, _LEAST_SAMPLES = 1.5, 3


class _Stream:
    """Recent arrivals, each with its skew: the stamp less the arrival."""

    def __init__(self, rank: int) -> None:
        self.rank, self.shift, self.skew, self.is_steady = rank, 0.0, 0.0, False
        self.samples: deque[tuple[float, float]] = deque(maxlen=32)

    def note(self, arrival: float, skew: float) -> bool:
        """Whether the sample was taken; a fast stream is thinned."""
        samples = self.samples
        if samples and 0 <= arrival - samples[-1][0] < 0.1 and abs(skew - self.skew) < _JITTER:
            return False
        samples.append((arrival, skew))
        while len(samples) > _LEAST_SAMPLES and samples[1][0] < arrival - _WINDOW_SECONDS:
            samples.popleft()
        skews = [each for _, each in samples]
        self.skew = max(skews)  # Of the reading that was delayed least.
        is_long = len(samples) >= _LEAST_SAMPLES and arrival - samples[0][0] >= _WINDOW_SECONDS
        self.is_steady = is_long and self.skew - min(skews) < _JITTER
        return True


class HostClock:
    """The reference is a sensor that agrees with the host, else the wheels, else the IMU.

    Poses are left alone, since computing them may take any time.
    """

    def __init__(self, late_window: float) -> None:
        self._late_window = max(late_window, _TOLERANCE)
        self._streams: dict[str, _Stream] = {}
        self._held: set[str] = set()
        self.warnings: dict[str, str] = {}

    def restamped(self, reading: Measurement, arrival: float | None) -> Measurement | None:
        """None for a reading from the future, while its clock is still being measured."""
        name = reading.sensor
        if arrival is None or isinstance(reading, Motion | MapPose):
            return reading
        if name not in self._streams:
            self._streams[name] = _Stream({Wheels: 0, Gyro: 1}.get(type(reading), 2))
        stream = self._streams[name]
        if stream.note(arrival, reading.stamp - arrival):
            self._compare(name, stream, arrival)
        if name in self._held:
            return None
        return replace(reading, stamp=reading.stamp - stream.shift) if stream.shift else reading

    def _compare(self, name: str, stream: _Stream, now: float) -> None:
        live = (s for s in self._streams.values() if s.samples[-1][0] > now - 5.0)
        reference = min(live, key=lambda s: (abs(s.skew) > _TOLERANCE, s.rank))
        lead = stream.skew - reference.skew + reference.shift
        is_sure = reference.is_steady or abs(reference.skew) <= _TOLERANCE
        if stream is not reference and is_sure and stream.is_steady:
            wanted = 0.0 if -self._late_window < lead < _TOLERANCE else lead
            if abs(wanted - stream.shift) > (0.1 if wanted else 0.0):
                stream.shift = wanted
                self.warnings.setdefault(
                    name,
                    f"its stamps are {abs(lead):.1f} s {'ahead of' if lead > 0 else 'behind'} the "
                    f"host's clock, as if in satellite time; {RESTAMPED}. Synchronize the clocks",
                )
        ahead = stream.samples[-1][1] - stream.shift - (reference.skew - reference.shift)
        is_first = stream is reference and len(stream.samples) < _LEAST_SAMPLES and stream.rank > 1
        if is_first and len(self._streams) == 1:
            ahead, is_sure = stream.skew if stream.skew < 86_400 else -math.inf, True
        (self._held.add if is_sure and ahead > self._late_window else self._held.discard)(name)
