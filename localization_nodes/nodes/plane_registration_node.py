"""From frames, planes, tie points and wheels to visual odometry, keyframes and obstacles."""

from pathlib import Path

from pydantic import Field
from sensor_msgs.msg import PointCloud2

from localization_nodes.arrays import Array
from localization_nodes.formats.atomic import write_file
from localization_nodes.geometry.pose import Pose
from localization_nodes.health.finding import Finding
from localization_nodes.health.floor import FloorCheck
from localization_nodes.motion.estimate import Tracking
from localization_nodes.nodes.messages.tie_points import TIE_POINTS, features_of
from localization_nodes.nodes.outputs.keyframes import KeyframeOutput
from localization_nodes.nodes.outputs.obstacle_scan import ObstacleScanOutput
from localization_nodes.nodes.outputs.odometry import OdometryOutput
from localization_nodes.nodes.runtime.parameters import FRAME_NAME, Options
from localization_nodes.nodes.runtime.process import run
from localization_nodes.nodes.runtime.stage_node import StageNode
from localization_nodes.nodes.synchronization.frames import PLANE_TOPICS, FrameInput
from localization_nodes.nodes.synchronization.mounting import MountedFrame, Mounter
from localization_nodes.planes.segments import Segmentation
from localization_nodes.self_calibration.result import settings_text
from localization_nodes.stages.plane_registration import PlaneRegistration


class RegistrationOptions(Options):
    visual_frame: str = Field("visual_odom", pattern=FRAME_NAME)
    """The frame of the visual odometry, which lies where the first pose was."""

    publish_tf: bool = False
    """Broadcast each pose. Only for a robot whose base has no other parent in TF."""

    calibration_file: str = ""
    """Where to write what self-calibration learns, as a settings file; by default nowhere."""


class PlaneRegistrationNode(StageNode):
    options: RegistrationOptions
    options_type = RegistrationOptions

    def __init__(self) -> None:
        super().__init__("plane_registration", groups=["registration", "self_calibration"])
        self._stage = PlaneRegistration(self.settings.registration)
        frame, publish_tf = self.options.visual_frame, self.options.publish_tf
        self._odometry = OdometryOutput(self, "odometry/visual", frame, publish_tf)
        worker = self.worker("frame", self._register)
        self._reported: Array | None = None
        self._floor: FloorCheck | None = None
        self._mount_problem: Finding | None = None
        self._mounter = mounter = Mounter(self, worker, self.settings.registration.use_wheels)
        self._keyframes = KeyframeOutput(self, mounter)
        self._scans = ObstacleScanOutput(self, mounter)
        FrameInput(self, mounter.add, extra=PLANE_TOPICS)
        self._tie_points = mounter.optional_input(PointCloud2, TIE_POINTS)

    def _register(self, job: MountedFrame) -> None:
        frame, segmentation = job.messages.frame(), job.messages.segmentation()
        if self._odometry.starts_anew(job):
            self._stage = PlaneRegistration(
                self.settings.registration, job.mounting.mount, None, self.settings.self_calibration
            )
            self._keyframes.restart()
            self._floor = self._mount_problem = None
        cloud = self._tie_points.at(frame.stamp)
        features = features_of(cloud) if cloud and cloud.width else None
        estimate = self._stage.process(frame, segmentation, job.wheels, features, job.mount)
        self._odometry.publish(job, estimate)
        assert self._stage.view
        self._keyframes.offer(job, self._stage.view, estimate)
        self._scans.offer(job, frame, segmentation, estimate.mount, self._stage.monitor.body)
        self.status.values.update(tracking=estimate.tracking.value, wheels=estimate.used_wheels)
        if estimate.tracking is Tracking.LOST:
            self.status.warn("lost", "the view matches nothing seen before; poses are predicted")
        for finding in self._stage.monitor.findings:
            self.status.report(finding)
        self._check_floor(job, segmentation, estimate.mount)
        self._report_calibration()

    def _report_calibration(self) -> None:
        """Whenever a new estimate is put to use."""
        calibration = self._stage.calibration
        if calibration.applied is self._reported or not (learnt := calibration.learnt):
            return
        self._reported = calibration.applied
        rig = learnt.summary()["rig"]
        self.status.values.update({name: rig[name] for name in rig if "distortion" not in name})
        if self.options.calibration_file and calibration.applied.any():
            path = Path(self.options.calibration_file).expanduser()
            write_file(path, settings_text(learnt.parameters))

    def _check_floor(
        self, job: MountedFrame, segmentation: Segmentation, mount: Pose | None
    ) -> None:
        base, stamp = job.mounting.frame, job.messages.stamp
        if mount is None or self._stage.monitor.mount.finding:  # That says more than the floor.
            return
        self._floor = self._floor or FloorCheck(base, mount, self._mounter.base_height(base))
        if self._floor.is_due(stamp):
            self._floor.add(stamp, segmentation, mount)
            self._mount_problem = self._floor.finding()
            self.status.values["mount_fits_floor"] = self._floor.fits
        if self._mount_problem:
            self.status.report(self._mount_problem)


def main() -> int:
    return run(PlaneRegistrationNode)
