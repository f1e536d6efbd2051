"""Every message enters a node through an `Input` and leaves through an `Output`."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks


class _Form(NamedTuple):
    kind: type
    is_reliable: bool = True
    is_latched: bool = False


class Input:
    """A subscription that takes on its publishers' QoS, and their type among `kinds`.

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
        self._form = _Form(kinds[0])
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
        form = self._form_for(usable) if usable else self._form
        if self._subscription is None:
            self.last_arrival = time.monotonic()
        elif form == self._form:
            return
        else:
            self._node.destroy_subscription(self._subscription)
        self._subscribe(form)

    def is_expected(self) -> bool:
        """Whether a message may be on its way; unlike `has_publisher`, this is never stale."""
        return bool(self._node.count_publishers(self.topic))

    def deliver(self, message: Any) -> None:
        self.received += 1
        self.last_arrival = time.monotonic()
        self._callback(message)

    def _form_for(self, publishers: list[Any]) -> _Form:
        offers = [info.qos_profile for info in publishers]
        is_latched = all(qos.durability == DurabilityPolicy.TRANSIENT_LOCAL for qos in offers)
        return _Form(
            self._kinds[min(info.topic_type for info in publishers)],
            all(qos.reliability != ReliabilityPolicy.BEST_EFFORT for qos in offers),
            # Asking for the history once messages have come would only repeat them.
            is_latched and (self._form.is_latched or not self.received),
        )

    def _subscribe(self, form: _Form) -> None:
        qos = QoSProfile(depth=self._queue, durability=_durability(form.is_latched))
        if not form.is_reliable:
            qos.reliability = ReliabilityPolicy.BEST_EFFORT
        # rclpy would warn of a mismatch that the next look at the publishers mends.
        quiet = SubscriptionEventCallbacks(use_default_callbacks=False)
        self._subscription = self._node.create_subscription(
            form.kind, self._name, self.deliver, qos, event_callbacks=quiet
        )
        self._form = form


class Output:
    """A reliable publisher, which serves subscribers of either reliability."""

    def __init__(self, node: Node, kind: type, topic: str, queue: int, latched: bool) -> None:
        qos = QoSProfile(depth=1 if latched else queue, durability=_durability(latched))
        self._publisher = node.create_publisher(kind, topic, qos)

    @property
    def is_wanted(self) -> bool:
        """Ask before building a message that is costly."""
        return bool(self._publisher.get_subscription_count())

    def publish(self, message: Any) -> None:
        """Neither the sender nor a receiver may change `message` afterwards."""
        self._publisher.publish(message)


def camera_info_topic(node: Node, default_image: str, image: str) -> str:
    """The info beside the resolved topic `image`, unless that of the default has been remapped."""
    usual = f"{default_image.rpartition('/')[0]}/camera_info"
    if node.resolve_topic_name(usual) != node.resolve_topic_name(usual, only_expand=True):
        return usual
    plain = image.removesuffix("/compressedDepth").removesuffix("/compressed")
    return f"{plain.rpartition('/')[0]}/camera_info"


def _durability(is_latched: bool) -> DurabilityPolicy:
    return DurabilityPolicy.TRANSIENT_LOCAL if is_latched else DurabilityPolicy.VOLATILE


def _type_name(kind: type) -> str:
    return f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"
