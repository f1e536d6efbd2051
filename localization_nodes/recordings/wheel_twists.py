"""The twist of an odometry message, checked against the pose that comes with it."""

import cmath
import math

Twist = tuple[complex, float]  # Forward and leftward speed, and the turn rate.

_LONGEST_INTERVAL = 5.0
_MEMORY_SECONDS = 60.0
_HARDEST_BRAKING = 15.0  # m/s^2
_IN_ODOM_FRAME = (
    "its twist is in the odom frame and not in the base's; turning it by its pose. "
    "Publish the twist in child_frame_id"
)


class WheelTwists:
    """Each step of the pose is explained by the twist as sampled, as a mean since the last
    message, or as given in the odom frame. Whichever has fitted far best is believed.
    """

    def __init__(self) -> None:
        self.remark = ""
        self.delay: float | None = None
        """Half the interval, if twists are means."""
        self._last: tuple[float, complex, float, Twist] | None = None
        self._has_twist = False
        self._sampled = self._mean = self._in_odom = self._in_base = 0.0  # Summed squared errors.
        self._interval, self._step_speed = 0.0, 0j

    def twist(self, stamp: float, place: complex, yaw: float | None, given: Twist) -> Twist | None:
        """From the pose alone if the twist stays zero; None where that pose has jumped."""
        self._has_twist |= any(given)
        if yaw is None:
            return given
        last, facing = self._last, cmath.exp(1j * yaw)
        if last is None or not last[0] - _LONGEST_INTERVAL <= stamp <= last[0]:
            self._last = stamp, place, yaw, given
        if last is not None and 0 < (seconds := stamp - last[0]) < _LONGEST_INTERVAL:
            turn = math.remainder(yaw - last[2], math.tau)
            arc = turn / 2 / math.sin(turn / 2) if turn else 1.0
            speed = (place - last[1]) / facing * cmath.exp(0.5j * turn) * arc / seconds
            limit = 1.0 + _HARDEST_BRAKING * seconds
            is_smooth = abs(speed - self._step_speed) < limit > abs(turn / seconds - given[1]) / 4
            self._step_speed = speed
            self._interval += (seconds - self._interval) * (0.1 if self._interval else 1.0)
            if not self._has_twist:
                self.delay = self._interval / 2
                return (speed, turn / seconds) if is_smooth else None
            if is_smooth:
                self._compare((speed, turn / seconds), given, last[3], facing, seconds)
        elif last is not None and not self._has_twist:
            return None
        return (given[0] / facing, given[1]) if self.remark else given

    def _compare(
        self, step: Twist, now: Twist, then: Twist, facing: complex, seconds: float
    ) -> None:
        kept = math.exp(-seconds / _MEMORY_SECONDS)
        self._in_base = kept * self._in_base + seconds * abs(now[0] - step[0]) ** 2
        self._in_odom = kept * self._in_odom + seconds * abs(now[0] / facing - step[0]) ** 2
        if self._in_base > 0.01 + 10 * self._in_odom:
            self.remark = _IN_ODOM_FRAME
        speeds = abs(now[0]), (abs(now[0]) + abs(then[0])) / 2
        mean, sampled = (
            (speed - abs(step[0])) ** 2 + (turn - step[1]) ** 2
            for speed, turn in zip(speeds, (now[1], (now[1] + then[1]) / 2), strict=True)
        )
        self._mean, self._sampled = kept * self._mean + mean, kept * self._sampled + sampled
        if self._sampled > 1e-3 + 10 * self._mean:
            self.delay = self._interval / 2
