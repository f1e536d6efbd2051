"""From frames, or a plain camera's images, to tie points and visual odometry."""

from pydantic import Field
from sensor_msgs.msg import PointCloud2

from localization_nodes.formats.mask_file import read_mask
from localization_nodes.geometry.pose import Pose
from localization_nodes.motion.estimate import Tracking
from localization_nodes.nodes.messages.tie_points import TIE_POINTS, to_tie_points
from localization_nodes.nodes.outputs.odometry import OdometryOutput
from localization_nodes.nodes.runtime.parameters import FRAME_NAME, Options
from localization_nodes.nodes.runtime.process import run
from localization_nodes.nodes.runtime.stage_node import StageNode
from localization_nodes.nodes.synchronization.frames import COLOUR, FrameInput
from localization_nodes.nodes.synchronization.mounting import MountedFrame, Mounter
from localization_nodes.nodes.synchronization.plain_camera import PlainCameraInput, PlainMessages
from localization_nodes.nodes.synchronization.thumbnails import ThumbnailOutput
from localization_nodes.stages.tie_points import TiePoints
from localization_nodes.tiepoints.features import Features


class TiePointOptions(Options):
    plain_camera: bool = False
    """Read a camera without depth from its driver, instead of the frames of `depth_ingest`."""

    tie_points_frame: str = Field("tie_points_odom", pattern=FRAME_NAME)
    """The frame of this node's odometry, which lies where the first pose was."""

    publish_tf: bool = False
    """Broadcast each pose. Only for a robot whose base has no other parent in TF."""


class TiePointsNode(StageNode):
    options: TiePointOptions
    options_type = TiePointOptions

    def __init__(self) -> None:
        super().__init__("tie_points", groups=["tie_points"])
        self._mask = read_mask(self.settings.tie_points.mask)
        self._stage = self._new_stage(None)
        self._points = self.output(PointCloud2, TIE_POINTS)
        self._thumbnails = ThumbnailOutput(self)
        frame, publish_tf = self.options.tie_points_frame, self.options.publish_tf
        self._odometry = OdometryOutput(self, "odometry/tie_points", frame, publish_tf)
        worker = self.worker("frame", self._track)
        mounter = Mounter(self, worker, self.settings.registration.use_wheels)
        if self.options.plain_camera:
            PlainCameraInput(self, mounter.add)
        else:
            FrameInput(self, mounter.add, colour=True)

    def _track(self, job: MountedFrame) -> None:
        messages = job.messages
        if COLOUR not in messages.parts:
            self._points.publish(to_tie_points(messages.header, Features.empty()))
            self.status.values.update(features=0, inliers=0)
            return
        if self._odometry.starts_anew(job):
            self._stage = self._new_stage(job.mounting.mount)
        wheels = job.wheels if self.settings.registration.use_wheels else None
        if isinstance(messages, PlainMessages):
            result = self._stage.process_image(messages.stamp, *messages.image(), wheels)
        else:
            frame = messages.frame()
            self._thumbnails.offer(messages.header, frame)
            result = self._stage.process(frame, wheels)
        if self._points.is_wanted:
            self._points.publish(
                to_tie_points(messages.header, result.features, result.matches[:, 1])
            )
        self._odometry.publish(job, result.odometry)
        tracking = result.odometry.tracking
        self.status.values.update(
            features=len(result.features), inliers=len(result.matches), tracking=tracking.value
        )
        if tracking is Tracking.LOST:
            self.status.warn(
                "lost", "too dark, blank or changed for tie points; poses are predicted"
            )

    def _new_stage(self, mount: Pose | None) -> TiePoints:
        settings = self.settings
        return TiePoints(settings.tie_points, mount, self._mask, settings.registration.wheels)


def main() -> int:
    return run(TiePointsNode)
