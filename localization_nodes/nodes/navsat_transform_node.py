"""In place of robot_localization's node of this name; see docs/robot-localization.md."""

import math
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu, NavSatFix, NavSatStatus
from tf2_msgs.msg import TFMessage

from localization_nodes.arrays import Array
from localization_nodes.depth.timeline import TIME_JUMP
from localization_nodes.geometry.georeference import Georeference
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.geometry.utm import UtmZone
from localization_nodes.nodes.messages.poses import (
    UNKNOWN_VARIANCE,
    to_header,
    to_odometry,
    to_transform,
    uncertain_pose_of,
)
from localization_nodes.nodes.robot_localization.base import SubstituteNode
from localization_nodes.nodes.robot_localization.services import geodetic_services, offer
from localization_nodes.nodes.runtime.input_monitor import Flow
from localization_nodes.nodes.runtime.process import run
from localization_nodes.recordings.masked.messages import has_part, orientation_of
from localization_nodes.recordings.messages import frame_of, stamp_of
from localization_nodes.settings.robot_localization.navsat import parse_navsat
from localization_nodes.stages.navsat_transform import NavsatTransform


class NavsatTransformNode(SubstituteNode):
    """The world and base frames are those of the filter's odometry."""

    def __init__(self) -> None:
        super().__init__("navsat_transform_node")
        self._chosen, notes = parse_navsat(self.given, self.get_name())
        self.show(self._chosen)
        self.note(notes)
        self._stage = NavsatTransform(self._chosen)
        self._frames: tuple[str, str] | None = None
        self._announced: Georeference | None = None
        self._sent = {"odometry/gps": -math.inf, "gps/filtered": -math.inf}
        self._sources = {
            "odometry/filtered": self.input(Odometry, "odometry/filtered", self._on_odometry),
            "gps/fix": self.input(NavSatFix, "gps/fix", self._on_fix, queue=100, flow=Flow()),
        }
        if not (self._chosen.use_odometry_yaw or self._chosen.wait_for_datum):
            self._sources["imu (use_odometry_yaw is false)"] = self.input(Imu, "imu", self._on_imu)
        self._positions = self.output(Odometry, "odometry/gps", queue=100)
        if self._chosen.publish_filtered_gps:
            self._fixes = self.output(NavSatFix, "gps/filtered", queue=100)
        if self._chosen.broadcast_cartesian_transform:
            self._static = self.output(TFMessage, "/tf_static", latched=True)
        zone_service = {"setUTMZone": ("SetUTMZone", self._set_zone)}
        offer(self, {**geodetic_services(self._stage), **zone_service})
        self.every(1.0, self._report_inputs, wall=True)

    def _set_zone(self, request: Any, _: Any) -> None:
        self._stage.set_zone(UtmZone.named(request.utm_zone))

    def _on_odometry(self, message: Odometry) -> None:
        stamp, pose = stamp_of(message, self.now()), uncertain_pose_of(message)
        self._frames = frame_of(message), message.child_frame_id.lstrip("/")
        parts = message.twist.twist.linear, message.twist.twist.angular
        self._stage.add_pose(stamp, pose, np.ravel([(each.x, each.y, each.z) for each in parts]))
        self._announce()
        is_wanted = self._chosen.publish_filtered_gps and self._fixes.is_wanted
        # A little under the period, so that jitter does not halve an equal rate.
        period = 0.9 / self._chosen.frequency
        if is_wanted and self._stage.reference and self._is_due("gps/filtered", stamp, period):
            (latitude, longitude, altitude), covariance = self._stage.to_earth(pose)
            fix = NavSatFix(
                header=to_header(stamp, self._frames[1]),
                status=NavSatStatus(status=NavSatStatus.STATUS_FIX),
                latitude=latitude,
                longitude=longitude,
                altitude=altitude,
                position_covariance=covariance.ravel(),
                position_covariance_type=NavSatFix.COVARIANCE_TYPE_KNOWN,
            )
            self._fixes.publish(fix)

    def _on_imu(self, message: Imu) -> None:
        if self._stage.reference or not self._frames:
            return
        if not has_part(message, "orientation"):
            self.status.warn("heading", "imu has no orientation; set use_odometry_yaw")
        elif mount := self._mount(
            "imu", message, "it gives no heading (use_odometry_yaw is false)"
        ):
            heading = orientation_of(message, mount).euler()[2]
            self._stage.add_heading(stamp_of(message, self.now()), heading)

    def _on_fix(self, message: NavSatFix) -> None:
        is_null = message.latitude == message.longitude == 0
        if (
            message.status.status == NavSatStatus.STATUS_NO_FIX
            or is_null
            or math.isnan(message.latitude + message.longitude)
        ):
            return
        if not self._frames or (self._stage.reference is None and self.age < self._chosen.delay):
            return
        mount = self._mount("gps/fix", message, "the antenna is taken to sit at the base's origin")
        if mount is None and self._stage.reference is None and self.tree.awaits_static():
            return
        stamp, has_altitude = stamp_of(message, self.now()), math.isfinite(message.altitude)
        located = self._stage.locate(
            stamp,
            (message.latitude, message.longitude, message.altitude if has_altitude else 0.0),
            np.nan_to_num(np.reshape(message.position_covariance, (3, 3))),
            (mount or Pose.identity()).translation,
        )
        self._announce()
        if located and self._is_due("odometry/gps", stamp, 0.0):
            self._publish_position(stamp, *located, has_altitude)

    def _publish_position(
        self, stamp: float, position: Array, spread: Array, has_altitude: bool
    ) -> None:
        assert self._frames
        covariance = UNKNOWN_VARIANCE * np.eye(6)
        covariance[:3, :3] = spread
        if not has_altitude:
            position[2], covariance[2, 2] = 0.0, UNKNOWN_VARIANCE
        pose = UncertainPose(Pose(np.eye(3), position), covariance)
        self._positions.publish(to_odometry(to_header(stamp, self._frames[0]), "", pose))

    def _mount(self, topic: str, message: Any, effect: str) -> Pose | None:
        assert self._frames
        base, frame = self._frames[1], frame_of(message)
        mount = Pose.identity() if frame in ("", base) else self.tree.lookup(base, frame)
        if mount is None and self.has_settled:
            self.status.warn(
                f"{topic} frame",
                f"{topic}: TF does not connect its frame '{frame}' to '{base}', so {effect}",
            )
        return mount

    def _is_due(self, topic: str, stamp: float, period: float) -> bool:
        """Stamps rise strictly, until the clock jumps back."""
        if -TIME_JUMP <= stamp - self._sent[topic] <= period:
            return False
        self._sent[topic] = stamp
        return True

    def _announce(self) -> None:
        reference, chosen = self._stage.reference, self._chosen
        if reference is None or reference is self._announced or self._frames is None:
            return
        self._announced, world = reference, self._frames[0]
        latitude, longitude, _ = reference.to_geodetic(np.zeros(3))
        self.get_logger().info(f"the origin of {world} is at {latitude:.8f}, {longitude:.8f}")
        if chosen.broadcast_cartesian_transform:
            frames = world, "local_enu" if chosen.use_local_cartesian else "utm"
            pose = reference.world_from_grid
            if chosen.broadcast_cartesian_transform_as_parent_frame:
                frames, pose = frames[::-1], pose.inverse()
            pose = Pose(pose.rotation, self._stage.flattened(pose.translation))
            link = to_transform(to_header(self.now(), frames[0]), frames[1], pose)
            self._static.publish(TFMessage(transforms=[link]))

    def _report_inputs(self) -> None:
        if self._stage.reference:
            self._sources.pop("imu (use_odometry_yaw is false)", None)
        elif self.has_settled and all(source.received for source in self._sources.values()):
            self.status.warn("datum", self._stage.why_unplaced)
        self.check_heard(self._sources)


def main() -> int:
    return run(NavsatTransformNode)
