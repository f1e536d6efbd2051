"""The robot under a bag's camera: its wheels, and the mount of a camera that moves on it."""

import logging
from contextlib import suppress
from dataclasses import replace
from typing import Any

from localization_nodes.depth.stamp_leaps import PairedClocks
from localization_nodes.depth.timeline import WheelHistory
from localization_nodes.errors import InputError
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.health.finding import stamp_leap
from localization_nodes.motion.moving_mount import unless_still
from localization_nodes.recordings.messages import frame_of, pose_of, stamp_of, wheel_reading
from localization_nodes.recordings.rig import calibrated_wheels, is_odometry_frame
from localization_nodes.recordings.transforms import TransformTree
from localization_nodes.settings.recording import RecordingSettings

_log = logging.getLogger(__name__)


class BaseStream:
    """Add the messages of `topics` in the order of recording, and ask at each frame's stamp.

    Without a topic for the wheels, TF's moving link from the odom frame stands in for it.
    """

    def __init__(
        self,
        settings: RecordingSettings,
        tree: TransformTree,
        wheels: tuple[str, str] | None,
        frames: tuple[str, str],
        mount: Pose | None,
        warned: set[str],
    ) -> None:
        """`wheels` is their topic and its child frame, and `frames` the base and optical ones."""
        self._settings, self._frames, self._mount, self._warned = settings, frames, mount, warned
        self._wheel_topic, wheel_frame = wheels or ("", "")
        self.wheel_link = ""
        """The child of that link, if it does."""
        if not wheels and settings.odometry_topic != "none" and mount:
            odom = next(filter(is_odometry_frame, tree.above(frames[0])), frames[0])
            wheel_frame = self.wheel_link = next(reversed(tree.moving_links(odom, frames[0])), "")
        self._wheels_from_base = None
        if wheel_frame not in ("", frames[0]):
            self._wheels_from_base = tree.lookup(wheel_frame, frames[0])
        self._joints, self._frame_from_optical = [], Pose.identity()
        if mount and not settings.camera_mount and (in_tf := tree.lookup(*frames)):
            self._joints = tree.moving_links(*frames)
            self._frame_from_optical = in_tf.inverse() @ mount
        self._tree, self._wheels = tree.copy(), WheelHistory()
        self._clocks = PairedClocks(backwards=True)
        self.topics = [self._wheel_topic] if wheels else []
        self.topics += {tree.topics[link] for link in (self.wheel_link, *self._joints) if link}

    def add(self, topic: str, received: float, content: Any) -> None:
        if topic == self._wheel_topic:
            with suppress(InputError):  # An invalid pose is interpolated over.
                self._add_wheels(wheel_reading(content, received), received)
            return
        for link in content.transforms:
            child, stamp = link.child_frame_id.lstrip("/"), stamp_of(link, received)
            if self._tree.topics.get(child) != topic:
                continue
            with suppress(InputError):
                if child == self.wheel_link:
                    self._add_wheels(WheelReading(stamp, pose_of(link)), received)
                elif child in self._joints:
                    self._tree.add(frame_of(link), child, pose_of(link), stamp)

    def frame_stamp(self, stamp: float, received: float) -> float:
        """Call once for each frame, as it comes. Gives its stamp without any leap."""
        stamp = self._clocks.frame(stamp, received)
        for finding in stamp_leap(*self._clocks.leaps):
            if finding.subject not in self._warned:
                self._warned.add(finding.subject)
                _log.warning("%s", finding)
        return stamp

    def has_reached(self, stamp: float) -> bool:
        has_wheels = self._wheel_topic or self.wheel_link
        joints_are_in = all(self._tree.has_reached(joint, stamp) for joint in self._joints)
        return joints_are_in and (not has_wheels or self._wheels.has_reached(stamp))

    def wheels_at(self, stamp: float) -> WheelReading | None:
        return self._wheels.at(stamp)

    def mount_at(self, stamp: float) -> Pose | None:
        """None for a camera that is fixed in TF."""
        if not (
            self._joints and self._mount and (in_tf := self._tree.lookup(*self._frames, stamp))
        ):
            return None
        self._mount = unless_still(in_tf @ self._frame_from_optical, self._mount)
        return self._mount

    def _add_wheels(self, reading: WheelReading, received: float) -> None:
        reading = replace(reading, stamp=self._clocks.wheels(reading.stamp, received))
        reading = calibrated_wheels(reading, self._settings)
        if self._wheels_from_base:
            reading = replace(reading, pose=reading.pose @ self._wheels_from_base)
        self._wheels.add(reading.stamp, reading)
