"""Every message enters a node through an `Input` and leaves through an `Output`."""

import time
from collections.abc import Callable, Sequence
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks


class Input:
    """A subscription that takes on its publishers' reliability, and their type among `kinds`.

    Always asking for best effort would match every publisher too, but loses large images that a
    reliable publisher would have sent again.
    """

    def __init__(
        self,
        node: Node,
        kinds: Sequence[type],
        topic: str,
        callback: Callable[[Any], None],
        queue: int,
        is_required: bool,
    ) -> None:
        self._node, self._callback, self._queue, self._name = node, callback, queue, topic
        self._kinds = {_type_name(kind): kind for kind in kinds}
        self._subscription: Any = None
        self._form = (kinds[0], True)
        self.topic: str = node.resolve_topic_name(topic)
        self.is_required = is_required
        self.has_publisher = False
        self.wrong_types: list[str] = []
        self.received = 0
        self.last_arrival = time.monotonic()

    def match_publishers(self) -> None:
        """Subscribe, or subscribe anew if the publishers have changed their ways."""
        everyone = self._node.get_publishers_info_by_topic(self._name)
        usable = [info for info in everyone if info.topic_type in self._kinds]
        self.has_publisher = bool(usable)
        self.wrong_types = sorted({info.topic_type for info in everyone} - set(self._kinds))
        form = self._form
        if usable:
            offered = {info.qos_profile.reliability for info in usable}
            kind = self._kinds[min(info.topic_type for info in usable)]
            form = (kind, ReliabilityPolicy.BEST_EFFORT not in offered)
        if self._subscription is None:
            self.last_arrival = time.monotonic()
        elif form == self._form:
            return
        else:
            self._node.destroy_subscription(self._subscription)
        self._subscribe(*form)
        self._form = form

    def deliver(self, message: Any) -> None:
        self.received += 1
        self.last_arrival = time.monotonic()
        self._callback(message)

    def _subscribe(self, kind: type, is_reliable: bool) -> None:
        reliability = ReliabilityPolicy.RELIABLE if is_reliable else ReliabilityPolicy.BEST_EFFORT
        self._subscription = self._node.create_subscription(
            kind,
            self._name,
            self.deliver,
            QoSProfile(depth=self._queue, reliability=reliability),
            # rclpy would warn of a mismatch that the next look at the publishers mends.
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
        )


class Output:
    """A reliable publisher, which serves subscribers of either reliability."""

    def __init__(self, node: Node, kind: type, topic: str, queue: int, latched: bool) -> None:
        durability = DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
        qos = QoSProfile(depth=1 if latched else queue, durability=durability)
        self._publisher = node.create_publisher(kind, topic, qos)

    @property
    def is_wanted(self) -> bool:
        """Ask before building a message that is costly."""
        return bool(self._publisher.get_subscription_count())

    def publish(self, message: Any) -> None:
        """Neither the sender nor a receiver may change `message` afterwards."""
        self._publisher.publish(message)


def _type_name(kind: type) -> str:
    return f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"
