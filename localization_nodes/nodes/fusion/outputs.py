"""What the fusion node publishes."""

import math

import numpy as np
from nav_msgs.msg import Odometry
from sensor_msgs.msg import NavSatFix, NavSatStatus

from localization_nodes.arrays import Array
from localization_nodes.fusion.estimate import FusedEstimate, pose_of_estimate
from localization_nodes.geometry.geodesy import Datum
from localization_nodes.geometry.pose import UncertainPose
from localization_nodes.nodes.messages.poses import (
    UNKNOWN_VARIANCE,
    to_header,
    to_odometry,
)
from localization_nodes.nodes.runtime.stage_node import StageNode

_TWIST = [0, 1, 5]
# Anywhere on the floor, with a heading that is uniform over the circle.
_LOST_COVARIANCE = np.diag([UNKNOWN_VARIANCE, UNKNOWN_VARIANCE, 0, 0, 0, math.pi**2 / 3])


def twist_of_estimate(estimate: FusedEstimate) -> tuple[Array, Array]:
    """Linear, then angular velocity, and their covariance."""
    twist, covariance = np.zeros(6), np.diag([1e-9, 1e-9, 1e-9, *[UNKNOWN_VARIANCE] * 2, 1e-9])
    twist[_TWIST], twist[2] = estimate.twist, estimate.climb
    covariance[2, 2] += estimate.climb_variance
    covariance[np.ix_(_TWIST, _TWIST)] += estimate.twist_covariance
    return twist, covariance


class FusionOutputs:
    def __init__(self, node: StageNode) -> None:
        self._frames = node.options
        self._odometry = node.output(Odometry, "odometry/filtered", queue=100)
        self._fixes = node.output(NavSatFix, "gps/filtered", queue=100)

    def publish(self, estimate: FusedEstimate, datum: Datum | None, is_lost: bool) -> None:
        header, pose = to_header(estimate.stamp, self._frames.map_frame), pose_of_estimate(estimate)
        doubt = _LOST_COVARIANCE * is_lost
        pose = UncertainPose.from_parent_axes(pose.mean, pose.in_parent_axes() + doubt)
        twist = twist_of_estimate(estimate)
        self._odometry.publish(to_odometry(header, self._frames.base_frame, pose, *twist))
        if datum and estimate.earth is not None and self._fixes.is_wanted:
            self._fixes.publish(self._fix(estimate, datum, doubt[:3, :3]))

    def _fix(self, estimate: FusedEstimate, datum: Datum, doubt: Array) -> NavSatFix:
        assert estimate.earth is not None and estimate.earth_covariance is not None
        east, north, up, _ = estimate.earth.tolist()
        latitude, longitude = datum.to_geodetic(east, north)
        return NavSatFix(
            header=to_header(estimate.stamp, self._frames.base_frame),
            status=NavSatStatus(status=NavSatStatus.STATUS_FIX),
            latitude=float(latitude),
            longitude=float(longitude),
            altitude=datum.altitude + up if estimate.has_height else math.nan,
            position_covariance=(estimate.earth_covariance[:3, :3] + doubt).ravel(),
            position_covariance_type=NavSatFix.COVARIANCE_TYPE_KNOWN,
        )
