"""The motion over a gap of many seconds, from the wheels' poses before and after it."""

import math
from functools import reduce
from itertools import pairwise
from operator import matmul

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.motion.wheel_prior import WheelPrior
from localization_nodes.settings.registration import WheelSettings

_ASSUMED_SPEED = 0.5  # Metres a second: Nav2's default limit.
_STEPS_PER_LEG = 8


def motion_over_gap(
    settings: WheelSettings, before: WheelReading, after: WheelReading
) -> UncertainPose:
    """Composed of short steps, so that heading noise also widens the position.

    The path is unknown. Unless the wheels stood still, it is taken to be as long as the time
    allows: a detour ahead and back, and then the arc to the end.
    """
    step = before.pose.inverse() @ after.pose
    has_moved = not math.isclose(step.distance + step.angle, 0.0, abs_tol=1e-6)
    spare = max(_ASSUMED_SPEED * (after.stamp - before.stamp) - step.distance, 0.0)
    turning_point = Pose.from_euler((has_moved * spare / 2, 0.0, 0.0), 0.0, 0.0, 0.0)
    path = [
        WheelReading(before.stamp, start.interpolate(end, index / _STEPS_PER_LEG))
        for start, end in pairwise((Pose.identity(), turning_point, Pose.identity(), step))
        for index in range(_STEPS_PER_LEG)
    ]
    path.append(WheelReading(after.stamp, step))
    prior = WheelPrior(settings)
    return reduce(matmul, (prior.motion(*ends) for ends in pairwise(path)))
