"""Features, tie points and visual odometry, from RGB-D frames or from plain images."""

from dataclasses import dataclass

from localization_nodes.arrays import Array
from localization_nodes.depth.frame import DepthFrame
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.registration.estimate import OdometryEstimate, Tracking
from localization_nodes.registration.motion_model import MotionModel
from localization_nodes.registration.wheel_prior import WheelPrior
from localization_nodes.settings.registration import WheelSettings
from localization_nodes.settings.tie_points import TiePointSettings
from localization_nodes.tiepoints.extraction import extract, extract_image
from localization_nodes.tiepoints.features import Features
from localization_nodes.tiepoints.odometry import Expectation, VisualOdometry

_SHORTEST_INTERVAL = 1e-3
_OPEN_DIRECTIONS = {Tracking.FULL: 0, Tracking.PARTIAL: 1, Tracking.LOST: 6}


@dataclass(frozen=True, eq=False, slots=True)
class TiePointResult:
    """`matches` are the inliers: rows of an index into `keyframe` and one into `features`."""

    features: Features
    keyframe: Features
    matches: Array
    odometry: OdometryEstimate


class TiePoints:
    """`mount` is base_from_optical, or None. `mask` is the image that `settings.mask` names."""

    def __init__(
        self,
        settings: TiePointSettings,
        mount: Pose | None = None,
        mask: Array | None = None,
        wheel_noise: WheelSettings | None = None,
    ) -> None:
        self._settings, self._mask = settings, mask
        self._mount, self._has_mount = mount or Pose.identity(), mount is not None
        self._odometry = VisualOdometry(settings, self._mount)
        self._wheel_prior = WheelPrior(wheel_noise or WheelSettings())
        self._motion_model = MotionModel()
        self._last_stamp: float | None = None
        self._last_wheels: WheelReading | None = None

    def features(self, frame: DepthFrame) -> Features:
        """The features alone. This changes no state."""
        return extract(frame, self._settings, self._mask)

    def process(self, frame: DepthFrame, wheels: WheelReading | None = None) -> TiePointResult:
        return self.track(frame.stamp, self.features(frame), wheels)

    def process_image(
        self, stamp: float, image: Array, camera: Camera, wheels: WheelReading | None = None
    ) -> TiePointResult:
        """For a plain camera. The wheels give the scale; without them only turns are measured."""
        return self.track(stamp, extract_image(image, camera, self._settings, self._mask), wheels)

    def track(
        self, stamp: float, features: Features, wheels: WheelReading | None = None
    ) -> TiePointResult:
        is_first = self._last_stamp is None
        interval = max(stamp - (self._last_stamp or 0.0), _SHORTEST_INTERVAL)
        expected = self._expect(interval, wheels)

        step = self._odometry.track(features, expected)

        motion = step.motion.seen_from(self._mount)
        if not is_first:
            self._motion_model.learn(step.motion, interval)
        if wheels and self._last_wheels and self._has_mount and step.tracking is Tracking.FULL:
            self._wheel_prior.learn(self._last_wheels, wheels, motion.mean)
        self._last_stamp, self._last_wheels = stamp, wheels
        tracking = Tracking.FULL if is_first and step.is_keyframe else step.tracking
        used_wheels = expected.from_wheels or expected.distance is not None
        estimate = OdometryEstimate(
            stamp,
            step.pose @ UncertainPose.exact(self._mount.inverse()),
            motion,
            tracking,
            3 if tracking is Tracking.PARTIAL and not used_wheels else _OPEN_DIRECTIONS[tracking],
            step.is_keyframe,
            used_wheels,
        )
        return TiePointResult(features, step.keyframe, step.matches, estimate)

    def _expect(self, interval: float, wheels: WheelReading | None) -> Expectation:
        if self._last_stamp is None:
            return Expectation(UncertainPose.exact(Pose.identity()))
        if not (wheels and self._last_wheels):
            return Expectation(self._motion_model.motion(interval))
        driven = self._wheel_prior.motion(self._last_wheels, wheels)
        if self._has_mount:
            return Expectation(driven.seen_from(self._mount.inverse()), from_wheels=True)
        return Expectation(self._motion_model.motion(interval), distance=driven.mean.distance)
