"""Messages of one stamp on several topics, joined by message_filters."""

from collections.abc import Iterable
from typing import Any

from message_filters import SimpleFilter, TimeSynchronizer

from localization_nodes.errors import InputError

# More than a subscription's queue of ten, by which one topic can run ahead of another.
_QUEUE_SIZE = 16


class ExactTimeJoin:
    """A `TimeSynchronizer` that counts the sets it gives up, and survives a jump back in time.

    A full synchronizer evicts its earliest stamp, which after such a jump is every new message.
    """

    def __init__(self, topics: Iterable[str]) -> None:
        self._topics = list(topics)
        self._incomplete: set[tuple[int, int]] = set()
        self._start_afresh()

    def add(self, topic: str, message: Any) -> tuple[dict[str, Any] | None, int]:
        """The set that `message` completes, if any, and the number of sets given up."""
        stamp, given_up = (message.header.stamp.sec, message.header.stamp.nanosec), 0
        if stamp[0] < 0:  # The synchronizer would raise while it holds its lock.
            raise InputError("the stamp is negative")
        if stamp < self._newest.get(topic, stamp):
            given_up = len(self._incomplete)
            self._start_afresh()
        self._newest[topic] = stamp
        self._incomplete.add(stamp)
        self._filters[topic].signalMessage(message)
        waiting = sorted(self._incomplete)
        if not self._complete:
            self._incomplete = set(waiting[-_QUEUE_SIZE:])
            return None, given_up + len(waiting[:-_QUEUE_SIZE])
        self._incomplete = {later for later in waiting if later > stamp}
        parts = dict(zip(self._topics, self._complete.pop(), strict=True))
        return parts, given_up + waiting.index(stamp)

    def _start_afresh(self) -> None:
        self._filters = {topic: SimpleFilter() for topic in self._topics}
        self._newest: dict[str, tuple[int, int]] = {}
        self._incomplete = set()
        # Sets are only collected here, since a callback that raised would leave the lock held.
        self._complete: list[tuple[Any, ...]] = []
        synchronizer = TimeSynchronizer(list(self._filters.values()), _QUEUE_SIZE)
        synchronizer.registerCallback(lambda *messages: self._complete.append(messages))
