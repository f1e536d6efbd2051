"""accel/filtered, from the change of the filtered twist."""

from collections import deque

import numpy as np
from geometry_msgs.msg import AccelWithCovarianceStamped

from localization_nodes.arrays import Array
from localization_nodes.nodes.messages.poses import UNKNOWN_VARIANCE, to_header, to_vector
from localization_nodes.nodes.runtime.stage_node import StageNode

_WINDOW_SECONDS = 0.2  # Two periods of the slowest usual odometry.


class AccelerationOutput:
    """What an accelerometer on the base would read without gravity, and the angular kind."""

    def __init__(self, node: StageNode, frame: str) -> None:
        self._output, self._frame = node.output(AccelWithCovarianceStamped, "accel/filtered"), frame
        self._twists: deque[tuple[float, Array, Array]] = deque()

    def publish(self, stamp: float, twist: Array, covariance: Array) -> None:
        twists = self._twists
        if twists and stamp <= twists[-1][0]:
            twists.clear()
        twists.append((stamp, twist, covariance))
        while len(twists) > 2 and twists[1][0] <= stamp - _WINDOW_SECONDS:
            twists.popleft()
        start, before, earlier = twists[0]
        change, spread = np.zeros(6), UNKNOWN_VARIANCE * np.eye(6)
        if seconds := stamp - start:
            change, spread = (twist - before) / seconds, (covariance + earlier) / seconds**2
        message = AccelWithCovarianceStamped(header=to_header(stamp, self._frame))
        message.accel.accel.linear = to_vector(change[:3] + np.cross(twist[3:], twist[:3]))
        message.accel.accel.angular = to_vector(change[3:])
        message.accel.covariance = spread.ravel()
        self._output.publish(message)
