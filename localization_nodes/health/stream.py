"""The timing of one topic."""

from collections import deque
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from localization_nodes.depth.timeline import TIME_JUMP
from localization_nodes.health.finding import Finding, duration

MAX_TRANSPORT_DELAY = 30.0
"""No link delays a message by so many seconds."""

_WINDOW_SECONDS, _WINDOW_MESSAGES, _MIN_MESSAGES = 5.0, 200, 4
_STARTUP_TIMEOUT, _MIN_TIMEOUT, _TIMEOUT_PERIODS = 5.0, 2.0, 5
_MAX_AGE, _MAX_LEAD = 1.0, 0.5


class Arrival(NamedTuple):
    """Arrival times by the monotonic clock, and by the one that stamps should use."""

    monotonic: float
    received: float
    stamp: float


class Stream:
    """A topic on which messages should keep coming. `cure` is what to do when they do not."""

    def __init__(self, name: str, cure: str) -> None:
        self.name, self._cure = name, cure
        self._arrivals: deque[Arrival] = deque(maxlen=_WINDOW_MESSAGES)
        self._awaited_since: float | None = None

    def note(self, arrival: Arrival) -> None:
        self._arrivals.append(arrival)

    def recent(self, now: float) -> list[Arrival]:
        """Empty if there are too few to judge by."""
        arrivals = [each for each in self._arrivals if each.monotonic > now - _WINDOW_SECONDS]
        return arrivals if len(arrivals) >= _MIN_MESSAGES else []

    def silence(self, now: float, is_expected: bool) -> Finding | None:
        """A stream that has once flowed is expected from then on."""
        if not self._arrivals:
            if self._awaited_since is None or not is_expected:
                self._awaited_since = now
            last, allowed = self._awaited_since, _STARTUP_TIMEOUT
        else:
            last, allowed = self._arrivals[-1].monotonic, self._timeout()
        if now - last < allowed:
            return None
        detail = f"nothing has come for {duration(round(now - last))}; {self._cure}"
        return Finding((self.name,), "silent", detail)

    def timing(self, now: float) -> Finding | None:
        arrivals = self.recent(now)
        problem = (_order_problem(arrivals) or _age_problem(arrivals)) if arrivals else None
        return Finding((self.name,), *problem) if problem else None

    def _timeout(self) -> float:
        times = [each.monotonic for each in self._arrivals]
        if len(times) < _MIN_MESSAGES:
            return _STARTUP_TIMEOUT
        period = median(later - earlier for earlier, later in pairwise(times))
        return max(_MIN_TIMEOUT, _TIMEOUT_PERIODS * period)


def _order_problem(arrivals: list[Arrival]) -> tuple[str, str] | None:
    stamps = [each.stamp for each in arrivals]
    if len(set(stamps)) == 1 and arrivals[-1].monotonic - arrivals[0].monotonic > _MAX_AGE:
        return "stale", "the same stamp comes again and again; restart the driver"
    jumps = sum(b < a - TIME_JUMP for a, b in pairwise(stamps))
    if jumps > 2:
        return "on two clocks", "the stamps leap back and forth; stop one of two publishers"
    if jumps:
        return "back in time", "a bag has looped, or a clock was set; set clocks before starting"
    return None


def _age_problem(arrivals: list[Arrival]) -> tuple[str, str] | None:
    if not arrivals[-1].received:
        return "on another clock", (
            "use_sim_time is set, but nothing comes on /clock; play the bag with --clock, or "
            "unset use_sim_time"
        )
    age = median(each.received - each.stamp for each in arrivals)
    if age > MAX_TRANSPORT_DELAY or age < -_MAX_LEAD:
        return "on another clock", (
            f"the stamps are {duration(age)} {'behind' if age > 0 else 'ahead of'} the time of "
            "arrival; with a bag or a simulator use /clock and set use_sim_time everywhere, else "
            "synchronize the hosts (chrony) and have the driver stamp by its host's clock"
        )
    if age > _MAX_AGE:
        return "stale", (
            f"messages are {duration(age)} old on arrival; lower the rate or resolution, compress "
            "images that cross a network, or synchronize the hosts' clocks (chrony)"
        )
    return None
