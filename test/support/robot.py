"""A simulated robot's drivers, cheap enough to send frames faster than any graph takes them."""

import struct
import time

import numpy as np
from rclpy.qos import DurabilityPolicy, QoSProfile

from localization_nodes.simulator.scenarios import corridor_loop
from support import bags
from support.playback import message_type

WHEELS, MOVING, STATIC = "/odom", "/tf", "/tf_static"
TYPES = {
    WHEELS: "nav_msgs/msg/Odometry",
    MOVING: "tf2_msgs/msg/TFMessage",
    bags.COLOUR_INFO: "sensor_msgs/msg/CameraInfo",
    bags.COLOUR: "sensor_msgs/msg/Image",
    bags.INFO: "sensor_msgs/msg/CameraInfo",
    bags.DEPTH: "sensor_msgs/msg/Image",
}


class Footage:
    """The serialized messages of a stretch of corridor, which is driven to and fro for ever."""

    def __init__(self, rig, count, first=0, prefix=""):
        """Every TF frame's name gets the `prefix`."""
        simulation, make = corridor_loop(rig=rig), bags.Messages()
        base, optical, odom = (prefix + name for name in ("base_link", bags.OPTICAL, "odom"))
        self.mount = make.serialized(make.transforms(0, (base, optical, rig.mount)))
        self.period, self._steps, self._truths = 1 / rig.rate, [], []
        for index in range(first, first + count):
            frame, wheels, truth = simulation[index]
            depth = np.rint(1000 * frame.depth).astype(np.uint16)
            info = make.info(0, frame.camera, optical)
            step = {
                WHEELS: make.odometry(0, wheels.pose, odom, base),
                MOVING: make.transforms(0, (odom, base, wheels.pose)),
            }
            if rig.colour:
                colour = make.image(0, frame.colour, "rgb8", optical)
                step |= {bags.COLOUR_INFO: info, bags.COLOUR: colour}
            step |= {bags.INFO: info, bags.DEPTH: make.image(0, depth, frame=optical)}
            self._steps.append({topic: make.serialized(step[topic]) for topic in step})
            self._truths.append(truth)

    def step(self, index):
        return self._steps[self._place(index)]

    def motion(self, start, end):
        """The base's true motion between two steps."""
        return self._truths[self._place(start)].inverse() @ self._truths[self._place(end)]

    def _place(self, index):
        last = len(self._steps) - 1
        return last - abs(index % (2 * last) - last)


class Robot:
    """`sent` counts the steps. `skew` has seconds to add to the stamps of some topics."""

    def __init__(self, node, footage, namespace="", without=()):
        self.footage, self.sent, self.skew = footage, 0, {}
        self._start = round(time.time())
        self.publishers = {
            topic: node.create_publisher(
                message_type(TYPES[topic]), topic if topic == MOVING else namespace + topic, 10
            )
            for topic in footage.step(0)
            if topic not in without
        }
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._static = node.create_publisher(message_type(TYPES[MOVING]), STATIC, latched)
        self._static.publish(footage.mount)

    @property
    def is_heard(self):
        return all(p.get_subscription_count() for t, p in self.publishers.items() if t != MOVING)

    def stamp(self, index):
        return self._start + index * self.footage.period

    def index_of(self, stamp):
        return round((stamp - self._start) / self.footage.period)

    def send(self, stamp=None, without=()):
        """The next step, by default stamped one period after the last. Returns what was sent."""
        stamp, sent = stamp or self.stamp(self.sent), {}
        for topic, data in self.footage.step(self.sent).items():
            if topic in self.publishers and topic not in without:
                offset = 8 if topic == MOVING else 4
                sent[topic] = _stamped(data, stamp + self.skew.get(topic, 0.0), offset)
                self.publishers[topic].publish(sent[topic])
        self.sent += 1
        return sent


def _stamped(data, stamp, offset):
    time = struct.pack("<iI", *divmod(1000 * round(stamp * 1e6), 10**9))
    return b"".join((data[:offset], time, memoryview(data)[offset + 8 :]))
