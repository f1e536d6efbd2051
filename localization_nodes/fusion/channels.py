"""What a sensor's own readings give away: a channel that has frozen, and an IMU's axes and unit."""

import math
from dataclasses import replace

from localization_nodes.fusion.measurements import Gyro, Triple
from localization_nodes.fusion.models import GRAVITY

_FROZEN_SECONDS, _FROZEN_SAMPLES = 1.0, 5


class Repetition:
    """A channel is frozen if it repeats itself exactly, though it used to jitter."""

    def __init__(self) -> None:
        self.value: object = None
        self.has_varied = False
        self.since = self._last = -math.inf
        self._count, self._step, self._jitter = 0, 0.0, 0.0

    def is_frozen(self, stamp: float, value: float) -> bool:
        if stamp > self._last:
            self._last, self._count = stamp, self._count + 1
            if value != self.value:
                step = value - self.value if isinstance(self.value, float | int) else 0.0
                # Coarse ticks repeat too, so each repeat counts against the jitter.
                self._jitter += 0.1 * (step * self._step < 0) - 0.1 * self._jitter
                self._jitter *= 0.7 ** min(self._count - 1, 20)
                self.has_varied |= bool(step)
                self.value, self.since, self._count, self._step = value, stamp, 0, step
        is_long = self._count >= _FROZEN_SAMPLES and stamp - self.since >= _FROZEN_SECONDS
        return value == self.value and is_long and self._jitter > 0.3


class ImuAxes:
    """Takes "up" and the unit from the first force that could be gravity.

    The force is passed on only while it carries gravity and all six axes are alive. Many drivers
    and simulators fill in less, which is no mistake.
    """

    def __init__(self) -> None:
        self.warning = ""
        self._up: tuple[int, float] | None = None  # The axis, and its sign.
        self._unit, self._size = 1.0, 0.0
        self._forces, self._rolls = Repetition(), Repetition()

    def upright(self, reading: Gyro) -> Gyro:
        force = reading.force
        if force is None:
            return reading
        size = math.hypot(*force)
        self._size += (size - self._size) * (0.05 if self._size else 1.0)
        if self._up is None and reading.tilt_rates:
            self._decide(force, size)
        rates = *(reading.tilt_rates or (0.0, 0.0)), reading.yaw_rate
        is_frozen = self._forces.is_frozen(reading.stamp, sum(force))
        self._rolls.is_frozen(reading.stamp, rates[0] + rates[1])
        is_alive = self._forces.has_varied and self._rolls.has_varied and not is_frozen
        is_usable = is_alive and 0.6 < self._size * self._unit / GRAVITY < 1.6
        if is_usable and self._up == (2, 1.0) and self._unit == 1.0:
            return reading
        roll, pitch, yaw = self._turned(rates)
        x, y, z = (self._unit * each for each in self._turned(force))
        mended = (x, y, z) if is_usable and self._up and self._up[0] == 2 else None
        return replace(reading, yaw_rate=yaw, tilt_rates=(roll, pitch), force=mended)

    def _decide(self, force: Triple, size: float) -> None:
        # Later on, a size of 1 is more likely an acceleration from which gravity was removed.
        is_in_g = abs(size - 1.0) < 0.15 and self._forces.value is None
        if not (is_in_g or abs(size / GRAVITY - 1.0) < 0.25):
            return
        axis = max(range(3), key=lambda i: abs(force[i]) * (2 if i == 2 else 1))
        self._up = axis, math.copysign(1.0, force[axis])
        notes = []
        if is_in_g:
            self._unit = GRAVITY
            notes.append("its acceleration is in g, not m/s^2; converting it")
        if self._up != (2, 1.0):
            way = f"{'xyz'[axis]} axis points {'up' if self._up[1] > 0 else 'down'}"
            notes.append(f"by gravity its {way}; turning it upright. Mend TF or fusion.imu_mount")
        self.warning = "; ".join(notes)

    def _turned(self, vector: Triple) -> Triple:
        (x, y, z), (axis, sign) = vector, self._up or (2, 1.0)
        return ((-sign * z, y, sign * x), (x, -sign * z, sign * y), (x, sign * y, sign * z))[axis]
