"""TF, in poses. Lookups never wait, since that would starve the node's callbacks."""

from rclpy.node import Node
from rclpy.time import Time
from std_msgs.msg import Header
from tf2_ros import Buffer, TransformBroadcaster, TransformException, TransformListener

from localization_nodes.geometry.pose import Pose
from localization_nodes.nodes.conversions import to_time, to_transform
from localization_nodes.recordings.messages import pose_of


class TransformReader:
    def __init__(self, node: Node) -> None:
        self._node, self._buffer = node, Buffer()
        self._listener = TransformListener(self._buffer, node)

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


class TransformWriter:
    def __init__(self, node: Node) -> None:
        self._broadcaster = TransformBroadcaster(node)

    def send(self, header: Header, child_frame: str, pose: Pose) -> None:
        self._broadcaster.sendTransform(to_transform(header, child_frame, pose))
