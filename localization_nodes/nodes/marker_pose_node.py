"""From a camera's images to the pose of a target, and to the robot's place in the map."""

from pathlib import Path

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped

from localization_nodes.errors import InputError
from localization_nodes.formats.target_file import read_target
from localization_nodes.nodes.messages.poses import to_header, to_uncertain_pose
from localization_nodes.nodes.runtime.process import run
from localization_nodes.nodes.runtime.stage_node import StageNode
from localization_nodes.nodes.synchronization.mounting import MountedFrame, Mounter
from localization_nodes.nodes.synchronization.plain_camera import PlainCameraInput, PlainMessages
from localization_nodes.stages.marker_pose import MarkerPose


class MarkerPoseNode(StageNode):
    def __init__(self) -> None:
        super().__init__("marker_pose", groups=["markers"])
        if not self.settings.markers.target:
            raise InputError("no target is given; set markers.target to its YAML file")
        self._target = read_target(Path(self.settings.markers.target))
        self._stage = MarkerPose(self.settings.markers, self._target)
        if self._target.place:  # Fusion waits for any publisher of poses.
            self._fixes = self.output(PoseWithCovarianceStamped, "marker_pose")
        self._sightings = self.output(PoseWithCovarianceStamped, "marker_pose/target")
        mounter = Mounter(self, self.worker("image", self._locate), use_wheels=False)
        PlainCameraInput(self, mounter.add)

    def _locate(self, job: MountedFrame) -> None:
        assert isinstance(job.messages, PlainMessages)
        header, mounting = job.messages.header, job.mounting
        estimate = self._stage.process(*job.messages.image(), mounting.mount)
        self.status.values.update(corners=estimate.fit.inliers if estimate else 0)
        if estimate is None:
            return
        self.status.values.update(
            error_pixels=np.round(estimate.fit.error, 3), poses=len(estimate.fit.hypotheses)
        )
        self._sightings.publish(to_uncertain_pose(header, estimate.target))
        if self._target.place and mounting.mount:
            in_map = to_header(header.stamp, self.options.map_frame)
            self._fixes.publish(to_uncertain_pose(in_map, estimate.viewer))
        elif self._target.place:
            self.status.warn(
                "no fix",
                f"the mount of {mounting.optical_frame or 'the camera'} is unknown, so there is no "
                "marker_pose; publish it on /tf_static, or set recording.camera_mount",
            )


def main() -> int:
    return run(MarkerPoseNode)
