"""From an image to the pose of a target, and to the robot's place if the target's is known."""

from dataclasses import dataclass

import cv2
import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.markers.detector import Detection, Detector
from localization_nodes.markers.hypotheses import PoseFit, PoseHypothesis, blend, fit_pose
from localization_nodes.markers.observations import TargetObservations
from localization_nodes.markers.region import RegionTracker
from localization_nodes.markers.target import Target
from localization_nodes.settings.markers import MarkerSettings

_TILT_DEVIATION = 0.05  # Radians by which a ground robot is off level.


@dataclass(frozen=True, eq=False, slots=True)
class MarkerEstimate:
    """`target` is optical_from_target. `viewer` is the pose of the base, or without a mount of the
    camera; in the map, or without a place in the target's frame.

    Both are the likelier pose, with a covariance that covers the other if `fit` has two.
    """

    target: UncertainPose
    viewer: UncertainPose
    detection: Detection
    fit: PoseFit


class MarkerPose:
    def __init__(self, settings: MarkerSettings, target: Target) -> None:
        self._settings, self._target = settings, target
        self._detector, self._region = Detector(target), RegionTracker()
        self._expected = 0

    def process(
        self, image: Array, camera: Camera, mount: Pose | None = None
    ) -> MarkerEstimate | None:
        """`image` is uint8, grey or RGB, and `mount` base_from_optical. None if nothing is seen."""
        grey = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY) if image.ndim == 3 else image
        camera = camera.fitted(grey.shape)
        detection = self._detect(grey, camera)
        fit = fit_pose(
            TargetObservations.of(
                detection.points, detection.pixels, camera, detection.corner_weights
            ),
            self._settings.variant,
            self._settings.corner_deviation,
            lambda pose: self._log_upright_prior(pose, mount),
        )
        self._region.update(detection.pixels if fit else detection.pixels[:0])
        if fit is None:
            return None
        hypotheses = [self._with_scale_error(each, detection) for each in fit.hypotheses]
        return MarkerEstimate(blend(hypotheses), self._viewer(hypotheses, mount), detection, fit)

    def _detect(self, grey: Array, camera: Camera) -> Detection:
        region = self._region.predict(grey.shape) if self._settings.track_region else None
        detection = self._detector.detect(grey, camera, region) if region else None
        if detection is None or len(detection.ids) < self._expected:
            detection = self._detector.detect(grey, camera)
        self._expected = len(detection.ids)
        return detection

    def _log_upright_prior(self, optical_from_target: Pose, mount: Pose | None) -> float:
        """The log of the odds of a pose, for a robot that stands on the floor."""
        if self._target.place is None or mount is None:
            return 0.0
        base = self._target.place.mean @ (mount @ optical_from_target).inverse()
        return float(base.rotation[2, 2] - 1.0) / _TILT_DEVIATION**2

    def _with_scale_error(self, hypothesis: PoseHypothesis, detection: Detection) -> PoseHypothesis:
        """A misprinted size or a wrong focal length slides the target along the line of sight."""
        pose, slide = hypothesis.pose, np.zeros(6)
        sight = pose.mean.apply(detection.points.mean(axis=0))
        slide[:3] = self._settings.scale_deviation * sight @ pose.mean.rotation
        covariance = pose.covariance + np.outer(slide, slide)
        return PoseHypothesis(UncertainPose(pose.mean, covariance), hypothesis.weight)

    def _viewer(self, hypotheses: list[PoseHypothesis], mount: Pose | None) -> UncertainPose:
        place = self._target.place or UncertainPose.exact(Pose.identity())
        to_base = UncertainPose.exact(mount.inverse() if mount else Pose.identity())
        return blend(
            [PoseHypothesis(place @ h.pose.inverse() @ to_base, h.weight) for h in hypotheses]
        )
