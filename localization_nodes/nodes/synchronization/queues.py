"""Frames that wait for optional inputs. Nothing here knows ROS."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from localization_nodes.health.synchrony import MAX_LAG

Item = TypeVar("Item")

# Releases the last frames of a bag, which no later stamp ever follows.
MAX_WAIT_SECONDS = 2.0
_MAX_QUEUED_FRAMES = 32


@dataclass
class Awaited:
    """Something that frames wait for while it `is_expected`, until it `has_reached` their stamp.

    If it `is_required`, they wait however long it takes, and the oldest are dropped meanwhile.
    """

    is_expected: Callable[[], bool]
    has_reached: Callable[[float], bool]
    is_required: bool = False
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
        self._frames: deque[tuple[float, float, Item]] = deque()
        self.dropped = 0

    def add(self, stamp: float, item: Item) -> None:
        self._frames.append((stamp, self._clock(), item))

    def release(self) -> list[tuple[float, Item]]:
        """The (stamp, item) that need wait no longer, oldest first."""
        released = []
        while self._frames:
            stamp, arrival, item = self._frames[0]
            pending = [awaited for awaited in self.awaited if awaited.is_pending(stamp)]
            if any(awaited.is_required for awaited in pending):
                if len(self._frames) <= _MAX_QUEUED_FRAMES:
                    break
                self._frames.popleft()
                self.dropped += 1
                continue
            is_late = (
                abs(self._frames[-1][0] - stamp) > MAX_LAG or len(self._frames) > _MAX_QUEUED_FRAMES
            )
            if pending and not is_late and self._clock() - arrival < MAX_WAIT_SECONDS:
                break
            for awaited in pending:
                awaited.is_overdue = True
            self._frames.popleft()
            released.append((stamp, item))
        return released
