"""Where a robot's world frame lies on the Earth."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.geometry.geodesy import Datum
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.utm import UtmZone

Geodetic = tuple[float, float, float]
"""Latitude and longitude in degrees, and metres above the ellipsoid."""

_STEP_DEGREES = 1e-5  # A metre, over which the direction of east is measured.


@dataclass(frozen=True, eq=False)
class Georeference:
    """The grid's frame has the projection's east and north, and the altitude as z."""

    projection: UtmZone | Datum
    world_from_grid: Pose

    @staticmethod
    def through(
        projection: UtmZone | Datum, place: Geodetic, heading: float, pose: Pose
    ) -> Georeference:
        """The level frame in which `pose` lies at `place`, and heads so far left of true east."""
        grid = Georeference(projection, Pose.identity())
        on_grid = Pose.from_euler(grid.to_world(place), 0, 0, heading + grid.east_at(place))
        in_world = Pose.from_euler(pose.translation, 0, 0, pose.euler()[2])
        return Georeference(projection, in_world @ on_grid.inverse())

    def to_world(self, place: Geodetic) -> Array:
        latitude, longitude, altitude = check_place(place)
        point = np.array((*self.projection.to_local(latitude, longitude), altitude), float)
        if not np.isfinite(point).all():
            raise InputError(f"{place[:2]} is too far from the datum; is the latitude first?")
        return self.world_from_grid.apply(point)

    def to_geodetic(self, point: Array) -> Geodetic:
        east, north, altitude = self.world_from_grid.inverse().apply(point).tolist()
        latitude, longitude = self.projection.to_geodetic(east, north)
        return float(latitude), float(longitude), altitude

    def east_at(self, place: Geodetic) -> float:
        """The yaw of true east in the world frame, which includes the meridians' convergence."""
        latitude, longitude, altitude = place
        west, east = (
            self.to_world((latitude, longitude + step, altitude))
            for step in (-_STEP_DEGREES, _STEP_DEGREES)
        )
        return math.atan2(east[1] - west[1], east[0] - west[0])


def check_place(place: Geodetic) -> Geodetic:
    if not (abs(place[0]) <= 90 and abs(place[1]) <= 360 and math.isfinite(place[2])):
        raise InputError(f"{place} is no latitude, longitude and altitude")
    return place
