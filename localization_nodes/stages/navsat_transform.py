"""Fixes into a filter's world frame, and that filter's positions back onto the Earth."""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.depth.timeline import TIME_JUMP, Timeline
from localization_nodes.errors import InputError
from localization_nodes.geometry.geodesy import Datum
from localization_nodes.geometry.georeference import Geodetic, Georeference, check_place
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.geometry.utm import UtmZone
from localization_nodes.settings.robot_localization.navsat import NavsatParameters

_HISTORY = 1000  # Poses and headings: seconds of them at any usual rate.


class NavsatTransform:
    """`reference` is set once, from a datum or from a fix with a pose and a heading beside it.

    A wrong heading only turns the world frame: the filter finds its own heading from the fixes.
    """

    def __init__(self, parameters: NavsatParameters) -> None:
        self._parameters = parameters
        self._poses: Timeline[tuple[UncertainPose, Array]] = Timeline(_HISTORY)
        self._headings: Timeline[float] = Timeline(_HISTORY)
        self._zone: UtmZone | None = None
        self._datum: tuple[Geodetic, float] | None = None
        self.reference: Georeference | None = None
        self._awaited = "a datum (wait_for_datum)" if parameters.wait_for_datum else "a fix"
        if parameters.datum:
            latitude, longitude, heading = parameters.datum
            self.set_datum((latitude, longitude, 0.0), heading)

    def set_datum(self, place: Geodetic, heading: float) -> None:
        """The world frame's origin, and the heading of its x axis before the corrections."""
        self._datum = check_place(place), heading
        self._refer(place, heading, Pose.identity())

    def set_zone(self, zone: UtmZone) -> None:
        self._zone, self.reference, self._awaited = zone, None, "a fix"
        if self._datum:
            self.set_datum(*self._datum)

    def add_pose(self, stamp: float, pose: UncertainPose, twist: Array) -> None:
        self._poses.add(stamp, (pose, twist))
        if self._parameters.use_odometry_yaw and self.reference is None:
            self.add_heading(stamp, pose.mean.euler()[2])

    def add_heading(self, stamp: float, yaw: float) -> None:
        self._headings.add(stamp, yaw)

    def locate(
        self, stamp: float, place: Geodetic, covariance: Array, antenna: Array
    ) -> tuple[Array, Array] | None:
        """The base's position and its covariance in the world frame, from a fix's."""
        pose = self._pose_at(stamp, math.inf)
        if self.reference is None and not self._parameters.wait_for_datum:
            self._start(stamp, place, antenna)
        if self.reference is None or (pose is None and antenna.any()):
            return None
        turn = self._world_from_enu(place)
        position, spread = self.reference.to_world(place), turn @ covariance @ turn.T
        if pose:
            lever = pose.mean.rotation @ antenna
            position -= lever
            if spread.any():  # With an unknown heading, the base is anywhere round the antenna.
                swing = min(pose.covariance[5, 5], 1.0) * lever[:2] @ lever[:2]
                spread += np.diag([swing, swing, 0.0])
        return self.flattened(position), spread

    @property
    def why_unplaced(self) -> str:
        return f"the world frame has no place on the Earth yet; waiting for {self._awaited}"

    def to_world(self, place: Geodetic) -> Array:
        return self.flattened(self._placed().to_world(place))

    def to_geodetic(self, point: Array) -> Geodetic:
        return self._placed().to_geodetic(point)

    def to_earth(self, pose: UncertainPose) -> tuple[Geodetic, Array]:
        """With the covariance towards east, north and up."""
        place = self.to_geodetic(pose.mean.translation)
        turn = self._world_from_enu(place)
        return place, turn.T @ pose.in_parent_axes()[:3, :3] @ turn

    def flattened(self, position: Array) -> Array:
        return position * (1.0, 1.0, 0.0) if self._parameters.zero_altitude else position

    def _placed(self) -> Georeference:
        if self.reference is None:
            raise InputError(self.why_unplaced)
        return self.reference

    def _world_from_enu(self, place: Geodetic) -> Array:
        return Pose.from_euler((0, 0, 0), 0, 0, self._placed().east_at(place)).rotation

    def _pose_at(self, stamp: float, tolerance: float) -> UncertainPose | None:
        """The filter's output trails the fixes, so the nearest is carried on by its twist."""
        if (nearest := self._poses.nearest(stamp, tolerance)) is None:
            return None
        (pose, twist), seconds = nearest[1], np.clip(stamp - nearest[0], -TIME_JUMP, TIME_JUMP)
        return UncertainPose(pose.mean.retract(np.nan_to_num(twist) * seconds), pose.covariance)

    def _start(self, stamp: float, place: Geodetic, antenna: Array) -> None:
        heading = self._headings.nearest(stamp, TIME_JUMP)
        pose = self._pose_at(stamp, TIME_JUMP)
        if pose and heading:
            then = self._pose_at(heading[0], math.inf) or pose
            turned = pose.mean.euler()[2] - then.mean.euler()[2]
            self._refer(place, heading[1] + turned, pose.mean @ Pose(np.eye(3), antenna))
        else:
            self._awaited = f"{'a heading' if pose else 'odometry'} stamped near a fix"

    def _refer(self, place: Geodetic, heading: float, pose: Pose) -> None:
        zone = self._zone or UtmZone.containing(*place[:2])
        projection = Datum(*place) if self._parameters.use_local_cartesian else zone
        heading += self._parameters.heading_correction
        self.reference = Georeference.through(projection, place, heading, pose)
