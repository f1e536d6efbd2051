"""Chooses which frames become keyframes, and publishes them."""

import secrets
import zlib

import numpy as np
from sensor_msgs.msg import PointCloud2

from localization_nodes.geometry.pose import Pose
from localization_nodes.mapping.graph.elements import NO_MOTION
from localization_nodes.mapping.packing import pack_view
from localization_nodes.mapping.place_recognition.recent_views import viewpoint_change
from localization_nodes.motion.estimate import OdometryEstimate, Tracking
from localization_nodes.nodes.messages.keyframes import KEYFRAMES, KeyframeMessage, to_keyframe
from localization_nodes.nodes.runtime.stage_node import StageNode
from localization_nodes.nodes.synchronization.mounting import MountedFrame, Mounter
from localization_nodes.registration.surface.view import View

_MAX_VIEWPOINT_CHANGE, _MAX_INTERVAL_SECONDS = 0.25, 0.19


class KeyframeOutput:
    def __init__(self, node: StageNode, mounter: Mounter) -> None:
        self._output, self._mounter = node.output(PointCloud2, KEYFRAMES), mounter
        self.restart()

    def restart(self) -> None:
        self._sequence, self._motion, self._was_lost, self._sent_at = 0, NO_MOTION, False, -np.inf
        self._run = secrets.randbits(32)

    def offer(self, job: MountedFrame, view: View, estimate: OdometryEstimate) -> None:
        """Give every frame, so that the motions add up."""
        assert estimate.camera_motion
        self._motion = self._motion @ estimate.camera_motion
        self._was_lost |= estimate.tracking is Tracking.LOST
        is_due = (
            viewpoint_change(self._motion.mean) > _MAX_VIEWPOINT_CHANGE
            or estimate.stamp > self._sent_at + _MAX_INTERVAL_SECONDS
        )
        if not (is_due or self._was_lost):
            return
        if self._output.is_wanted:
            tracking = Tracking.LOST if self._was_lost else Tracking.FULL
            motion = self._motion.seen_from(estimate.mount or Pose.identity())
            keyframe = KeyframeMessage(
                self._sequence,
                OdometryEstimate(estimate.stamp, estimate.pose, motion, tracking),
                estimate.mount,
                pack_view(view),
                self._run,
                zlib.crc32(self._mounter.wheel_publisher().encode()),
                job.wheels.pose if job.wheels else None,
                view.velocity,
                view.correction,
            )
            self._output.publish(to_keyframe(job.messages.header, keyframe))
        self._sequence, self._sent_at = self._sequence + 1, estimate.stamp
        self._motion, self._was_lost = NO_MOTION, False
