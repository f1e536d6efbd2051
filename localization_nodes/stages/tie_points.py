"""Features, tie points and visual odometry, from RGB-D frames or from plain images."""

from dataclasses import dataclass

from localization_nodes.arrays import Array
from localization_nodes.depth.frame import DepthFrame
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.motion.estimate import OdometryEstimate, Tracking
from localization_nodes.motion.prediction import Predictor
from localization_nodes.settings.registration import WheelSettings
from localization_nodes.settings.tie_points import TiePointSettings
from localization_nodes.tiepoints.extraction import extract, extract_image
from localization_nodes.tiepoints.features import Features
from localization_nodes.tiepoints.odometry import VisualOdometry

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
        self._mount = mount or Pose.identity()
        self._odometry = VisualOdometry(settings, self._mount)
        self._predictor = Predictor(wheel_noise or WheelSettings(), mount)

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
        is_first, expected = self._predictor.is_first, self._predictor.expect(stamp, wheels)

        step = self._odometry.track(features, expected)

        self._predictor.learn(stamp, wheels, step.motion, step.tracking)
        tracking = Tracking.FULL if is_first and step.is_keyframe else step.tracking
        used_wheels = expected.from_wheels or expected.distance is not None
        estimate = OdometryEstimate(
            stamp,
            step.pose @ UncertainPose.exact(self._mount.inverse()),
            step.motion.seen_from(self._mount),
            tracking,
            3 if tracking is Tracking.PARTIAL and not used_wheels else _OPEN_DIRECTIONS[tracking],
            step.is_keyframe,
            used_wheels,
        )
        return TiePointResult(features, step.keyframe, step.matches, estimate)
