"""Carries the fused pose over a restart of the node, by the wheels' odometry."""

import math
import time

import numpy as np

from localization_nodes.fusion.estimate import FusedEstimate, pose_of_estimate
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.motion.wheel_gap import motion_over_gap
from localization_nodes.nodes.fusion.inputs import OPERATOR
from localization_nodes.nodes.fusion.odom_frame import OdomFrame, wheels_at
from localization_nodes.nodes.fusion.placement import PlacementMonitor
from localization_nodes.nodes.messages.poses import numbers_of_pose, pose_of_numbers
from localization_nodes.nodes.runtime.checkpoint import (
    MAX_GAP_SECONDS,
    Checkpoint,
    CheckpointFile,
    CovarianceNumbers,
    PoseNumbers,
    publisher_id,
)
from localization_nodes.nodes.runtime.stage_node import StageNode
from localization_nodes.recordings.rig import calibrated_wheels
from localization_nodes.settings.fusion import FusionSettings
from localization_nodes.stages.fusion import FusionStage

# Wheels that are running are heard within a heartbeat of DDS, which takes 3 s.
_WHEEL_WAIT_SECONDS = 4.0
_SAVE_SECONDS = 0.5


class FusionCheckpoint(Checkpoint):
    wheel_publisher: str
    stamp: float
    wheels: PoseNumbers
    odom_from_base: PoseNumbers
    map_from_base: PoseNumbers | None
    covariance: CovarianceNumbers
    datum: tuple[float, ...]
    map_tie: tuple[float, ...]
    is_earth_frame: bool

    def map_pose(self) -> UncertainPose | None:
        if self.map_from_base is None:
            return None
        mean = pose_of_numbers(self.map_from_base)
        return UncertainPose(mean, np.reshape(self.covariance, (6, 6)))


class FusionResumption:
    """A checkpoint holds only while the same publisher has sent the wheels' odometry throughout.

    A map server places the robot by itself, and may have been given another map, so beside one
    only the odom frame is carried on.
    """

    def __init__(
        self, node: StageNode, wheel_topic: str, placement: PlacementMonitor, odom: OdomFrame
    ) -> None:
        self._node, self._wheel_topic = node, wheel_topic
        self._placement, self._odom = placement, odom
        self._file = CheckpointFile(node, FusionCheckpoint)
        self._unchecked = self._file.read() if wheel_topic else None
        if self._unchecked and self._unchecked.map_from_base is None:
            placement.await_discovery()  # Before the restart, the start was not the map's origin.
        self._unplaced: FusionCheckpoint | None = None
        self._deadline: float | None = None
        self._saved_at = -math.inf

    @property
    def awaits_wheels(self) -> bool:
        return self._unchecked is not None

    @property
    def is_pending(self) -> bool:
        """Whether the estimate may yet be replaced by the pose from before the restart."""
        return self.awaits_wheels or self._unplaced is not None

    def check(
        self, wheels: tuple[float, Pose] | None, settings: FusionSettings
    ) -> FusionSettings | None:
        """Gives the settings for a new stage, if the checkpoint holds and has a datum."""
        saved = self._unchecked
        self._deadline = self._deadline or time.monotonic() + _WHEEL_WAIT_SECONDS
        if saved is None or (wheels is None and time.monotonic() < self._deadline):
            return None
        self._unchecked = None
        if wheels is None or saved.wheel_publisher != publisher_id(self._node, self._wheel_topic):
            return None
        if not 0.0 <= wheels[0] - saved.stamp <= MAX_GAP_SECONDS:
            return None
        motion = self._motion_since(saved, wheels)
        self._odom.resume_at(pose_of_numbers(saved.odom_from_base) @ motion.mean)
        has_other_datum = settings.datum and tuple(settings.datum[:2]) != saved.datum[:2]
        if saved.map_from_base is None or self._placement.follows_map or has_other_datum:
            return None
        self._unplaced = saved
        self._node.get_logger().info("the wheels have kept running; going on from the last pose")
        tie = () if saved.is_earth_frame else saved.map_tie
        changes = {"datum": saved.datum, "map_tie": tie}
        return settings.model_copy(update=changes) if saved.datum else None

    def take_pose(self, wheels: tuple[float, Pose] | None) -> UncertainPose | None:
        """Once. Only a fix gives the estimator the Earth's frame, so there one must come first."""
        saved, placed_by = self._unplaced, self._placement.placed_by
        if saved is None or wheels is None or (saved.is_earth_frame and not placed_by):
            return None
        self._unplaced, pose = None, saved.map_pose()
        return pose @ self._motion_since(saved, wheels) if pose and placed_by != OPERATOR else None

    def save(
        self,
        estimate: FusedEstimate,
        has_pose: bool,
        stage: FusionStage,
        odom_from_base: Pose,
        wheels: tuple[float, Pose] | None,
    ) -> None:
        """Give every estimate; only some are written."""
        if (
            not self._wheel_topic
            or self.is_pending
            or abs(estimate.stamp - self._saved_at) < _SAVE_SECONDS
        ):
            return
        self._saved_at, wheel_pose = estimate.stamp, wheels_at(estimate, wheels)
        if not (wheel_pose and (publisher := publisher_id(self._node, self._wheel_topic))):
            return
        is_kept = has_pose and not self._placement.follows_map
        pose, datum, earth = pose_of_estimate(estimate), stage.datum, estimate.earth
        checkpoint = FusionCheckpoint(
            wheel_publisher=publisher,
            stamp=estimate.stamp,
            wheels=numbers_of_pose(wheel_pose),
            odom_from_base=numbers_of_pose(odom_from_base),
            map_from_base=numbers_of_pose(pose.mean) if is_kept else None,
            covariance=pose.covariance.ravel().tolist(),
            datum=(datum.latitude, datum.longitude, datum.altitude) if datum else (),
            map_tie=stage.map_tie,
            is_earth_frame=earth is not None and np.array_equal(earth, estimate.pose),
        )
        self._file.write(checkpoint)

    def _motion_since(self, saved: FusionCheckpoint, wheels: tuple[float, Pose]) -> UncertainPose:
        settings = self._node.settings
        before = WheelReading(saved.stamp, pose_of_numbers(saved.wheels))
        ends = (calibrated_wheels(w, settings.recording) for w in (before, WheelReading(*wheels)))
        return motion_over_gap(settings.registration.wheels, *ends)
