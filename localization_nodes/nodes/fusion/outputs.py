"""What the fusion node publishes."""

import math

import numpy as np
from nav_msgs.msg import Odometry
from sensor_msgs.msg import NavSatFix, NavSatStatus

from localization_nodes.fusion.estimate import FusedEstimate
from localization_nodes.geometry.geodesy import Datum
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.nodes.messages.poses import (
    UNKNOWN_VARIANCE,
    to_header,
    to_odometry,
)
from localization_nodes.nodes.runtime.stage_node import StageNode
from localization_nodes.nodes.runtime.transforms import TransformWriter

_POSE, _TWIST = [0, 1, 2, 5], [0, 1, 5]
_TILT_VARIANCE = 0.1**2  # Roll and pitch are taken as zero.


def pose_of_estimate(estimate: FusedEstimate) -> UncertainPose:
    covariance = np.diag([1e-9] * 3 + [_TILT_VARIANCE] * 2 + [1e-9])
    covariance[np.ix_(_POSE, _POSE)] += estimate.covariance
    mean = Pose.from_euler(estimate.pose[:3], 0.0, 0.0, estimate.pose[3])
    return UncertainPose.from_parent_axes(mean, covariance)


class FusionOutputs:
    def __init__(self, node: StageNode, map_tf: bool, odom_tf: bool) -> None:
        self._frames, self._status = node.options, node.status
        self._map_tf, self._odom_tf = map_tf, odom_tf
        self._transforms = TransformWriter(node) if map_tf or odom_tf else None
        self._odometry = node.output(Odometry, "odometry/filtered", queue=100)
        self._fixes = node.output(NavSatFix, "gps/filtered", queue=100)
        self._without_odom = 0

    def publish(
        self, estimate: FusedEstimate, datum: Datum | None, odom: tuple[float, Pose] | None
    ) -> None:
        """`odom` is a recent time, and the base's pose in the odom frame then."""
        header, pose = to_header(estimate.stamp, self._frames.map_frame), pose_of_estimate(estimate)
        twist, spread = np.zeros(6), np.diag([1e-9, 1e-9, *[UNKNOWN_VARIANCE] * 3, 1e-9])
        twist[_TWIST] = estimate.twist
        spread[np.ix_(_TWIST, _TWIST)] += estimate.twist_covariance
        self._odometry.publish(to_odometry(header, self._frames.base_frame, pose, twist, spread))
        if datum and estimate.earth is not None and self._fixes.is_wanted:
            self._fixes.publish(self._fix(estimate, datum))
        if odom:
            ahead = min(estimate.stamp - odom[0], 0.5)
            self._broadcast(estimate.stamp, pose.mean, odom[1].retract(twist * ahead))
        self._without_odom = 0 if odom else self._without_odom + 1
        if self._map_tf and self._without_odom > 10:
            self._status.warn(
                "odom",
                f"nothing gives {self._frames.odom_frame} to {self._frames.base_frame}, so the "
                "map is not in TF; start the base's driver, or set publish_odom_tf",
            )

    def _broadcast(self, stamp: float, map_from_base: Pose, odom_from_base: Pose) -> None:
        frames = self._frames
        if self._transforms and self._odom_tf:
            header = to_header(stamp, frames.odom_frame)
            self._transforms.send(header, frames.base_frame, odom_from_base)
        if self._transforms and self._map_tf:
            # Any tilt stays in odom to base, so that the odom frame stays level.
            level = Pose.from_euler(odom_from_base.translation, 0, 0, odom_from_base.euler()[2])
            header = to_header(stamp, frames.map_frame)
            self._transforms.send(header, frames.odom_frame, map_from_base @ level.inverse())

    def _fix(self, estimate: FusedEstimate, datum: Datum) -> NavSatFix:
        assert estimate.earth is not None and estimate.earth_covariance is not None
        east, north, up, _ = estimate.earth.tolist()
        latitude, longitude = datum.to_geodetic(east, north)
        return NavSatFix(
            header=to_header(estimate.stamp, self._frames.base_frame),
            status=NavSatStatus(status=NavSatStatus.STATUS_FIX),
            latitude=float(latitude),
            longitude=float(longitude),
            altitude=datum.altitude + up if estimate.has_height else math.nan,
            position_covariance=np.array(estimate.earth_covariance[:3, :3]).ravel(),
            position_covariance_type=NavSatFix.COVARIANCE_TYPE_KNOWN,
        )
