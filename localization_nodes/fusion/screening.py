"""Keeps what cannot be a measurement from the filter, and makes fixes local."""

import logging
import math
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from localization_nodes.fusion import measurements as kinds
from localization_nodes.fusion.measurements import Fix, LocalFix, Measurement
from localization_nodes.geometry.geodesy import Datum

_log = logging.getLogger(__name__)
_FASTEST, _FASTEST_TURN, _FARTHEST = 150.0, 30.0, 1e6
_FAR_FIXES = 5  # In a row, before a datum that the first fix chose is given up.
NOTHING_USABLE = "it never has a fix or a finite value; check its antenna, sky and driver"
_ADVICE = {
    "invalid": "dropping readings that are not finite or not possible",
    "far": "dropping fixes that lie hundreds of kilometres from the datum",
    "late": "dropping readings older than fusion.late_window; check the sensor's clock",
    "early": "dropping readings stamped in the future; check the sensor's clock",
}


class Screen:
    def __init__(
        self, datum: Sequence[float] = (), muted: Sequence[str] = (), logs: bool = True
    ) -> None:
        self.datum = Datum(*datum) if datum else None
        self.muted, self._logs = muted, logs
        self.dropped: dict[str, Counter[str]] = defaultdict(Counter)
        self._is_datum_given = bool(datum)
        self._far_fixes = self._near_fixes = 0

    def passed(self, reading: Measurement) -> Measurement | None:
        if self.muted and is_muted(reading.sensor, self.muted):
            self.drop(reading, "muted")
        elif not (abs(reading.stamp) < 1e11 and is_possible(reading)):
            self.drop(reading, "invalid")
        else:
            return self._local(reading) if isinstance(reading, Fix) else reading
        return None

    def drop(self, reading: Measurement, cause: str) -> None:
        causes = self.dropped[reading.sensor]
        is_outage = isinstance(reading, Fix) and math.isnan(reading.latitude)
        if not causes[cause] and cause in _ADVICE and self._logs and not is_outage:
            _log.warning("%s: %s", reading.sensor, _ADVICE[cause])
        causes[cause] += 1

    def _local(self, fix: Fix) -> LocalFix | None:
        altitude = fix.altitude if fix.altitude is not None and abs(fix.altitude) < 1e5 else None
        if self.datum is None or (self._far_fixes >= _FAR_FIXES and not self._is_datum_given):
            self.datum = Datum(fix.latitude, fix.longitude, altitude or 0.0)
            self._near_fixes = 0
        east, north = map(float, self.datum.to_local(fix.latitude, fix.longitude))
        is_proven = self._is_datum_given or self._near_fixes > 2 * _FAR_FIXES
        if not math.hypot(east, north) < (_FARTHEST if is_proven else _FARTHEST / 10):
            self._far_fixes += 1
            self.drop(fix, "far")
            return None
        self._far_fixes, self._near_fixes = 0, self._near_fixes + 1
        up = None if altitude is None else altitude - self.datum.altitude
        return LocalFix(
            fix.stamp, east, north, up, fix.sigma, fix.lever_arm, fix.sensor, gate=fix.gate
        )


def is_muted(sensor: str, muted: Sequence[str]) -> bool:
    """A topic's name also mutes its parts, such as `imu/data:heading`."""
    names = {name.strip("/") for name in muted}
    return sensor in names or sensor.partition(":")[0] in names


def is_possible(reading: Measurement) -> bool:
    """Comparisons fail for NaN, so each of these also asks for a finite number."""
    match reading:
        case kinds.Wheels():
            speed = abs(reading.speed or 0.0) + abs(reading.lateral_speed + reading.vertical_speed)
            return speed < _FASTEST and abs(reading.yaw_rate or 0.0) < _FASTEST_TURN
        case kinds.Gyro():
            others = sum(map(abs, (*(reading.tilt_rates or ()), *(reading.force or ()))))
            return abs(reading.yaw_rate) < _FASTEST_TURN and others < 1000.0
        case kinds.Tilt():
            return abs(reading.roll or 0.0) + abs(reading.pitch or 0.0) < math.tau
        case kinds.Heading():
            return abs(reading.yaw) < _FARTHEST
        case kinds.GroundVelocity():
            return math.hypot(reading.east, reading.north) < _FASTEST
        case kinds.Fix():
            is_null = abs(reading.latitude) + abs(reading.longitude) < 1e-9
            return abs(reading.latitude) <= 90 and abs(reading.longitude) <= 360 and not is_null
        case kinds.LocalFix():
            return abs(reading.east) + abs(reading.north) + abs(reading.up or 0.0) < _FARTHEST
        case kinds.Motion():
            reach = _FASTEST * (reading.stamp - reading.start) + 1e-9
            pose = reading.motion.mean
        case _:
            reach, pose = _FARTHEST, reading.pose.mean
    return bool(pose.distance < reach and np.isfinite(pose.rotation).all())
