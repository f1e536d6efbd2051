"""Each frame's wheel odometry, and the camera's extrinsics (its mount) from TF."""

from contextlib import suppress
from dataclasses import dataclass, replace

from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry

from localization_nodes.depth.stamp_leaps import PairedClocks
from localization_nodes.depth.timeline import WheelHistory
from localization_nodes.errors import InputError
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.health.finding import missing_mount, stamp_leap
from localization_nodes.health.floor import footprint_of
from localization_nodes.health.synchrony import SyncCheck
from localization_nodes.motion.moving_mount import unless_still
from localization_nodes.nodes.runtime.checkpoint import publisher_id
from localization_nodes.nodes.runtime.input_monitor import Flow
from localization_nodes.nodes.runtime.stage_node import StageNode
from localization_nodes.nodes.runtime.transforms import TransformReader
from localization_nodes.nodes.runtime.worker import Worker
from localization_nodes.nodes.synchronization.frames import FrameMessages
from localization_nodes.nodes.synchronization.optional_input import OptionalInput
from localization_nodes.nodes.synchronization.queues import Awaited, SyncQueue
from localization_nodes.recordings.assembly import optical_mount
from localization_nodes.recordings.messages import pose_of, stamp_of, wheel_reading
from localization_nodes.recordings.rig import calibrated_mount, calibrated_wheels, is_odometry_frame
from localization_nodes.settings.recording import WHEELS_IN_TF

_RECHECK_SECONDS = 0.1
_Ready = tuple[float, FrameMessages]


@dataclass(frozen=True, eq=False, slots=True)
class Mounting:
    """Poses are of `frame`: the base if `mount`, base_from_optical, is known, else the camera."""

    frame: str
    optical_frame: str
    mount: Pose | None = None


@dataclass(frozen=True, eq=False, slots=True)
class MountedFrame:
    """`mounting` stays one and the same object until it changes."""

    messages: FrameMessages
    mounting: Mounting
    wheels: WheelReading | None
    mount: Pose | None = None
    """base_from_optical at this frame, if the camera moves on the base."""


