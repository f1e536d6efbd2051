"""TF, in poses. Lookups never wait, since that would starve the node's callbacks."""

from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage
from tf2_ros import Buffer, TransformBroadcaster, TransformException

from localization_nodes.geometry.pose import Pose
from localization_nodes.nodes.conversions import to_time, to_transform
from localization_nodes.recordings.messages import pose_of

_STATIC = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class TransformReader:
    """Not a `TransformListener`, which cannot leave /tf alone while it keeps /tf_static."""

    def __init__(self, node: Node) -> None:
        self._node, self._buffer = node, Buffer()
        self._moving: Any = None
        store = partial(_store, self._buffer.set_transform_static)
        node.create_subscription(TFMessage, "/tf_static", store, _STATIC)
        self.follow_moving(True)

    def follow_moving(self, is_needed: bool) -> None:
        """Each message on /tf wakes the node; one that has found its mounts can do without."""
        if is_needed and self._moving is None:
            store = partial(_store, self._buffer.set_transform)
            self._moving = self._node.create_subscription(TFMessage, "/tf", store, 100)
        elif not is_needed and self._moving is not None:
            self._node.destroy_subscription(self._moving)
            self._moving = None

    def is_expected(self) -> bool:
        """Whether a missing transform may still be on its way."""
        return any(self._node.get_publishers_info_by_topic(t) for t in ("/tf_static", "/tf"))

    def lookup(self, target: str, source: str, stamp: float | None = None) -> Pose | None:
        """target_from_source, by default the latest; None if TF does not have it."""
        time = Time() if stamp is None else Time.from_msg(to_time(stamp))
        try:
            return pose_of(self._buffer.lookup_transform(target, source, time))
        except TransformException:
            return None


def _store(set_transform: Callable[[Any, str], None], message: TFMessage) -> None:
    for link in message.transforms:
        set_transform(link, "default_authority")


class TransformWriter:
    def __init__(self, node: Node) -> None:
        self._broadcaster = TransformBroadcaster(node)

    def send(self, header: Header, child_frame: str, pose: Pose) -> None:
        self._broadcaster.sendTransform(to_transform(header, child_frame, pose))
