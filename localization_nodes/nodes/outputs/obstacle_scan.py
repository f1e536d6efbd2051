"""The obstacles in view as a LaserScan, for costmaps."""

import array
import math
from dataclasses import replace

from sensor_msgs.msg import LaserScan

from localization_nodes.depth.frame import DepthFrame
from localization_nodes.geometry.pose import Pose
from localization_nodes.health.own_body import BodyMask
from localization_nodes.nodes.messages.poses import to_header
from localization_nodes.nodes.runtime.stage_node import StageNode
from localization_nodes.nodes.synchronization.mounting import MountedFrame, Mounter, Mounting
from localization_nodes.planes.segments import Segmentation
from localization_nodes.stages.obstacle_scan import BEARING_STEP, ObstacleScan

_MIN_PERIOD_SECONDS = 0.09  # Twice the rate at which Nav2 updates its local costmap.


class ObstacleScanOutput:
    """Built only while it has a subscriber. Not named `scan`, which a lidar may be using."""

    def __init__(self, node: StageNode, mounter: Mounter) -> None:
        self._node, self._mounter = node, mounter
        self._output = node.output(LaserScan, "obstacle_scan")
        self._stage: tuple[Mounting, ObstacleScan] | None = None
        self._sent_at = -math.inf

    def offer(
        self,
        job: MountedFrame,
        frame: DepthFrame,
        segmentation: Segmentation,
        mount: Pose | None,
        body: BodyMask,
    ) -> None:
        """`mount` is the one in force at this frame."""
        if abs(frame.stamp - self._sent_at) < _MIN_PERIOD_SECONDS or not self._output.is_wanted:
            return
        base = job.mounting.frame
        if mount is None:
            self._node.status.warn(
                "scan",
                f"the camera's mount is unknown, so there is no {self._output.topic}; publish it "
                "on /tf_static, or set recording.camera_mount",
            )
            return
        if self._stage is None or self._stage[0] is not job.mounting:
            heights = self._node.settings.mapping.obstacle_height, self._mounter.base_height(base)
            self._stage = job.mounting, ObstacleScan(mount, *heights)
        self._stage[1].follow(mount)
        frame = replace(frame, depth=body.cleared(frame.depth))
        scan, self._sent_at = self._stage[1].process(frame, segmentation), frame.stamp
        message = LaserScan(
            header=to_header(job.messages.header.stamp, base),
            angle_min=scan.first_bearing,
            angle_max=scan.first_bearing + (len(scan.ranges) - 1) * BEARING_STEP,
            angle_increment=BEARING_STEP,
            range_max=scan.max_range,
        )
        message.ranges = array.array("f", scan.ranges.tobytes())
        self._output.publish(message)
