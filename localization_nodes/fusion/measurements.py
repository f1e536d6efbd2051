"""What sensors report, in the axes of `base_link`. None means "not reported".

Each has a stamp in seconds and the name of its sensor; any number of sensors may share a kind.
"""

from __future__ import annotations

from dataclasses import dataclass

from localization_nodes.geometry.pose import UncertainPose

Triple = tuple[float, float, float]


@dataclass(frozen=True, slots=True)
class Wheels:
    """Forward and leftward speed, and the turn rate that the base reports with them."""

    stamp: float
    speed: float
    yaw_rate: float | None = None
    lateral_speed: float = 0.0
    speed_variance: float | None = None
    yaw_rate_variance: float | None = None
    sensor: str = "wheels"


@dataclass(frozen=True, slots=True)
class Gyro:
    stamp: float
    yaw_rate: float
    variance: float | None = None
    sensor: str = "gyro"


@dataclass(frozen=True, slots=True)
class Heading:
    """Counter-clockwise from east, or from any other fixed direction."""

    stamp: float
    yaw: float
    variance: float | None = None
    sensor: str = "compass"


@dataclass(frozen=True, slots=True)
class Motion:
    """Visual odometry: the pose at `stamp`, relative to that at `start`."""

    stamp: float
    start: float
    motion: UncertainPose
    used_wheels: bool = False
    sensor: str = "vision"


@dataclass(frozen=True, slots=True)
class Fix:
    """Degrees, and metres above the ellipsoid. `sigma` is east, north and up, in metres."""

    stamp: float
    latitude: float
    longitude: float
    altitude: float | None = None
    sigma: Triple | None = None
    lever_arm: Triple = (0.0, 0.0, 0.0)
    sensor: str = "gnss"


@dataclass(frozen=True, slots=True)
class GroundVelocity:
    """Of a GNSS antenna, towards east and north."""

    stamp: float
    east: float
    north: float
    variance: float | None = None
    lever_arm: Triple = (0.0, 0.0, 0.0)
    sensor: str = "gnss_velocity"


@dataclass(frozen=True, slots=True)
class MapPose:
    """In the indoor map's frame, from the map or from a marker."""

    stamp: float
    pose: UncertainPose
    sensor: str = "map"


@dataclass(frozen=True, slots=True)
class SetPose:
    """An operator's word, in the frame of the output. It replaces the estimate."""

    stamp: float
    pose: UncertainPose
    sensor: str = "set_pose"


@dataclass(frozen=True, slots=True)
class LocalFix:
    """A `Fix` in metres east, north and up of the datum."""

    stamp: float
    east: float
    north: float
    up: float | None = None
    sigma: Triple | None = None
    lever_arm: Triple = (0.0, 0.0, 0.0)
    sensor: str = "gnss"


Measurement = Wheels | Gyro | Heading | Motion | Fix | LocalFix | GroundVelocity | MapPose | SetPose

_RANKS = {Wheels: 0, Gyro: 1, Motion: 2, SetPose: 3, MapPose: 4, Fix: 5, LocalFix: 5}


def order(measurement: Measurement) -> tuple[float, int, str]:
    """The one order of fusing, whatever the order of arrival. Equal keys mean duplicates."""
    return measurement.stamp, _RANKS.get(type(measurement), 9), measurement.sensor
