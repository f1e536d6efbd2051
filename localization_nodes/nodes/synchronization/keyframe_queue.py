"""Keeps the odometry whole when keyframes are dropped, and when a node restarts."""

import math
import threading
from dataclasses import replace

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.motion.estimate import Tracking
from localization_nodes.motion.wheel_gap import motion_over_gap
from localization_nodes.nodes.messages.keyframes import KeyframeMessage
from localization_nodes.nodes.runtime.checkpoint import MAX_GAP_SECONDS
from localization_nodes.settings.registration import WheelSettings

# The deviation of a motion whose own covariance never arrived: a floor, and a share of it.
_MIN_METRES, _MIN_RADIANS, _DRIFT_SHARE = 0.01, math.radians(0.3), 0.03
# A restarted node may hear the camera before the wheels. These take 2 s at most.
_KEYFRAMES_BEFORE_WHEELS = 10


class KeyframeQueue:
    """Holds only the newest keyframe, with all the motion since the one last taken.

    `last` is the one last taken before this node restarted.
    """

    def __init__(self, wheel_noise: WheelSettings, last: KeyframeMessage | None = None) -> None:
        self._lock, self._wheel_noise = threading.Lock(), wheel_noise
        self._last = last
        self._waiting: KeyframeMessage | None = None
        self._is_broken = False

    def put(self, keyframe: KeyframeMessage) -> None:
        with self._lock:
            last, waiting = self._last, self._waiting
            motion = self._motion_between(last, keyframe) if last else None
            if last and motion is None and _may_get_wheels(last, keyframe):
                return
            self._last = keyframe
            if motion is None:
                self._waiting, self._is_broken = keyframe, True
                return
            odometry = replace(keyframe.odometry, motion=motion)
            if waiting:
                earlier = waiting.odometry.motion.seen_from(_mount_change(waiting, keyframe))
                odometry = replace(odometry, motion=earlier @ motion)
                if waiting.odometry.tracking is Tracking.LOST:
                    odometry = replace(odometry, tracking=Tracking.LOST)
            self._waiting = replace(keyframe, odometry=odometry)

    def take(self) -> tuple[KeyframeMessage | None, bool]:
        """The keyframe, if any, and whether nothing connects it with the last."""
        with self._lock:
            taken = self._waiting, self._is_broken
            self._waiting, self._is_broken = None, False
            return taken

    def _motion_between(self, last: KeyframeMessage, new: KeyframeMessage) -> UncertainPose | None:
        """By visual odometry if that kept running, else by the wheels if they did."""
        if (last.mount is None) != (new.mount is None):
            return None
        if new.run == last.run and new.sequence == last.sequence + 1:
            return new.odometry.motion
        change = UncertainPose.exact(_mount_change(last, new))
        if new.run == last.run and new.sequence > last.sequence:
            step = last.odometry.pose.mean.inverse() @ new.odometry.pose.mean
            metres, radians = _DRIFT_SHARE * step.distance, _DRIFT_SHARE * step.angle
            return change @ UncertainPose.isotropic(
                step, _MIN_METRES + metres, _MIN_RADIANS + radians
            )
        if not (_wheels_could_bridge(last, new) and new.wheel_source == last.wheel_source):
            return None
        if not (last.wheels and new.wheels):
            return None
        before = WheelReading(last.odometry.stamp, last.wheels)
        after = WheelReading(new.odometry.stamp, new.wheels)
        gap = motion_over_gap(self._wheel_noise, before, after)
        return gap and change @ gap


def _wheels_could_bridge(last: KeyframeMessage, new: KeyframeMessage) -> bool:
    is_soon_after = 0.0 < new.odometry.stamp - last.odometry.stamp <= MAX_GAP_SECONDS
    return bool(is_soon_after and last.mount and last.wheels and last.wheel_source)


def _may_get_wheels(last: KeyframeMessage, new: KeyframeMessage) -> bool:
    is_early = new.wheels is None and new.sequence < _KEYFRAMES_BEFORE_WHEELS
    return is_early and _wheels_could_bridge(last, new)


def _mount_change(old: KeyframeMessage, new: KeyframeMessage) -> Pose:
    """A camera that pans, or that is being calibrated, has another mount in each keyframe."""
    return new.mount @ old.mount.inverse() if new.mount and old.mount else Pose.identity()
