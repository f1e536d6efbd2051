"""WGS84 coordinates and the local east-north-up frame."""

from dataclasses import dataclass

import numpy as np
import pymap3d
from numpy.typing import ArrayLike

from localization_nodes.arrays import Array

_EARTH_RADIUS = 6_371_000.0


@dataclass(frozen=True)
class Datum:
    """The origin of a local frame: degrees, and metres above the ellipsoid.

    East and north go through ECEF, so zones and the date line do not matter. They are those of a
    point's foot at the datum's height, and up is the difference in height: a wrong or missing
    altitude then moves nothing sideways, and level ground stays level far from the datum.
    """

    latitude: float
    longitude: float
    altitude: float = 0.0

    def to_local(self, latitude: ArrayLike, longitude: ArrayLike) -> tuple[Array, Array]:
        """East and north; NaN beyond a tenth of the way round the Earth."""
        east, north, up = pymap3d.geodetic2enu(
            latitude, longitude, self.altitude, self.latitude, self.longitude, self.altitude
        )
        beyond = np.where(up < -0.2 * _EARTH_RADIUS, np.nan, 0.0)
        return east + beyond, north + beyond

    def to_geodetic(self, east: ArrayLike, north: ArrayLike) -> tuple[Array, Array]:
        """Latitude and longitude."""
        east, north = np.asarray(east, float), np.asarray(north, float)
        level = np.sqrt(np.maximum(1 - (east**2 + north**2) / _EARTH_RADIUS**2, 0.1))
        up = _EARTH_RADIUS * (level - 1)
        for _ in range(5):
            latitude, longitude, altitude = pymap3d.enu2geodetic(
                east, north, up, self.latitude, self.longitude, self.altitude
            )
            if np.all(np.abs(altitude - self.altitude) < 1e-3):
                break
            up = up - (altitude - self.altitude) / level
        return latitude, longitude