class Mounter:
    """Hands each added frame to `worker`, once the mount and the wheels at its stamp are in."""

    def __init__(self, node: StageNode, worker: Worker[MountedFrame], use_wheels: bool) -> None:
        self._node, self._worker = node, worker
        self._transforms, self._wheels = TransformReader(node), WheelHistory()
        self._mounting, self._wheel_frame = Mounting("", ""), ""
        self._wheel_topic, self._clocks = "", PairedClocks(backwards=False)
        self._moving_mount: Pose | None = None
        self._optical_rotation = Pose.identity()  # What TF's frame lacks of an optical one.
        awaited = [
            Awaited(self._transforms.is_expected, self._has_mount),
            # Poses of the camera would only make the odometry start again in a moment.
            Awaited(self._transforms.awaits_static, self._has_mount, is_required=True),
            Awaited(self._is_mount_moving, lambda stamp: bool(self._in_tf(stamp))),
        ]
        topic = node.settings.recording.odometry_topic or "odom"
        self._has_wheels_in_tf = use_wheels and topic == WHEELS_IN_TF
        if self._has_wheels_in_tf:
            self._transforms.on_dynamic = self._on_link
            awaited.append(Awaited(self._transforms.is_expected, self._wheels.has_reached))
        elif topic not in ("none", WHEELS_IN_TF):
            pairing = SyncCheck.of_wheels(node.settings.recording.wheel_time_offset)
            flow = Flow(pairing) if use_wheels else None
            wheels = node.input(Odometry, topic, self._on_wheels, queue=100, flow=flow)
            self._wheel_topic = topic
            if use_wheels:
                awaited.append(Awaited(wheels.is_expected, self._wheels.has_reached))
        self._optional_inputs: list[OptionalInput] = []
        self._queue = SyncQueue[FrameMessages](*awaited)
        node.every(_RECHECK_SECONDS, self._release, wall=True)
        node.every(1.0, self._review_transforms, wall=True)

    def add(self, messages: FrameMessages) -> None:
        if (frame := messages.header.frame_id) != self._mounting.optical_frame:
            self._mounting = Mounting(frame, frame)
        self._clocks.frame(messages.stamp, self._node.now())
        for finding in stamp_leap(*self._clocks.leaps):
            self._node.status.report(finding)
        messages = replace(messages, leap=self._clocks.leaps[0])
        self._queue.add(messages.stamp, messages)
        self._release()

    def optional_input(self, kind: type, topic: str) -> OptionalInput:
        """Frames will also wait for this topic, while it has a publisher."""
        source = OptionalInput(self._node, kind, topic, self._release)
        self._queue.awaited.append(source.awaited)
        self._optional_inputs.append(source)
        return source

    def base_height(self, base: str) -> float | None:
        """Above the floor, if TF says. Any thread may ask."""
        pose = self._transforms.lookup(footprint_of(base), base)
        return float(pose.translation[2]) if pose else None

    def wheel_publisher(self) -> str:
        """Names the publisher of the wheels' odometry, if there is one. Any thread may ask."""
        return publisher_id(self._node, self._wheel_topic) if self._wheel_topic else ""

    def _review_transforms(self) -> None:
        base = self._mounting.frame
        knows_wheels = self._wheel_frame in ("", base) or self._transforms.lookup(
            self._wheel_frame, base
        )
        needs_tf = self._has_wheels_in_tf or self._is_mount_moving()
        self._transforms.subscribe_dynamic(needs_tf or not (self._mounting.mount and knows_wheels))

    def _on_wheels(self, message: Odometry) -> None:
        self._add_wheels(wheel_reading(message, self._node.now()), message.child_frame_id)

    def _on_link(self, link: TransformStamped) -> None:
        is_above_base = link.child_frame_id in self._transforms.above(self._base_frames()[0])
        if is_above_base and is_odometry_frame(link.header.frame_id):
            with suppress(InputError):  # An invalid pose is interpolated over.
                self._add_wheels(WheelReading(stamp_of(link), pose_of(link)), link.child_frame_id)

    def _add_wheels(self, reported: WheelReading, child_frame: str) -> None:
        reported = replace(reported, stamp=self._clocks.wheels(reported.stamp, self._node.now()))
        reading = calibrated_wheels(reported, self._node.settings.recording)
        self._wheel_frame = child_frame.lstrip("/")
        self._wheels.add(reading.stamp, reading)
        self._release()

    def _release(self) -> None:
        dropped_before, ready = self._queue.dropped, self._queue.release()
        self._node.dropped += self._queue.dropped - dropped_before
        if self._worker.is_busy:
            ready = self._without_skipped(ready[:-1]) + ready[-1:]
        if ready and self._mounting.mount is None:
            self._mounting = self._find_mount() or self._mounting
        jobs = (
            MountedFrame(parts, self._mounting, self._wheels_at(stamp), self._mount_at(stamp))
            for stamp, parts in ready
        )
        self._worker.submit(*jobs)

    def _without_skipped(self, frames: list[_Ready]) -> list[_Ready]:
        """A worker that is behind would else get only the frames that lack an optional input."""
        kept = [f for f in frames if not any(c.has_skipped(f[0]) for c in self._optional_inputs)]
        self._node.dropped += len(frames) - len(kept)
        return kept

    def _base_frames(self) -> list[str]:
        """The one that the user named; else, as in a recording, that of the wheels comes first."""
        options, named = self._node.options, self._node.settings.recording.base_frame
        return [named] if named else [*filter(None, [self._wheel_frame]), options.base_frame]

    def _has_mount(self, _: float) -> bool:
        return self._find_mount() is not None

    def _find_mount(self) -> Mounting | None:
        if self._mounting.mount:
            return self._mounting
        optical = self._mounting.optical_frame
        if mount := calibrated_mount(self._node.settings.recording):
            return Mounting(self._base_frames()[0], optical, mount)
        for base in self._base_frames():
            if optical and (mount := self._transforms.lookup(base, optical)):
                turned = optical_mount(mount, optical)
                self._optical_rotation = mount.inverse() @ turned
                return Mounting(base, optical, turned)
        return None

    def _is_mount_moving(self) -> bool:
        mounting = self._mounting
        is_from_tf = mounting.mount is not None and not self._node.settings.recording.camera_mount
        return is_from_tf and self._transforms.is_moving(mounting.frame, mounting.optical_frame)

    def _in_tf(self, stamp: float | None) -> Pose | None:
        return self._transforms.lookup(self._mounting.frame, self._mounting.optical_frame, stamp)

    def _mount_at(self, stamp: float) -> Pose | None:
        last = self._moving_mount or self._mounting.mount
        in_tf = (self._in_tf(stamp) or self._in_tf(None)) if self._is_mount_moving() else None
        self._moving_mount = last and in_tf and unless_still(in_tf @ self._optical_rotation, last)
        return self._moving_mount

    def _wheels_at(self, stamp: float) -> WheelReading | None:
        if not len(self._wheels):
            return None
        reading, mounting = self._wheels.at(stamp), self._mounting
        if mounting.mount is None:
            self._node.status.report(missing_mount(self._base_frames()[0], mounting.optical_frame))
        elif reading and self._wheel_frame not in ("", mounting.frame):
            offset = self._transforms.lookup(self._wheel_frame, mounting.frame)
            return replace(reading, pose=reading.pose @ offset) if offset else reading
        return reading
