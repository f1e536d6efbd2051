"""A subscription for a topic that some publishers flood with repetitions."""

from collections.abc import Callable
from time import monotonic
from typing import Any

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.node import Node
from rclpy.qos import QoSProfile

_PAUSE_SECONDS = 0.2


class BatchedSubscription(MutuallyExclusiveCallbackGroup):
    """`callback` gets serialized messages, and returns whether they held anything new.

    Each wake of rclpy's executor costs about a millisecond, far more than taking a message. So
    after a batch with nothing new, this group leaves the wait set for a while, and DDS queues.
    """

    def __init__(
        self,
        node: Node,
        kind: type,
        topic: str,
        callback: Callable[[list[bytes]], bool],
        qos: QoSProfile,
    ) -> None:
        super().__init__()
        self._kind, self._callback, self._paused_until = kind, callback, 0.0
        self._subscription = node.create_subscription(
            kind, topic, self._take_all, qos, callback_group=self, raw=True
        )

    def can_execute(self, entity: Any) -> bool:
        return monotonic() >= self._paused_until and super().can_execute(entity)

    def _take_all(self, first: bytes) -> None:
        batch = [first]
        with self._subscription.handle:
            while taken := self._subscription.handle.take_message(self._kind, True):
                batch.append(taken[0])
        if not self._callback(batch):
            self._paused_until = monotonic() + _PAUSE_SECONDS
