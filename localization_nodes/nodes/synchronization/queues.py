"""Bringing together the messages of one instant. Nothing here knows ROS."""

import time
from collections import deque
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from localization_nodes.health.synchrony import MAX_LAG

Item = TypeVar("Item")

# Frees the last frames of a bag, which no later stamp ever follows.
PATIENCE = 2.0
_MAX_HELD = 32


class Join:
    """Sets of named parts with equal stamps.

    Sets are given up in order of arrival, not of stamps, so a bag may loop.
    """

    def __init__(self, is_complete: Callable[[dict[str, Any]], bool]) -> None:
        self._is_complete = is_complete
        self._sets: dict[Hashable, dict[str, Any]] = {}

    def add(self, stamp: Hashable, name: str, part: Any) -> tuple[dict[str, Any] | None, int]:
        """The set that `part` completes, if any, and the number of sets given up."""
        parts = self._sets.setdefault(stamp, {})
        parts[name] = part
        stamps, is_complete = list(self._sets), self._is_complete(parts)
        stale = stamps[: stamps.index(stamp)] if is_complete else stamps[:-_MAX_HELD]
        for old in stale:
            del self._sets[old]
        return self._sets.pop(stamp) if is_complete else None, len(stale)


@dataclass
class Awaited:
    """Something that frames wait for while it `is_expected`, until it `has_reached` their stamp."""

    is_expected: Callable[[], bool]
    has_reached: Callable[[float], bool]
    is_overdue: bool = False

    def is_pending(self, stamp: float) -> bool:
        self.is_overdue = self.is_overdue and not self.has_reached(stamp - MAX_LAG)
        return not self.is_overdue and not self.has_reached(stamp) and self.is_expected()


class SyncQueue(Generic[Item]):
    """Frames wait here for what a recording would have had ready, so that both give one result.

    A stream that kept a frame waiting in vain is not waited for again until it has caught up.
    """

    def __init__(self, *awaited: Awaited, clock: Callable[[], float] = time.monotonic) -> None:
        self.awaited, self._clock = list(awaited), clock
        self._held: deque[tuple[float, float, Item]] = deque()

    def add(self, stamp: float, item: Item) -> None:
        self._held.append((stamp, self._clock(), item))

    def release(self) -> list[tuple[float, Item]]:
        """The (stamp, item) that need wait no longer, oldest first."""
        released = []
        while self._held:
            stamp, arrival, item = self._held[0]
            pending = [awaited for awaited in self.awaited if awaited.is_pending(stamp)]
            is_late = abs(self._held[-1][0] - stamp) > MAX_LAG or len(self._held) > _MAX_HELD
            if pending and not is_late and self._clock() - arrival < PATIENCE:
                break
            for awaited in pending:
                awaited.is_overdue = True
            self._held.popleft()
            released.append((stamp, item))
        return released
