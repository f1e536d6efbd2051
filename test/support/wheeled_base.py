"""A base's driver with known truth, driving a slalom, for tests of the fusion node."""

import math

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from tf2_msgs.msg import TFMessage

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.nodes.messages.poses import (
    to_header,
    to_odometry,
    to_transform,
    to_uncertain_pose,
)
from localization_nodes.recordings.messages import pose_of, stamp_of

PERIOD = 0.1


class WheeledBase:
    """Like a Pioneer's: 10 Hz, no covariance, and twists that are means over the last period.

    The odom frame starts far from the map's origin, and `truth` has the base in the map by stamp.
    """

    def __init__(self, graph, start, stamp=1000.0, turn_scale=1.0):
        self._graph, self._first = graph, stamp
        self._scales = np.array([1.01, 1, 1, 1, 1, turn_scale])
        self.ticks, self.pose, self.sends_tf = 0, start, True
        self.odom = Pose.from_euler((-3.0, 7.0, 0.0), 0.0, 0.0, 2.0)
        self.truth = {round(stamp, 2): start}
        self.estimates = graph.listen(Odometry, "odometry/filtered", wait=False)
        self.wheels = graph.publisher(Odometry, "odom", subscribers=0)
        self._tf = graph.publisher(TFMessage, "/tf", subscribers=0)

    @property
    def stamp(self):
        return self._first + self.ticks * PERIOD

    def step(self):
        self.ticks += 1
        rate = 0.7 * np.clip(3 * math.sin(self.ticks * PERIOD * 1.3), -1, 1)
        twist = np.array([0.4, 0, 0, 0, 0, rate])
        self.pose = self.truth[round(self.stamp, 2)] = self.pose.retract(twist * PERIOD)
        twist *= self._scales
        self.odom, header = self.odom.retract(twist * PERIOD), to_header(self.stamp, "odom")
        own = UncertainPose.exact(self.odom)
        self.wheels.publish(to_odometry(header, "base_link", own, twist, np.zeros((6, 6))))
        if self.sends_tf:
            self._tf.publish(TFMessage(transforms=[to_transform(header, "base_link", self.odom)]))

    def drive(self, ticks):
        """In step with the fusion node, which must be publishing."""
        for _ in range(ticks):
            self.step()
            self._graph.wait_for(lambda: stamp_of(self.estimates[-1]) > self.stamp - 1e-3)

    def until(self, condition):
        self._graph.wait_for(lambda: condition() or self.step() or self._graph.spin(0.05))

    def sighting(self, metres=0.02, radians=0.005):
        """The true pose, as a map server would send it."""
        pose = UncertainPose.isotropic(self.pose, metres, radians)
        return to_uncertain_pose(to_header(self.stamp, "map"), pose)

    def error(self, estimate):
        return self.truth[round(stamp_of(estimate), 2)].inverse() @ pose_of(estimate)

    def jump(self, first, last):
        """In metres: how far the motion between two messages is from the true one."""
        start, end = (self.truth[round(stamp_of(message), 2)] for message in (first, last))
        return ((pose_of(first) @ start.inverse() @ end).inverse() @ pose_of(last)).distance


def pose_publisher(graph, topic):
    return graph.publisher(PoseWithCovarianceStamped, topic)
