"""The robot's pose from its wheels and one camera."""

from dataclasses import dataclass

import cv2
import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.monocular.bearings import Bearings
from localization_nodes.monocular.filter import InverseDepthFilter
from localization_nodes.monocular.slam import BearingSlam, Landmarks
from localization_nodes.monocular.textbook_slam import TextbookSlam
from localization_nodes.monocular.tracking import CornerTracker
from localization_nodes.settings.monocular import MonocularSettings
from localization_nodes.settings.registration import WheelSettings

_TRACK_DRIFT_SHARE = 0.5  # How far a tracked corner slides in one frame, as a share of its noise.


@dataclass(frozen=True, eq=False, slots=True)
class MonocularEstimate:
    """`pose` is the base's, and `landmarks` those in the state, in the frame of the start."""

    pose: UncertainPose
    landmarks: Landmarks
    inliers: int


class MonocularEkf:
    """Call `move` with the wheels' pose at each stamp, then `see` or `observe`.

    `mount` is base_from_optical. Without one, the sensor gives level bearings from the base.
    """

    def __init__(
        self, settings: MonocularSettings, wheels: WheelSettings, mount: Pose | None = None
    ) -> None:
        self._settings, self._mount = settings, mount or Pose.identity()
        lever, is_textbook = self._mount.translation, settings.filter == "textbook"
        if is_textbook and mount is None:
            raise InputError(
                "the textbook filter recovers the pose from the points' heights, which level "
                "bearings do not show; give it images, or use monocular.filter=inverse_depth"
            )
        self._filter = InverseDepthFilter(
            wheels, settings.wheel_scale_deviation, lever, is_level=mount is None
        )
        self._slam = (
            TextbookSlam(self._filter, lever)
            if is_textbook
            else BearingSlam(self._filter, settings.max_features)
        )
        self._tracker = CornerTracker(settings.max_features)
        self._wheels: WheelReading | None = None

    def move(self, wheels: WheelReading) -> None:
        if self._wheels is not None:
            step = self._wheels.pose.inverse() @ wheels.pose
            self._slam.move(step, max(wheels.stamp - self._wheels.stamp, 0.0))
        self._wheels = wheels

    def see(self, image: Array, camera: Camera) -> MonocularEstimate:
        """Track corners in a uint8 image, grey or RGB."""
        grey = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY) if image.ndim == 3 else image
        camera, tracker = camera.fitted(grey.shape), self._tracker
        tracker.follow(grey, self._expected_pixels(camera))
        tracker.replenish()
        deviation, rotation = self._settings.pixel_deviation, self._mount.rotation
        seen = Bearings.from_pixels(tracker.ids, tracker.pixels, camera, rotation, deviation)
        inliers, rejected = self._slam.observe(seen, _TRACK_DRIFT_SHARE * deviation / camera.fx)
        tracker.drop(rejected)
        return MonocularEstimate(self._slam.pose, self._slam.landmarks(), inliers)

    def observe(self, seen: Bearings) -> MonocularEstimate:
        """Take bearings to features that something else has told apart."""
        inliers, _ = self._slam.observe(seen)
        return MonocularEstimate(self._slam.pose, self._slam.landmarks(), inliers)

    def _expected_pixels(self, camera: Camera) -> Array:
        """Of the tracker's corners, which are the filter's features in the same order."""
        rays = self._slam.expected() @ self._mount.rotation
        return camera.project(np.where(rays[:, 2:] > 0.05, rays, np.nan))
