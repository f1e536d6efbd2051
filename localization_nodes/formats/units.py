"""Units as headers spell them, each with its factor to SI. Only letters and digits are compared."""

import math


def _spelt(factor: float, spellings: str) -> dict[str, float]:
    return dict.fromkeys(spellings.split(), factor)


def _per(amounts: dict[str, float], durations: dict[str, float]) -> dict[str, float]:
    forms = ("{}/{}", "{}p{}", "{} per {}", "{} {}^-1")
    return {
        form.format(amount, duration): size / seconds
        for form in forms
        for amount, size in amounts.items()
        for duration, seconds in durations.items()
    }


_SECOND = _spelt(1.0, "s sec secs second seconds")
_HOUR = _spelt(3600.0, "h hr hour")

TIME_UNITS = {
    **_SECOND,
    "utc": 1.0,
    **_spelt(1e-3, "ms msec millis millisecond milliseconds"),
    **_spelt(1e-6, "us µs usec micros microsecond microseconds"),
    **_spelt(1e-9, "ns nsec nanos nanosec nanosecond nanoseconds"),
}
LENGTH_UNITS = {
    **_spelt(1.0, "m meter meters metre metres"),
    "cm": 0.01,
    "mm": 0.001,
    "km": 1000.0,
    **_spelt(0.3048, "ft feet"),
}
ANGLE_UNITS = {
    **_spelt(1.0, "rad radian radians"),
    **_spelt(math.pi / 180, "deg degree degrees"),
}
RATE_UNITS = {
    **_per(ANGLE_UNITS | {"rads": 1.0}, _SECOND),
    "1/s": 1.0,
    "dps": math.pi / 180,
    "rpm": math.tau / 60,
}
SPEED_UNITS = {
    **_per(LENGTH_UNITS, _SECOND | _HOUR),
    "kph": 1 / 3.6,
    "mph": 0.44704,
    **_spelt(1852 / 3600, "kn kt kts knots"),
}
ACCELERATION_UNITS = {**_spelt(1.0, "m/s^2 m/s/s mps2 m/sec^2"), "g": 9.80665}
# Latitude and longitude stay in degrees.
COORDINATE_UNITS = {
    **_spelt(1.0, "deg degree degrees dd wgs84"),
    "degE7": 1e-7,
    "E7": 1e-7,
    **_spelt(180 / math.pi, "rad radians"),
    **_spelt(1.0, "N/S E/W"),
}
