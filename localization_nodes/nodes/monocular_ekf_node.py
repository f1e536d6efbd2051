"""From a camera's images and wheel odometry to the robot's pose and point landmarks."""

import numpy as np
from pydantic import Field
from sensor_msgs.msg import PointCloud2

from localization_nodes.geometry.pose import BODY_FROM_OPTICAL, Pose, UncertainPose
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.monocular.slam import Landmarks
from localization_nodes.motion.estimate import OdometryEstimate, Tracking
from localization_nodes.motion.wheel_prior import WheelPrior
from localization_nodes.nodes.messages.arrays import to_cloud
from localization_nodes.nodes.messages.poses import to_header
from localization_nodes.nodes.outputs.odometry import OdometryOutput
from localization_nodes.nodes.runtime.parameters import FRAME_NAME, Options
from localization_nodes.nodes.runtime.process import run
from localization_nodes.nodes.runtime.stage_node import StageNode
from localization_nodes.nodes.synchronization.mounting import MountedFrame, Mounter
from localization_nodes.nodes.synchronization.plain_camera import PlainCameraInput, PlainMessages
from localization_nodes.stages.monocular_ekf import MonocularEkf

_FLOATS = ("x", "y", "z", "deviation_x", "deviation_y", "deviation_z")
_LANDMARK = np.dtype([*((name, np.float32) for name in _FLOATS), ("id", np.uint32)])


class MonocularOptions(Options):
    monocular_frame: str = Field("monocular_odom", pattern=FRAME_NAME)
    """The frame of this node's odometry and landmarks, which lies where the first pose was."""

    publish_tf: bool = False
    """Broadcast each pose. Only for a robot whose base has no other parent in TF."""


class MonocularEkfNode(StageNode):
    options: MonocularOptions
    options_type = MonocularOptions

    def __init__(self) -> None:
        super().__init__("monocular_ekf", groups=["monocular"])
        self._frame = self.options.monocular_frame
        self._odometry = OdometryOutput(
            self, "odometry/monocular", self._frame, self.options.publish_tf
        )
        self._landmarks = self.output(PointCloud2, "landmarks")
        self._stage = self._new_stage(BODY_FROM_OPTICAL)
        self._wheel_prior = WheelPrior(self.settings.registration.wheels)
        self._last: tuple[WheelReading, Pose] | None = None
        mounter = Mounter(self, self.worker("image", self._track), use_wheels=True)
        PlainCameraInput(self, mounter.add)

    def _new_stage(self, mount: Pose) -> MonocularEkf:
        return MonocularEkf(self.settings.monocular, self.settings.registration.wheels, mount)

    def _track(self, job: MountedFrame) -> None:
        assert isinstance(job.messages, PlainMessages)
        mount, wheels = job.mounting.mount, job.wheels
        if mount is None or wheels is None:
            lacking = (
                "wheel odometry at the images' stamps" if mount else "the camera's mount in TF"
            )
            self.status.warn("waiting", f"there is no pose without {lacking}; publish it")
            return
        image, camera = job.messages.image()
        if self._odometry.starts_anew(job):
            self._stage, self._last = self._new_stage(mount), None
        elif self._last and wheels.stamp <= self._last[0].stamp:
            return
        self._stage.move(wheels)
        estimate = self._stage.see(image, camera)
        motion = self._motion(wheels, estimate.pose.mean)
        tracking = Tracking.FULL if estimate.inliers else Tracking.LOST
        self._odometry.publish(
            job, OdometryEstimate(job.messages.stamp, estimate.pose, motion, tracking)
        )
        if self._landmarks.is_wanted:
            self._landmarks.publish(self._cloud(job, estimate.landmarks))
        self.status.values.update(features=estimate.inliers, landmarks=len(estimate.landmarks.ids))

    def _motion(self, wheels: WheelReading, pose: Pose) -> UncertainPose:
        """As unsure as the wheels, and more by whatever the images have just corrected."""
        (before, start), self._last = self._last or (wheels, pose), (wheels, pose)
        rolled, moved = self._wheel_prior.motion(before, wheels), start.inverse() @ pose
        correction = rolled.mean.local(moved)
        return UncertainPose(moved, rolled.covariance + np.outer(correction, correction))

    def _cloud(self, job: MountedFrame, landmarks: Landmarks) -> PointCloud2:
        items = np.zeros(len(landmarks.ids), _LANDMARK)
        for name, column in zip(_FLOATS, landmarks.rows().T, strict=True):
            items[name] = column
        items["id"] = landmarks.ids
        return to_cloud(to_header(job.messages.header.stamp, self._frame), items)


def main() -> int:
    return run(MonocularEkfNode)
