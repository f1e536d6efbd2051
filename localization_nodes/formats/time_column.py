"""Seconds from a whole column of times, whose unit may show only in their size and their steps."""

import logging
from pathlib import Path

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.formats.cells import TimeForm

_log = logging.getLogger(__name__)

# The usual and the longest credible seconds between rows. Keyframes and fixes can be sparse;
# wheels and gyros that slow would be useless.
FRAME_PERIODS = 0.1, 99.0
FIX_PERIODS = 0.3, 99.0
WHEEL_PERIODS = 0.05, 9.0
IMU_PERIODS = 0.02, 9.0

_DAY = 86_400.0
# No time in seconds reaches these sizes, so they mark Unix nano-, micro- and milliseconds.
_EPOCH_SIZES = ((1e17, 1e9), (1e14, 1e6), (1e11, 1e3))
_UNIX_SECONDS = 6e8, 4e9  # 1989 to 2096.
_SERIAL_DAY_OF_1970, _SERIAL_DAYS = 25_569, (36_526, 73_051)  # The latter are 2000 and 2100.
_MAX_SERIAL_STEP = 10 / _DAY  # As seconds, that would be over 8 kHz.
_MAX_USUAL_PERIOD = 9.0  # Of a counter's rows. Beyond it, milliseconds are as likely as seconds.
_MAX_UNIX_PERIOD = 900.0  # Trackers log this rarely; 1000 would be a counter's 1 Hz or 1 kHz.
_MIN_STEPS = 10  # Fewer rows are no evidence of a counter.
_MAX_PLAUSIBLE_STEP = 10_000.0  # Seconds, even for those.
_MAX_RATE_FACTOR = 200  # Over the usual rate: 670 Hz of fixes, 2 kHz of poses.
_CURE = "name the column 'time [s]', 'time [ms]', 'time [us]' or 'time [ns]'"
_UNIT_NAMES = {1e3: "milliseconds", 1e6: "microseconds", 1e9: "nanoseconds"}
_LEAST_PACKED_CLOCK = 10_000  # 01:00:00. Below it, hhmmss cannot be told from seconds with a gap.


def to_seconds(
    path: Path, times: Array, forms: set[TimeForm], usual_period: float, max_period: float
) -> Array:
    """`times` are in the file's order, and `forms` says how its cells were written."""
    if forms == {TimeForm.BARE}:
        return _inferred(path, times, usual_period, max_period)
    if TimeForm.TIME_OF_DAY in forms:
        return _across_midnight(times)
    return _rate_checked(path, _scaled(times, _ticks_by_size(times)), usual_period)


def _rate_checked(path: Path, seconds: Array, usual_period: float) -> Array:
    if 0 < (step := _median_step(seconds)) < usual_period / _MAX_RATE_FACTOR:
        _log.warning("%s: its rows are only %.2g s apart; is the unit of time right?", path, step)
    return seconds


def _median_step(times: Array) -> float:
    steps = np.diff(np.unique(times))
    return float(np.median(steps)) if len(steps) else 0.0


def _scaled(ticks: Array, per_second: float) -> Array:
    """Rounded once, so that 1700000000300000000 ns is 1700000000.3 s."""
    if per_second == 1e9 and np.abs(ticks).max() > 2**53:
        return np.round(ticks / 1e3) / 1e6
    return ticks if per_second == 1 else ticks / per_second


def _ticks_by_size(times: Array) -> float:
    """Ticks per second, if these are Unix times."""
    size = abs(float(np.median(times)))
    return next((ticks for least, ticks in _EPOCH_SIZES if size >= least), 1.0)


def _across_midnight(seconds: Array) -> Array:
    """Times of day, in the file's order, as seconds since the first midnight."""
    return seconds + _DAY * np.cumsum(np.diff(seconds, prepend=seconds[0]) < -_DAY / 2)


def _inferred(path: Path, times: Array, usual_period: float, max_period: float) -> Array:
    """Seconds or Unix time, unless the rows would then be over `max_period` seconds apart.

    Then they count in the unit that brings them nearest to `usual_period`, and a warning says so.
    """
    for ticks, form in ((1, "hhmmss"), (100, "hhmmsscc"), (1000, "hhmmssmmm")):
        if (seconds := _from_packed_clock(path, times, ticks)) is not None:
            _log.warning(
                "%s: times like %.12g are read as %s, and count from midnight; if they are "
                "seconds, name the column 'time [s]'",
                *(path, times[0], form),
            )
            return seconds
    per_second, step = _ticks_by_size(times), _median_step(times)
    if _SERIAL_DAYS[0] < np.median(times) < _SERIAL_DAYS[1] and 0 < step < _MAX_SERIAL_STEP:
        _log.warning(
            "%s: times like %.12g are read as a spreadsheet's days since 1900; if wrongly, %s",
            *(path, times[0], _CURE),
        )
        return np.round((times - _SERIAL_DAY_OF_1970) * _DAY, 3)
    is_unix = _UNIX_SECONDS[0] < np.median(times) / per_second < _UNIX_SECONDS[1]
    is_counter = per_second > 1 or not (times % 1).any()
    period, limit = step / per_second, _MAX_UNIX_PERIOD if is_unix else max_period
    doubt = min(limit / 4, _MAX_USUAL_PERIOD)
    if len(times) <= _MIN_STEPS:
        limit, doubt = _MAX_PLAUSIBLE_STEP, _MAX_PLAUSIBLE_STEP / 4
    if period > (limit if is_counter else _MAX_PLAUSIBLE_STEP):
        per_second = min(_UNIT_NAMES, key=lambda ticks: abs(np.log(step / ticks / usual_period)))
        _log.warning(
            "%s: the times rise by %g a row, so they are read as %s (%.3g Hz); if wrongly, %s",
            *(path, step, _UNIT_NAMES[per_second], per_second / step, _CURE),
        )
    elif not is_unix and period > (doubt if is_counter else limit):
        _log.warning(
            "%s: the rows seem to be %g s apart; to state the unit, %s", path, period, _CURE
        )
    return _rate_checked(path, _scaled(times, per_second), usual_period)


def _from_packed_clock(path: Path, times: Array, ticks: int) -> Array | None:
    """123825.3 for 12:38:25.3 shows itself by leaping from second 59 to 100, at every minute."""
    if not _LEAST_PACKED_CLOCK * ticks <= times.max() < 240_000 * ticks or times.min() < 0:
        return None
    minutes, rest = np.divmod(times, 100 * ticks)
    if rest.max() >= 60 * ticks or (minutes % 100).max() >= 60:
        return None
    seconds = _across_midnight(
        np.round(minutes // 100 * 3600 + minutes % 100 * 60 + rest / ticks, 6)
    )
    steps = np.abs(np.diff(seconds))
    leaps = steps[np.diff(minutes) != 0]
    # With rows 20 s apart or more, plain seconds could miss 60 to 99 by chance.
    is_steady = len(leaps) and np.median(leaps) <= 2 * np.median(steps[steps > 0]) < 40
    if is_steady and ticks == len(leaps) == 1 and not (times % 1).any():
        _log.warning("%s: the times skip 40 s once; if they are hhmmss, write them hh:mm:ss", path)
        return None
    return seconds if is_steady else None
