"""The odometry of a stage that counts from its first frame, on a topic and in TF."""

from nav_msgs.msg import Odometry, Path

from localization_nodes.depth.timeline import TIME_JUMP
from localization_nodes.motion.estimate import OdometryEstimate
from localization_nodes.nodes.display.path import PathHistory
from localization_nodes.nodes.messages.poses import to_header, to_odometry
from localization_nodes.nodes.runtime.stage_node import StageNode
from localization_nodes.nodes.runtime.transforms import TransformWriter
from localization_nodes.nodes.synchronization.mounting import MountedFrame, Mounting


class OdometryOutput:
    def __init__(self, node: StageNode, topic: str, frame: str, publish_tf: bool) -> None:
        self._status, self._frame = node.status, frame
        self._odometry = node.output(Odometry, topic)
        self._transforms = TransformWriter(node) if publish_tf else None
        # Only TF can place this path; without it, the fusion node draws it.
        self._path = node.output(Path, topic.replace("odometry/", "path/")) if publish_tf else None
        self._history, self._shown = PathHistory(), 0.0
        self._mounting: Mounting | None = None
        self._last_stamp: float | None = None

    def starts_anew(self, job: MountedFrame) -> bool:
        """Whether `job` needs a fresh stage: at first, with another mount, or when a bag loops."""
        last = self._last_stamp
        has_jumped = last is not None and job.messages.stamp < last - TIME_JUMP
        if job.mounting is self._mounting and not has_jumped:
            return False
        if self._mounting:
            cause = "time jumped back" if has_jumped else f"poses are now of {job.mounting.frame}"
            subject = "time jump" if has_jumped else "new mount"
            self._status.warn(subject, f"{cause}; the odometry starts again from its origin")
        self._mounting, self._last_stamp = job.mounting, None
        self._history = PathHistory()
        return True

    def publish(self, job: MountedFrame, estimate: OdometryEstimate) -> None:
        header = to_header(job.messages.header.stamp, self._frame)
        child, motion = job.mounting.frame, estimate.motion
        interval = 0.0 if self._last_stamp is None else estimate.stamp - self._last_stamp
        self._last_stamp = estimate.stamp
        twist = covariance = None
        if interval > 0:
            twist, covariance = motion.mean.vector() / interval, motion.covariance / interval**2
        self._odometry.publish(to_odometry(header, child, estimate.pose, twist, covariance))
        if self._transforms:
            self._transforms.send(header, child, estimate.pose.mean)
        if self._path:
            self._history.add(estimate.pose.mean.translation)
            if abs(estimate.stamp - self._shown) >= 1.0 and self._path.is_wanted:
                self._shown = estimate.stamp
                self._path.publish(self._history.path(header))
