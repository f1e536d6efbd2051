"""When each problem of a recording was present."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from localization_nodes.health.finding import Finding, merged


class _Episode(NamedTuple):
    since: float
    until: float
    finding: Finding


class History:
    """Add the findings of each check. Times are told in seconds after the first."""

    def __init__(self) -> None:
        self._start, self._last_check = math.inf, -math.inf
        self._episodes: dict[str, list[_Episode]] = {}

    def add(self, now: float, findings: Sequence[Finding]) -> None:
        self._start = min(self._start, now)
        for each in (each for finding in findings for each in finding.apart()):
            episodes = self._episodes.setdefault(each.subject, [])
            continues = episodes and episodes[-1].until == self._last_check
            episodes.append(_Episode(episodes.pop().since if continues else now, now, each))
        self._last_check = now

    def findings(self) -> list[Finding]:
        """Each problem once, as it stood at the end of its longest episode."""
        return merged(self._dated())

    def _dated(self) -> Iterator[Finding]:
        for episodes in self._episodes.values():
            since, until, finding = max(episodes, key=lambda episode: episode.until - episode.since)
            start, end = round(since - self._start), round(until - self._start)
            when = f"from {start} to {end} s" if start < end else f"at {end} s"
            others = f", the longest of {len(episodes)} times" if len(episodes) > 1 else ""
            yield Finding(finding.names, finding.state, f"{finding.detail} (seen {when}{others})")
