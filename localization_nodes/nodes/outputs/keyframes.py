"""Chooses which frames become keyframes, and publishes them."""

import numpy as np
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header

from localization_nodes.geometry.pose import Pose
from localization_nodes.mapping.graph.elements import NO_MOTION
from localization_nodes.mapping.packing import pack_view
from localization_nodes.mapping.place_recognition.recent_views import viewpoint_change
from localization_nodes.motion.estimate import OdometryEstimate, Tracking
from localization_nodes.nodes.messages.keyframes import KEYFRAMES, KeyframeMessage, to_keyframe
from localization_nodes.nodes.runtime.stage_node import StageNode
from localization_nodes.registration.surface.view import View

_NOVELTY, _PAUSE = 0.25, 0.19  # A keyframe follows so much motion, or so many seconds.


class KeyframeOutput:
    def __init__(self, node: StageNode) -> None:
        self._output = node.output(PointCloud2, KEYFRAMES)
        self.restart()

    def restart(self) -> None:
        self._sequence, self._motion, self._was_lost, self._sent_at = 0, NO_MOTION, False, -np.inf

    def offer(
        self, header: Header, view: View, estimate: OdometryEstimate, mount: Pose | None
    ) -> None:
        """Give every frame, so that the motions add up."""
        self._motion = self._motion @ estimate.motion
        self._was_lost |= estimate.tracking is Tracking.LOST
        is_due = (
            viewpoint_change(self._motion.mean) > _NOVELTY
            or estimate.stamp > self._sent_at + _PAUSE
        )
        if not (is_due or self._was_lost):
            return
        if self._output.is_wanted:
            tracking = Tracking.LOST if self._was_lost else Tracking.FULL
            odometry = OdometryEstimate(estimate.stamp, estimate.pose, self._motion, tracking)
            keyframe = KeyframeMessage(self._sequence, odometry, mount, pack_view(view))
            self._output.publish(to_keyframe(header, keyframe))
        self._sequence, self._sent_at = self._sequence + 1, estimate.stamp
        self._motion, self._was_lost = NO_MOTION, False
