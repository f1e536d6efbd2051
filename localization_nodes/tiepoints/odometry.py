"""Visual odometry: each frame is matched to a keyframe that lasts while they overlap."""

from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.motion.estimate import Tracking
from localization_nodes.motion.prediction import MotionPrior
from localization_nodes.robust.model import NoModel
from localization_nodes.settings.tie_points import TiePointSettings
from localization_nodes.tiepoints.features import Features
from localization_nodes.tiepoints.matching import match
from localization_nodes.tiepoints.monocular import fit_monocular
from localization_nodes.tiepoints.rigid_fit import find_moving, fit_rigid

_MIN_MATCHES = 12
_KEYFRAME_INLIER_SHARE = 0.5  # A keyframe lasts while it keeps this share of its most inliers,
_RELIABLE_INLIERS = 30  # and at least this many.
_MAX_WHEEL_CHI2 = 60.0
_MAX_BLANK_FRAMES = 3  # Frames without features for which a keyframe is kept.
_IDENTITY = UncertainPose.exact(Pose.identity())
_NO_MATCHES = np.zeros((0, 2), np.int64)


@dataclass(frozen=True, eq=False, slots=True)
class VisualOdometryStep:
    """Poses of the optical frame. `matches` pair rows of `keyframe` with rows of the frame."""

    pose: UncertainPose
    motion: UncertainPose
    tracking: Tracking
    keyframe: Features
    matches: Array
    is_keyframe: bool


@dataclass(frozen=True, eq=False, slots=True)
class _Measured:
    key_from_frame: UncertainPose
    inliers: Array
    tracking: Tracking


