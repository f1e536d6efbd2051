"""What a robot's base reports about its own motion."""

from dataclasses import dataclass

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose


@dataclass(frozen=True, eq=False, slots=True)
class WheelReading:
    """The pose of the base in the wheels' own drifting frame.

    `covariance` is the driver's 6x6 pose covariance as sent. None and all zeros both mean unknown.
    `velocity` is the base's linear and angular velocity along its own axes, if it is known.
    """

    stamp: float
    pose: Pose
    covariance: Array | None = None
    velocity: Array | None = None
