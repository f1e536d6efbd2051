"""Odometry from depth frames and their planes, and from features and wheels if there are any."""

from localization_nodes.depth.frame import DepthFrame
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.planes.segments import Segmentation
from localization_nodes.registration.estimate import OdometryEstimate, Tracking
from localization_nodes.registration.motion_model import MotionModel
from localization_nodes.registration.tracker import Tracker
from localization_nodes.registration.view import View
from localization_nodes.registration.wheel_prior import WheelPrior
from localization_nodes.settings.registration import RegistrationSettings
from localization_nodes.tiepoints.features import Features

_SHORTEST_INTERVAL = 1e-3


class PlaneRegistration:
    """Gives every frame a pose. `mount` is base_from_optical, or None when it is unknown."""

    def __init__(self, settings: RegistrationSettings, mount: Pose | None = None) -> None:
        self._mount = mount or Pose.identity()
        self._takes_wheels = settings.use_wheels and mount is not None
        self._tracker = Tracker(self._mount, settings.scoring)
        self._wheel_prior = WheelPrior(settings.wheels)
        self._motion_model = MotionModel()
        self._last_stamp: float | None = None
        self._last_wheels: WheelReading | None = None
        self.view: View | None = None
        """What registration kept of the last frame, for the map."""

    def process(
        self,
        frame: DepthFrame,
        segmentation: Segmentation,
        wheels: WheelReading | None = None,
        features: Features | None = None,
    ) -> OdometryEstimate:
        self.view = View.of(frame, segmentation, features, self._tracker.colour_is_registered)
        optical_from_base = self._mount.inverse()
        readings = (self._last_wheels, wheels) if self._last_wheels and wheels else None
        interval = max(frame.stamp - (self._last_stamp or 0.0), _SHORTEST_INTERVAL)
        if self._last_stamp is None:
            expected = UncertainPose.exact(Pose.identity())
        elif readings:
            expected = self._wheel_prior.motion(*readings).seen_from(optical_from_base)
        else:
            expected = self._motion_model.motion(interval)

        step = self._tracker.track(self.view, expected, by_wheels=readings is not None)

        motion = step.motion.seen_from(self._mount)
        if self._last_stamp is not None:
            self._motion_model.learn(step.motion, interval)
        if readings and step.tracking is Tracking.FULL:
            self._wheel_prior.learn(*readings, motion.mean)
        self._last_stamp, self._last_wheels = frame.stamp, wheels if self._takes_wheels else None
        return OdometryEstimate(
            frame.stamp,
            step.pose @ UncertainPose.exact(optical_from_base),
            motion,
            step.tracking,
            step.open_directions,
            step.is_keyframe,
            used_wheels=readings is not None,
        )
