"""The camera's motion prior between two frames: wheel odometry, or else constant velocity."""

from dataclasses import dataclass

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.motion.constant_velocity import ConstantVelocity
from localization_nodes.motion.estimate import Tracking
from localization_nodes.motion.wheel_prior import WheelPrior
from localization_nodes.settings.registration import WheelSettings

_MIN_INTERVAL_SECONDS = 1e-3


@dataclass(frozen=True, slots=True)
class MotionPrior:
    """The optical frame's motion since the last frame, as far as it is known beforehand.

    `distance` is given when the wheels tell how far it went but, without a mount, not which way.
    """

    motion: UncertainPose
    from_wheels: bool = False
    distance: float | None = None


class Predictor:
    """For each frame call `expect`, then `learn`. `mount` is base_from_optical, if it is known."""

    def __init__(self, wheel_noise: WheelSettings, mount: Pose | None) -> None:
        self._mount = mount
        self._wheel_prior, self._motion_model = WheelPrior(wheel_noise), ConstantVelocity()
        self._last_stamp: float | None = None
        self._last_wheels: WheelReading | None = None

    @property
    def is_first(self) -> bool:
        return self._last_stamp is None

    def expect(self, stamp: float, wheels: WheelReading | None) -> MotionPrior:
        if self.is_first:
            return MotionPrior(UncertainPose.exact(Pose.identity()))
        distance = None
        if wheels and self._last_wheels:
            driven = self._wheel_prior.motion(self._last_wheels, wheels)
            if self._mount:
                return MotionPrior(driven.seen_from(self._mount.inverse()), from_wheels=True)
            distance = driven.mean.distance
        return MotionPrior(self._motion_model.motion(self._interval(stamp)), distance=distance)

    def learn(
        self, stamp: float, wheels: WheelReading | None, motion: UncertainPose, tracking: Tracking
    ) -> None:
        """From the `motion` of the optical frame that was then measured."""
        if not self.is_first:
            self._motion_model.learn(motion, self._interval(stamp))
        if wheels and self._last_wheels and self._mount and tracking is Tracking.FULL:
            self._wheel_prior.learn(self._last_wheels, wheels, motion.seen_from(self._mount).mean)
        self._last_stamp, self._last_wheels = stamp, wheels

    def _interval(self, stamp: float) -> float:
        return max(stamp - (self._last_stamp or 0.0), _MIN_INTERVAL_SECONDS)
