"""The part of tf2_ros that the nodes use, for the ROS wheels, which lack it."""

from bisect import bisect_left, insort

from geometry_msgs.msg import TransformStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from tf2_msgs.msg import TFMessage

from localization_nodes.errors import InputError
from localization_nodes.geometry.pose import Pose
from localization_nodes.recordings.messages import pose_of

_STATIC = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_CACHE_NANOSECONDS = 10 * 10**9


class TransformException(Exception):  # noqa: N818
    pass


class LookupException(TransformException):
    pass


class ConnectivityException(TransformException):
    pass


class ExtrapolationException(TransformException):
    pass


class Buffer:
    """Unlike tf2, "the latest" takes each link's newest sample, not their newest common time."""

    def __init__(self, cache_time=None, node=None):
        self.clear()

    def clear(self):
        self._parents, self._static, self._moving = {}, {}, {}

    def set_transform(self, transform, authority):
        if link := self._link(transform):
            samples = self._moving.setdefault(link[0], [])
            stamp = Time.from_msg(transform.header.stamp).nanoseconds
            insort(samples, (stamp, link[1]), key=lambda sample: sample[0])
            while samples[0][0] < samples[-1][0] - _CACHE_NANOSECONDS:
                del samples[0]

    def set_transform_static(self, transform, authority):
        if link := self._link(transform):
            self._static[link[0]] = link[1]

    def lookup_transform(self, target_frame, source_frame, time, timeout=None):
        if not {target_frame, source_frame} <= {*self._parents, *self._parents.values()}:
            raise LookupException(f"{target_frame} or {source_frame} does not exist")
        chains = self._chain(target_frame), self._chain(source_frame)
        shared = next((frame for frame in chains[0] if frame in chains[1]), None)
        if shared is None:
            raise ConnectivityException(f"{target_frame} and {source_frame} are not connected")
        target, source = (self._along(c[: c.index(shared)], time.nanoseconds) for c in chains)
        pose, found = target.inverse() @ source, TransformStamped(child_frame_id=source_frame)
        found.header.frame_id, found.header.stamp = target_frame, time.to_msg()
        t, q = found.transform.translation, found.transform.rotation
        t.x, t.y, t.z = pose.translation.tolist()
        q.x, q.y, q.z, q.w = pose.quaternion().tolist()
        return found

    def _link(self, transform):
        try:
            child, pose = transform.child_frame_id.lstrip("/"), pose_of(transform)
        except InputError:
            return None
        self._parents[child] = transform.header.frame_id.lstrip("/")
        return child, pose

    def _chain(self, frame):
        chain = [frame]
        while (frame := self._parents.get(frame)) and frame not in chain:
            chain.append(frame)
        return chain

    def _along(self, frames, stamp):
        pose = Pose.identity()
        for frame in frames:
            pose = (self._static.get(frame) or self._at(self._moving[frame], stamp)) @ pose
        return pose

    @staticmethod
    def _at(samples, stamp):
        stamp = stamp or samples[-1][0]
        if not samples[0][0] <= stamp <= samples[-1][0]:
            raise ExtrapolationException("the lookup would require extrapolation")
        index = bisect_left(samples, stamp, key=lambda sample: sample[0])
        (start, before), (end, after) = samples[index - 1], samples[index]
        return after if end == stamp else before.interpolate(after, (stamp - start) / (end - start))


class TransformBroadcaster:
    _TOPIC, _QOS = "/tf", 100

    def __init__(self, node):
        self._publisher = node.create_publisher(TFMessage, self._TOPIC, self._QOS)

    def sendTransform(self, transform):  # noqa: N802
        links = transform if isinstance(transform, list) else [transform]
        self._publisher.publish(TFMessage(transforms=links))


class StaticTransformBroadcaster(TransformBroadcaster):
    _TOPIC, _QOS = "/tf_static", _STATIC
