"""TF, in poses. Lookups never wait, since that would starve the node's callbacks."""

from collections.abc import Callable
from time import monotonic
from typing import Any

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import deserialize_message
from rclpy.time import Time
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage
from tf2_ros import Buffer, TransformBroadcaster, TransformException

from localization_nodes.depth.timeline import TIME_JUMP
from localization_nodes.geometry.pose import Pose
from localization_nodes.nodes.messages.poses import to_time, to_transform
from localization_nodes.nodes.runtime.batched_subscription import BatchedSubscription
from localization_nodes.recordings.messages import pose_of, stamp_of

_AUTHORITY = "default_authority"
# kinect2_bridge resends its static transforms 200 times a second. Others' must not be pushed out.
_STATIC_QOS = QoSProfile(depth=2000, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# A latched message that a new reader misses comes again with the writer's heartbeat, every 3 s.
_STATIC_TIMEOUT_SECONDS = 4.0


class TransformReader:
    """Not a `TransformListener`, which cannot leave /tf alone while it keeps /tf_static."""

    def __init__(self, node: Node) -> None:
        self._node, self._buffer = node, Buffer()
        self._tf_subscription: Any = None
        self._static: dict[str, TransformStamped] = {}
        self._newest: dict[str, float] = {}
        self._dynamic_parents: dict[str, str] = {}
        self.on_dynamic: Callable[[TransformStamped], None] = lambda _: None
        self._static_publishers, self._static_updates, self._static_deadline = 0, 0, 0.0
        BatchedSubscription(node, TFMessage, "/tf_static", self._on_static, _STATIC_QOS)
        self.subscribe_dynamic(True)

    def subscribe_dynamic(self, is_needed: bool) -> None:
        """Each message on /tf wakes the node; one that has found its mounts can do without."""
        if is_needed and self._tf_subscription is None:
            self._tf_subscription = self._node.create_subscription(
                TFMessage, "/tf", self._on_dynamic, 100
            )
        elif not is_needed and self._tf_subscription is not None:
            self._node.destroy_subscription(self._tf_subscription)
            self._tf_subscription = None

    def is_expected(self) -> bool:
        """Whether a missing transform may still be on its way."""
        return any(self._node.get_publishers_info_by_topic(t) for t in ("/tf_static", "/tf"))

    def awaits_static(self) -> bool:
        """Whether a publisher of /tf_static has only just been found, and is not yet heard."""
        if (count := self._node.count_publishers("/tf_static")) > self._static_publishers:
            self._static_publishers, self._static_deadline = (
                count,
                monotonic() + _STATIC_TIMEOUT_SECONDS,
            )
        return self._static_updates < count and monotonic() < self._static_deadline

    def lookup(self, target: str, source: str, stamp: float | None = None) -> Pose | None:
        """target_from_source, by default the latest; None if TF does not have it."""
        time = Time() if stamp is None else Time.from_msg(to_time(stamp))
        try:
            return pose_of(self._buffer.lookup_transform(target, source, time))
        except TransformException:
            return None

    def above(self, frame: str) -> list[str]:
        """The frame, its parent, and so on up to the root."""
        chain = [frame]
        while True:
            static = self._static.get(chain[-1])
            parent = static.header.frame_id if static else self._dynamic_parents.get(chain[-1])
            if not parent or parent in chain:
                return chain
            chain.append(parent)

    def is_moving(self, target: str, source: str) -> bool:
        """Whether any link between the two comes from /tf."""
        return not {*self.above(target)}.symmetric_difference(self.above(source)) <= {*self._static}

    def _on_static(self, batch: list[bytes]) -> bool:
        """Returns whether any transform has changed."""
        updates_before = self._static_updates
        for message in (deserialize_message(data, TFMessage) for data in batch):
            changed = [link for link in message.transforms if not self._is_known(link)]
            self._static_updates += bool(changed)
            for link in changed:
                self._static[link.child_frame_id] = link
                self._buffer.set_transform_static(link, _AUTHORITY)
        return self._static_updates > updates_before

    def _is_known(self, link: TransformStamped) -> bool:
        known = self._static.get(link.child_frame_id)
        return known is not None and (
            (known.header.frame_id, known.transform) == (link.header.frame_id, link.transform)
        )

    def _on_dynamic(self, message: TFMessage) -> None:
        for link in message.transforms:
            stamp = stamp_of(link)
            if stamp < self._newest.get(link.child_frame_id, stamp) - TIME_JUMP:
                self._reset_buffer()
            self._newest[link.child_frame_id] = stamp
            self._dynamic_parents[link.child_frame_id] = link.header.frame_id
            self._buffer.set_transform(link, _AUTHORITY)
            self.on_dynamic(link)

    def _reset_buffer(self) -> None:
        """After a bag has looped, tf2 would refuse every transform as too old."""
        buffer = Buffer()
        for link in self._static.values():
            buffer.set_transform_static(link, _AUTHORITY)
        self._buffer, self._newest = buffer, {}


class TransformWriter:
    def __init__(self, node: Node) -> None:
        self._broadcaster = TransformBroadcaster(node)

    def send(self, header: Header, child_frame: str, pose: Pose) -> None:
        self._broadcaster.sendTransform(to_transform(header, child_frame, pose))
