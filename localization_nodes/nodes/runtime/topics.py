"""Every message enters a node through an `Input` and leaves through an `Output`.

Within one process, messages are passed by reference. DDS then serves only other processes.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from localization_nodes.nodes.messages.arrays import SharedImage

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks


class _TopicProfile(NamedTuple):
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
        self._node, self._callback, self._queue, self.name = node, callback, queue, topic
        self._kinds = {_type_name(kind): kind for kind in kinds}
        self._subscription: Any = None
        self._profile = _TopicProfile(kinds[0])
        self.topic: str = node.resolve_topic_name(topic)
        self.is_required = is_required
        self.has_publisher = False
        self.wrong_types: list[str] = []
        self.received = 0
        self._local_publishers: list[Output] = []
        self._local_queue: deque[Any] = deque(maxlen=queue)
        self._guard_condition: Any = None
        self.is_intra_process = False

    def connect_locally(self, outputs: Sequence[Output]) -> None:
        """Find this input's publishers among the `outputs` of its own process."""
        self._local_publishers = [
            output
            for output in outputs
            if output.topic == self.topic and output.kind in self._kinds.values()
            if not output.is_latched
        ]
        for output in self._local_publishers:
            output.local_subscribers.append(self)
        if self._local_publishers:
            self._guard_condition = self._node.create_guard_condition(self._drain_local_queue)

    def enqueue(self, message: Any) -> None:
        """From any thread; the callback still runs on the node's own."""
        self._local_queue.append(message)
        self._guard_condition.trigger()

    def match_publishers(self) -> None:
        """Subscribe, or subscribe anew if the publishers have changed their type or QoS."""
        publishers = self._node.get_publishers_info_by_topic(self.name)
        usable = [info for info in publishers if info.topic_type in self._kinds]
        self.has_publisher = bool(usable or self._local_publishers)
        self.wrong_types = sorted({info.topic_type for info in publishers} - set(self._kinds))
        profile = self._profile_for(usable) if usable else self._profile
        # rclpy cannot subscribe to other processes alone, so with one of them all take DDS.
        local_count = len(self._local_publishers)
        self.is_intra_process = local_count > 0 and len(usable) <= local_count
        if self._subscription is not None and (self.is_intra_process or profile != self._profile):
            self._node.destroy_subscription(self._subscription)
            self._subscription = None
        if self._subscription is None and not self.is_intra_process:
            self._subscribe(profile)

    def is_expected(self) -> bool:
        """Whether a message may be on its way; unlike `has_publisher`, this is never stale."""
        return bool(self._node.count_publishers(self.topic))

    def deliver(self, message: Any) -> None:
        self.received += 1
        self._callback(message)

    def _drain_local_queue(self) -> None:
        while self._local_queue:
            self.deliver(self._local_queue.popleft())

    def _profile_for(self, publishers: list[Any]) -> _TopicProfile:
        offers = [info.qos_profile for info in publishers]
        is_latched = all(qos.durability == DurabilityPolicy.TRANSIENT_LOCAL for qos in offers)
        return _TopicProfile(
            self._kinds[min(info.topic_type for info in publishers)],
            all(qos.reliability != ReliabilityPolicy.BEST_EFFORT for qos in offers),
            # Asking for the history once messages have come would only repeat them.
            is_latched and (self._profile.is_latched or not self.received),
        )

    def _subscribe(self, profile: _TopicProfile) -> None:
        qos = QoSProfile(depth=self._queue, durability=_durability(profile.is_latched))
        if not profile.is_reliable:
            qos.reliability = ReliabilityPolicy.BEST_EFFORT
        # rclpy would warn of a mismatch that the next `match_publishers` resolves.
        quiet = SubscriptionEventCallbacks(use_default_callbacks=False)
        self._subscription = self._node.create_subscription(
            profile.kind, self.name, self.deliver, qos, event_callbacks=quiet
        )
        self._profile = profile


class Output:
    """A reliable publisher, which serves subscribers of either reliability."""

    def __init__(self, node: Node, kind: type, topic: str, queue: int, latched: bool) -> None:
        qos = QoSProfile(depth=1 if latched else queue, durability=_durability(latched))
        # rclpy's default handlers cost time at every wake; a subscriber warns of a mismatch too.
        quiet = PublisherEventCallbacks(use_default_callbacks=False)
        self._publisher = node.create_publisher(kind, topic, qos, event_callbacks=quiet)
        self.topic: str = node.resolve_topic_name(topic)
        self.kind, self.is_latched = kind, latched
        self.local_subscribers: list[Input] = []

    @property
    def is_wanted(self) -> bool:
        """Ask before building a message that is costly."""
        return bool(self.local_subscribers or self._publisher.get_subscription_count())

    def publish(self, message: Any) -> None:
        """Neither the sender nor a receiver may change `message` afterwards."""
        local = [source for source in self.local_subscribers if source.is_intra_process]
        for source in local:
            source.enqueue(message)
        if not local or self._publisher.get_subscription_count():
            is_shared = isinstance(message, SharedImage)
            self._publisher.publish(message.to_message() if is_shared else message)


def camera_info_topic(node: Node, default_image: str, image: str) -> str:
    """The info beside the resolved topic `image`, unless that of the default has been remapped."""
    usual = f"{default_image.rpartition('/')[0]}/camera_info"
    if node.resolve_topic_name(usual) != node.resolve_topic_name(usual, only_expand=True):
        return usual
    return info_beside(image)


def info_beside(image: str) -> str:
    plain = image.removesuffix("/compressedDepth").removesuffix("/compressed")
    return "".join(plain.rpartition("/")[:2]) + "camera_info"


def _durability(is_latched: bool) -> DurabilityPolicy:
    return DurabilityPolicy.TRANSIENT_LOCAL if is_latched else DurabilityPolicy.VOLATILE


def _type_name(kind: type) -> str:
    return f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"
