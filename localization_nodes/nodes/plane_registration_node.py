"""From frames, planes and wheels to visual odometry."""

from nav_msgs.msg import Odometry
from pydantic import Field

from localization_nodes.depth.timeline import TIME_JUMP
from localization_nodes.geometry.pose import BODY_FROM_OPTICAL, Pose
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.nodes.base import StageNode
from localization_nodes.nodes.conversions import to_header, to_odometry
from localization_nodes.nodes.frames import PLANE_TOPICS, FrameInput
from localization_nodes.nodes.mounting import MountedFrame, Mounter, Mounting
from localization_nodes.nodes.parameters import FRAME_NAME, Options
from localization_nodes.nodes.process import run
from localization_nodes.nodes.rehearsal import rehearsal_frames
from localization_nodes.nodes.transforms import TransformWriter
from localization_nodes.registration.estimate import OdometryEstimate, Tracking
from localization_nodes.stages.plane_registration import PlaneRegistration
from localization_nodes.stages.plane_segmentation import PlaneSegmentation


class RegistrationOptions(Options):
    visual_frame: str = Field("visual_odom", pattern=FRAME_NAME)
    """The frame of the visual odometry, which lies where the first pose was."""

    publish_tf: bool = False
    """Broadcast each pose. Only for a robot whose base has no other parent in TF."""


class PlaneRegistrationNode(StageNode):
    options: RegistrationOptions
    options_type = RegistrationOptions

    def __init__(self) -> None:
        super().__init__("plane_registration", groups=["registration"])
        self._stage = PlaneRegistration(self.settings.registration)
        self._mounting: Mounting | None = None
        self._last_stamp: float | None = None
        self._odometry = self.output(Odometry, "odometry/visual")
        self._transforms = TransformWriter(self) if self.options.publish_tf else None
        worker = self.worker("frame", self._register)
        mounter = Mounter(self, worker, self.settings.registration.use_wheels)
        FrameInput(self, mounter.add, extra=PLANE_TOPICS)

    def warm_up(self) -> None:
        segmentation = PlaneSegmentation(self.settings.planes)
        for mount in (None, BODY_FROM_OPTICAL):
            stage = PlaneRegistration(self.settings.registration, mount)
            for frame in rehearsal_frames():
                wheels = WheelReading(frame.stamp, Pose.identity())
                stage.process(frame, segmentation.process(frame), wheels)

    def _register(self, job: MountedFrame) -> None:
        frame, segmentation = job.messages.frame(), job.messages.segmentation()
        self._restart_if_needed(job.mounting, frame.stamp)
        estimate = self._stage.process(frame, segmentation, job.wheels)
        self._publish(job, estimate)
        self._last_stamp = frame.stamp
        self.status.values.update(tracking=estimate.tracking.value, wheels=estimate.used_wheels)
        if estimate.tracking is Tracking.LOST:
            self.status.warn("lost", "the view matches nothing seen before; poses are predicted")

    def _restart_if_needed(self, mounting: Mounting, stamp: float) -> None:
        has_jumped = self._last_stamp is not None and stamp < self._last_stamp - TIME_JUMP
        if mounting is self._mounting and not has_jumped:
            return
        if self._mounting:
            cause = "time jumped back" if has_jumped else f"poses are now of {mounting.frame}"
            self.status.warn("restart", f"{cause}; the odometry starts again from its origin")
        self._stage = PlaneRegistration(self.settings.registration, mounting.mount)
        self._mounting, self._last_stamp = mounting, None

    def _publish(self, job: MountedFrame, estimate: OdometryEstimate) -> None:
        header = to_header(job.messages.header.stamp, self.options.visual_frame)
        child, motion = job.mounting.frame, estimate.motion
        interval = 0.0 if self._last_stamp is None else estimate.stamp - self._last_stamp
        twist = covariance = None
        if interval > 0:
            twist, covariance = motion.mean.vector() / interval, motion.covariance / interval**2
        self._odometry.publish(to_odometry(header, child, estimate.pose, twist, covariance))
        if self._transforms:
            self._transforms.send(header, child, estimate.pose.mean)


def main() -> int:
    return run(PlaneRegistrationNode)
