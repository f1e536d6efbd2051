"""What sensors report, in the axes of `base_link`. None means "not reported".

Each has a stamp in seconds and the name of its sensor; any number of sensors may share a kind.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from localization_nodes.geometry.pose import UncertainPose

Triple = tuple[float, float, float]
Axes = tuple[bool, bool, bool, bool, bool, bool]  # Which of x, y, z, roll, pitch and yaw count.
ALL_AXES: Axes = (True,) * 6


@dataclass(frozen=True, slots=True)
class Stamped:
    """`arrival` is on the host's clock. A reading more than `gate` standard deviations from what
    was expected is rejected. `remark` tells the user what a reader had to mend.
    """

    stamp: float
    arrival: float | None = field(default=None, kw_only=True, compare=False)
    gate: float = field(default=math.inf, kw_only=True)
    remark: str = field(default="", kw_only=True)


@dataclass(frozen=True, slots=True)
class Wheels(Stamped):
    """A twist of the base. `delay` is half the interval if it is a mean over that interval."""

    speed: float | None
    yaw_rate: float | None = None
    lateral_speed: float = 0.0
    speed_variance: float | None = None
    yaw_rate_variance: float | None = None
    sensor: str = "wheels"
    vertical_speed: float = 0.0
    delay: float | None = None
    is_unsigned: bool = False


@dataclass(frozen=True, slots=True)
class Gyro(Stamped):
    """With roll and pitch rates and the specific force, it is a six-axis IMU."""

    yaw_rate: float
    variance: float | None = None
    sensor: str = "gyro"
    tilt_rates: tuple[float, float] | None = None
    force: Triple | None = None


@dataclass(frozen=True, slots=True)
class Heading(Stamped):
    """Counter-clockwise from east if it is absolute, else from any fixed direction."""

    yaw: float
    variance: float | None = None
    sensor: str = "compass"
    is_absolute: bool = False


@dataclass(frozen=True, slots=True)
class Tilt(Stamped):
    roll: float | None
    pitch: float | None
    variance: float | None = None
    sensor: str = "tilt"


@dataclass(frozen=True, slots=True)
class Motion(Stamped):
    """Visual or other odometry: the pose at `stamp`, relative to that at `start`."""

    start: float
    motion: UncertainPose
    used_wheels: bool = False
    sensor: str = "vision"
    axes: Axes = ALL_AXES


@dataclass(frozen=True, slots=True)
class Fix(Stamped):
    """Degrees, and metres above the ellipsoid. `sigma` is east, north and up, in metres.

    A lever arm of zero is one that nobody has given.
    """

    latitude: float
    longitude: float
    altitude: float | None = None
    sigma: Triple | None = None
    lever_arm: Triple = (0.0, 0.0, 0.0)
    sensor: str = "gnss"


@dataclass(frozen=True, slots=True)
class LocalFix(Stamped):
    """A `Fix` in metres east, north and up of the datum."""

    east: float
    north: float
    up: float | None = None
    sigma: Triple | None = None
    lever_arm: Triple = (0.0, 0.0, 0.0)
    sensor: str = "gnss"


@dataclass(frozen=True, slots=True)
class GroundVelocity(Stamped):
    """Of a GNSS antenna, towards east and north."""

    east: float
    north: float
    variance: float | None = None
    lever_arm: Triple = (0.0, 0.0, 0.0)
    sensor: str = "gnss_velocity"


@dataclass(frozen=True, slots=True)
class MapPose(Stamped):
    """In the indoor map's frame, from the map or from a marker."""

    pose: UncertainPose
    sensor: str = "map"
    axes: Axes = ALL_AXES


@dataclass(frozen=True, slots=True)
class SetPose(Stamped):
    """A pose in the frame of the output that replaces the estimate."""

    pose: UncertainPose
    sensor: str = "set_pose"


Measurement = (
    Wheels | Gyro | Heading | Tilt | Motion | Fix | LocalFix | GroundVelocity | MapPose | SetPose
)

_RANKS = {Wheels: 0, Gyro: 1, Heading: 2, Motion: 3, SetPose: 4, MapPose: 5, Fix: 6, LocalFix: 6}


def order(measurement: Measurement) -> tuple[float, int, str]:
    """The one order of fusing, whatever the order of arrival. Equal keys mean duplicates."""
    return measurement.stamp, _RANKS.get(type(measurement), 9), measurement.sensor
