"""Keeps the odometry whole when keyframes are dropped."""

import math
import threading
from dataclasses import replace

from localization_nodes.geometry.pose import UncertainPose
from localization_nodes.motion.estimate import Tracking
from localization_nodes.nodes.messages.keyframes import KeyframeMessage

# The deviation of a motion whose own covariance never arrived: a floor, and a share of it.
_METRES, _RADIANS, _SHARE = 0.01, math.radians(0.3), 0.03


class KeyframeQueue:
    """Holds only the newest keyframe, with all the motion since the one last taken."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._last: KeyframeMessage | None = None
        self._waiting: KeyframeMessage | None = None
        self._is_broken = False

    def put(self, keyframe: KeyframeMessage) -> None:
        with self._lock:
            last, waiting, self._last = self._last, self._waiting, keyframe
            if (
                last is None
                or keyframe.sequence <= last.sequence
                or not _same_mount(last, keyframe)
            ):
                self._waiting, self._is_broken = keyframe, True
                return
            odometry = keyframe.odometry
            if keyframe.sequence > last.sequence + 1:
                step = last.odometry.pose.mean.inverse() @ odometry.pose.mean
                spread = _METRES + _SHARE * step.distance, _RADIANS + _SHARE * step.angle
                odometry = replace(odometry, motion=UncertainPose.isotropic(step, *spread))
            if waiting:
                odometry = replace(odometry, motion=waiting.odometry.motion @ odometry.motion)
                if waiting.odometry.tracking is Tracking.LOST:
                    odometry = replace(odometry, tracking=Tracking.LOST)
            self._waiting = replace(keyframe, odometry=odometry)

    def take(self) -> tuple[KeyframeMessage | None, bool]:
        """The keyframe, if any, and whether the odometry has begun anew since the last."""
        with self._lock:
            taken = self._waiting, self._is_broken
            self._waiting, self._is_broken = None, False
            return taken


def _same_mount(a: KeyframeMessage, b: KeyframeMessage) -> bool:
    if a.mount is None or b.mount is None:
        return a.mount is b.mount
    return bool(abs(a.mount.local(b.mount)).max() < 1e-6)
