"""A topic that goes with the frames when its node runs, but that they can do without."""

from collections.abc import Callable
from typing import Any

from localization_nodes.nodes.runtime.stage_node import StageNode
from localization_nodes.nodes.synchronization.queues import Awaited
from localization_nodes.recordings.messages import stamp_of

_MAX_CACHED_MESSAGES = 64


class OptionalInput:
    """Unlike a part of a frame, a message that its node drops need not cost the frame."""

    def __init__(
        self, node: StageNode, kind: type, topic: str, on_arrival: Callable[[], None]
    ) -> None:
        self._on_arrival, self._newest = on_arrival, float("-inf")
        self._messages: dict[float, Any] = {}
        source = node.input(kind, topic, self._add)
        self.awaited = Awaited(source.is_expected, lambda stamp: self._newest >= stamp)

    def at(self, stamp: float) -> Any:
        """The message with this stamp, or None. Any thread may ask."""
        return self._messages.get(stamp)

    def has_skipped(self, stamp: float) -> bool:
        return self._newest > stamp and stamp not in self._messages

    def _add(self, message: Any) -> None:
        self._newest = stamp_of(message)
        self._messages[self._newest] = message
        if len(self._messages) > _MAX_CACHED_MESSAGES:
            del self._messages[next(iter(self._messages))]
        self._on_arrival()
