"""Odometry from depth frames and their planes, and from features and wheels if there are any."""

from localization_nodes.depth.frame import DepthFrame
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.motion.estimate import OdometryEstimate
from localization_nodes.motion.prediction import Predictor
from localization_nodes.planes.segments import Segmentation
from localization_nodes.registration.surface.view import View
from localization_nodes.registration.tracker import Tracker
from localization_nodes.settings.registration import RegistrationSettings
from localization_nodes.tiepoints.features import Features


class PlaneRegistration:
    """Gives every frame a pose. `mount` is base_from_optical, or None when it is unknown."""

    def __init__(self, settings: RegistrationSettings, mount: Pose | None = None) -> None:
        self._mount = mount or Pose.identity()
        self._uses_wheels = settings.use_wheels and mount is not None
        self._tracker = Tracker(self._mount, settings.scoring)
        self._predictor = Predictor(settings.wheels, mount)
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
        wheels = wheels if self._uses_wheels else None
        expected = self._predictor.expect(frame.stamp, wheels)

        step = self._tracker.track(self.view, expected.motion, has_wheel_prior=expected.from_wheels)

        self._predictor.learn(frame.stamp, wheels, step.motion, step.tracking)
        return OdometryEstimate(
            frame.stamp,
            step.pose @ UncertainPose.exact(self._mount.inverse()),
            step.motion.seen_from(self._mount),
            step.tracking,
            step.open_directions,
            step.is_keyframe,
            used_wheels=expected.from_wheels,
        )