class VisualOdometry:
    _key_pose: UncertainPose
    _key_from_last: UncertainPose
    _driven: float
    _is_static: Array

    def __init__(self, settings: TiePointSettings, start: Pose) -> None:
        self._settings, self._last, self._last_inliers = settings, Features.empty(), _NO_MATCHES
        self._set_keyframe(Features.empty(), UncertainPose.exact(start), _NO_MATCHES)

    def track(self, features: Features, expected: MotionPrior) -> VisualOdometryStep:
        self._driven += expected.distance or 0.0
        measured = self._measure(features, expected)
        if measured is None and len(self._last_inliers) and len(features) >= _MIN_MATCHES:
            # The keyframe has left the view sooner than expected; the last frame may not have.
            self._set_keyframe(self._last, self._key_pose @ self._key_from_last, self._last_inliers)
            self._driven = expected.distance or 0.0
            measured = self._measure(features, expected)
        keyframe, last = self._keyframe, self._key_from_last
        if measured is None:
            measured = _Measured(last @ expected.motion, _NO_MATCHES, Tracking.LOST)
            motion = expected.motion
        else:
            motion = last.inverse() @ measured.key_from_frame
            if measured.tracking is Tracking.PARTIAL:
                motion = _with_step_covariance(motion, expected)
        pose = self._key_pose @ measured.key_from_frame
        self._key_from_last = measured.key_from_frame
        is_keyframe = self._needs_keyframe(features, len(measured.inliers))
        if is_keyframe:
            self._set_keyframe(features, pose, measured.inliers)
            if measured.tracking is Tracking.FULL:
                self._drop_moving(
                    find_moving(self._last, features, motion.mean, self._settings.ratio)
                )
        self._last, self._last_inliers = features, _NO_MATCHES if is_keyframe else measured.inliers
        return VisualOdometryStep(
            pose, motion, measured.tracking, keyframe, measured.inliers, is_keyframe
        )

    def _set_keyframe(self, features: Features, pose: UncertainPose, inliers: Array) -> None:
        self._keyframe, self._key_from_last = features, _IDENTITY
        self._key_pose = UncertainPose(pose.mean.normalized(), pose.covariance)
        self._peak_inliers, self._blank_frames, self._driven = 0, 0, 0.0
        # Those that agreed with the last keyframe have stood still for as long as it lasted.
        self._is_static = np.zeros(len(features), bool)
        self._is_static[inliers[:, 1]] = True

    def _drop_moving(self, moving: Array) -> None:
        kept = np.ones(len(self._keyframe), bool)
        kept[moving] = False
        self._keyframe, self._is_static = self._keyframe[kept], self._is_static[kept]

    def _needs_keyframe(self, features: Features, inliers: int) -> bool:
        """A camera that stands keeps its keyframe, and so does not drift."""
        self._blank_frames = self._blank_frames + 1 if len(features) < _MIN_MATCHES else 0
        if self._blank_frames:
            return self._blank_frames > _MAX_BLANK_FRAMES and len(self._keyframe) >= _MIN_MATCHES
        self._peak_inliers = most = max(self._peak_inliers, inliers)
        return not inliers or inliers < max(
            _KEYFRAME_INLIER_SHARE * most, min(_RELIABLE_INLIERS, 0.8 * most)
        )

    def _measure(self, features: Features, expected: MotionPrior) -> _Measured | None:
        """With depth if it serves, first near the prediction and then anywhere; else without."""
        key, settings = self._keyframe, self._settings
        if min(len(key), len(features)) < _MIN_MATCHES:
            return None
        predicted = self._key_from_last @ expected.motion
        has_depth = min(key.has_depth.sum(), features.has_depth.sum()) >= _MIN_MATCHES
        for guide in (predicted, None) if has_depth else ():
            matches = match(key, features, guide, settings.ratio)
            fit = fit_rigid(key, features, matches, settings.method, self._is_static)
            if isinstance(fit, NoModel) or len(fit.inliers) < _MIN_MATCHES:
                continue
            if not (
                expected.from_wheels
                and self._follows_moving_object(fit.a_from_b, predicted, fit.inliers)
            ):
                return _Measured(fit.a_from_b, fit.inliers, Tracking.FULL)
        return self._measure_without_depth(features, expected, predicted)

    def _follows_moving_object(
        self, seen: UncertainPose, predicted: UncertainPose, inliers: Array
    ) -> bool:
        """Whether a fit follows something that moves. If static features agree, the wheels slip."""
        both = UncertainPose(predicted.mean, predicted.covariance + seen.covariance)
        static = int(np.sum(self._is_static[inliers[:, 0]] | (not self._is_static.any())))
        return both.mahalanobis_squared(seen.mean) > _MAX_WHEEL_CHI2 and static < _RELIABLE_INLIERS

    def _measure_without_depth(
        self, features: Features, expected: MotionPrior, predicted: UncertainPose
    ) -> _Measured | None:
        prior = predicted if expected.from_wheels else None
        matches = match(self._keyframe, features, prior, self._settings.ratio)
        fit = fit_monocular(
            self._keyframe, features, matches, prior, self._settings.method, predicted.mean
        )
        # With nothing to start from, a few matches fit a turn and a shift that are both wrong.
        if isinstance(fit, NoModel) or (prior is None and len(fit.inliers) < _RELIABLE_INLIERS):
            return None
        seen = fit.a_from_b
        if prior is None:
            seen = _with_length(
                seen, predicted, None if expected.distance is None else self._driven
            )
        return _Measured(seen, fit.inliers, Tracking.PARTIAL)


def _with_length(
    seen: UncertainPose, predicted: UncertainPose, length: float | None
) -> UncertainPose:
    """The seen rotation, with the seen direction if its length is known, else as predicted."""
    covariance = np.zeros((6, 6))
    covariance[3:, 3:] = seen.covariance[3:, 3:]
    if length is None or seen.mean.distance == 0:
        covariance[:3, :3] = predicted.covariance[:3, :3]
        return UncertainPose(Pose(seen.mean.rotation, predicted.mean.translation), covariance)
    # A camera off the axle goes further than the wheels in a turn, by its unknown offset.
    deviation = 0.05 * length + 0.3 * seen.mean.angle
    covariance[:3, :3] = length**2 * seen.covariance[:3, :3] + deviation**2 * np.eye(3)
    return UncertainPose(Pose(seen.mean.rotation, length * seen.mean.translation), covariance)


def _with_step_covariance(motion: UncertainPose, expected: MotionPrior) -> UncertainPose:
    """Two poses on one keyframe share the error of the length driven before; a step has none."""
    covariance = np.zeros((6, 6))
    covariance[3:, 3:] = motion.covariance[3:, 3:]
    correction = expected.motion.mean.local(motion.mean)[:3]
    covariance[:3, :3] = expected.motion.covariance[:3, :3] + np.outer(correction, correction)
    return UncertainPose(motion.mean, covariance)
