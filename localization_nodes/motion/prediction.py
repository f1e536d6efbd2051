"""The camera's motion prior between two frames: wheel odometry, or else constant velocity."""

from dataclasses import dataclass

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.motion.constant_velocity import ConstantVelocity
from localization_nodes.motion.estimate import Tracking
from localization_nodes.motion.wheel_jumps import WheelJumpTest
from localization_nodes.motion.wheel_prior import WheelPrior
from localization_nodes.settings.registration import WheelSettings

_MIN_INTERVAL_SECONDS = 1e-3
_FIRST_INTERVAL_SECONDS = 0.1


@dataclass(frozen=True, slots=True)
class MotionPrior:
    """The optical frame's motion since the last frame, as far as it is known beforehand.

    `distance` is given when the wheels tell how far it went but, without a mount, not which way.
    `wheel_step` is the base's motion as the wheels report it, even if the prior does not use it.
    """

    motion: UncertainPose
    from_wheels: bool = False
    distance: float | None = None
    wheel_step: UncertainPose | None = None
    wheels_jumped: bool = False


class Predictor:
    """For each frame call `expect`, then `learn`. `mount` is base_from_optical, if it is known."""

    def __init__(self, wheel_noise: WheelSettings, mount: Pose | None) -> None:
        self.mount = mount
        self._wheel_prior, self._motion_model = WheelPrior(wheel_noise), ConstantVelocity()
        self._jump_test = WheelJumpTest()
        self._last_stamp: float | None = None
        self._last_wheels: WheelReading | None = None
        self._interval = _FIRST_INTERVAL_SECONDS
        self._prior = MotionPrior(UncertainPose.exact(Pose.identity()))

    @property
    def is_first(self) -> bool:
        return self._last_stamp is None

    def expect(
        self, stamp: float, wheels: WheelReading | None, trust_wheels: bool = True
    ) -> MotionPrior:
        if self._last_stamp is not None:
            # Stamps that stand still or go back say nothing of the time that has passed.
            if stamp > self._last_stamp:
                self._interval = max(stamp - self._last_stamp, _MIN_INTERVAL_SECONDS)
            self._prior = self._predict(wheels, trust_wheels)
        return self._prior

    def learn(
        self, stamp: float, wheels: WheelReading | None, motion: UncertainPose, tracking: Tracking
    ) -> None:
        """From the `motion` of the optical frame that was then measured."""
        step = None if self._prior.wheels_jumped else self._prior.wheel_step
        if not self.is_first:
            self._motion_model.learn(motion, self._interval)
            self._jump_test.learn(step.mean if step else None, self._interval)
        is_measured = self._prior.from_wheels and tracking is Tracking.FULL
        if is_measured and wheels and self._last_wheels and self.mount:
            self._wheel_prior.learn(self._last_wheels, wheels, motion.seen_from(self.mount).mean)
        self._last_stamp, self._last_wheels = stamp, wheels

    def _predict(self, wheels: WheelReading | None, trust_wheels: bool) -> MotionPrior:
        if not (wheels and self._last_wheels):
            return MotionPrior(self._motion_model.motion(self._interval))
        step = self._wheel_prior.motion(self._last_wheels, wheels)
        jumped = self._jump_test.is_jump(step.mean, self._interval)
        is_usable = trust_wheels and not jumped
        if is_usable and self.mount:
            return MotionPrior(step.seen_from(self.mount.inverse()), True, wheel_step=step)
        distance = step.mean.distance if is_usable else None
        return MotionPrior(self._motion_model.motion(self._interval), False, distance, step, jumped)
