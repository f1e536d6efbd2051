"""Keyframe odometry: the pose of each view, with the covariance of its drift."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.motion.estimate import Tracking
from localization_nodes.registration.frame_to_model import (
    MIN_SAMPLES,
    FrameToModel,
    RegistrationQuery,
    RegistrationResult,
)
from localization_nodes.registration.local_model import Keyframe, LocalModel
from localization_nodes.registration.surface.view import View

_RECOVERY_KEYFRAMES = 3
_FRAME_VARIANCE_SHARE = 0.4  # The rest is the keyframe's, which cancels in the motion.


@dataclass(frozen=True, eq=False, slots=True)
class TrackerStep:
    """The optical frame's pose with all its drift, and its motion since the view before.

    `measured` is that motion without the prior's information, if both views matched.
    """

    pose: UncertainPose
    motion: UncertainPose
    tracking: Tracking
    open_directions: int
    is_keyframe: bool
    measured: UncertainPose | None = None


class Tracker:
    """Registers each view against the local model, and grows that model."""

    def __init__(self, start: Pose, scoring: str) -> None:
        self._registration = FrameToModel(scoring)
        self._model = LocalModel()
        self._pose = UncertainPose.exact(start)  # Its covariance is relative to the local model.
        self._drift = UncertainPose.exact(start)  # The pose of the local model's anchor.
        # The last view that matched nothing. If the next one matches only it, a new model starts.
        self._unmatched: Keyframe | None = None
        self._last_keyframe: Keyframe | None = None
        self._unaided: Pose | None = None  # The last pose by the camera alone, if it had one.

    @property
    def colour_is_registered(self) -> bool:
        return self._registration.colour_is_registered

    def replace_views(self, change: Callable[[View], View]) -> None:
        """For a new calibration, with which later views would not fit the keyframes."""
        self._model.replace_views(change)

    def track(
        self, view: View, expected: UncertainPose, has_wheel_prior: bool = False
    ) -> TrackerStep:
        """`expected` is the optical frame's motion since the last view."""
        prior = self._pose @ expected
        if len(view.samples) < MIN_SAMPLES:
            return self._predict_only(prior, expected, None)
        if not self._model:
            return self._initialize(view, prior, expected)
        result = self._register(view, prior, has_wheel_prior)
        if result is None:
            return self._predict_only(prior, expected, view)
        return self._update(view, prior, expected, result)

    def _register(
        self, view: View, prior: UncertainPose, has_wheel_prior: bool
    ) -> RegistrationResult | None:
        nearest = self._model.nearest(prior.mean, _RECOVERY_KEYFRAMES)
        # A hand that turns back leaves the view nearer to the last pose than to the predicted one.
        nearest[1:1] = [k for k in self._model.nearest(self._pose.mean, 1) if k not in nearest]
        query = RegistrationQuery(
            view, self._model, nearest, prior, self._pose.mean, has_wheel_prior
        )
        result = self._registration.locate(query)
        if result is None and self._unmatched:
            fresh = LocalModel()
            fresh.add(self._unmatched)
            result = self._registration.locate(
                replace(query, model=fresh, candidates=[self._unmatched])
            )
            self._model = fresh if result else self._model
        return result

    def _update(
        self, view: View, prior: UncertainPose, expected: UncertainPose, result: RegistrationResult
    ) -> TrackerStep:
        alignment = result.alignment
        carried, prior_gain = prior.covariance - expected.covariance, np.eye(6) - alignment.gain
        # A contradiction puts this step in doubt. Were the earlier ones widened with it, frame
        # after frame, the variance along an open direction would grow exponentially.
        from_step = prior_gain @ expected.covariance @ prior_gain.T / alignment.prior_weight
        covariance = alignment.sensor_covariance + prior_gain @ carried @ prior_gain.T + from_step
        before, self._unmatched = self._pose, None
        self._pose = UncertainPose(alignment.pose.mean, (covariance + covariance.T) / 2)
        self._drift = UncertainPose(result.keyframe.pose, result.keyframe.drift)
        # What the camera measures also undoes the last pose's error, which shows in the motion.
        from_last_pose = alignment.gain @ carried @ alignment.gain.T
        frame_share = _FRAME_VARIANCE_SHARE if self._last_keyframe is result.keyframe else 1.0
        self._last_keyframe = result.keyframe
        motion = UncertainPose(
            before.mean.inverse() @ alignment.pose.mean,
            from_last_pose + from_step + frame_share * alignment.sensor_covariance,
        )
        pose = self._with_drift()
        if result.needs_keyframe:
            self._model.add(Keyframe(view, pose.mean, pose.covariance))
            self._pose, self._drift = UncertainPose(pose.mean, alignment.sensor_covariance), pose
        tracking = Tracking.PARTIAL if alignment.open_directions else Tracking.FULL
        unaided, measured = alignment.unaided, None
        if self._unaided:
            measured = UncertainPose(self._unaided.inverse() @ unaided.mean, 2 * unaided.covariance)
        self._unaided = pose.mean if result.needs_keyframe else unaided.mean
        return TrackerStep(
            pose, motion, tracking, alignment.open_directions, result.needs_keyframe, measured
        )

    def _initialize(self, view: View, prior: UncertainPose, expected: UncertainPose) -> TrackerStep:
        self._model.add(Keyframe(view, prior.mean, prior.covariance))
        self._pose, self._drift = UncertainPose.exact(prior.mean), prior
        self._unaided = prior.mean
        # After blind frames, nothing has measured the way here.
        if prior.covariance.any():
            return TrackerStep(prior, expected, Tracking.LOST, 6, True)
        return TrackerStep(prior, expected, Tracking.FULL, 0, True)

    def _predict_only(
        self, prior: UncertainPose, expected: UncertainPose, view: View | None
    ) -> TrackerStep:
        self._pose, self._unaided = UncertainPose(prior.mean.normalized(), prior.covariance), None
        pose = self._with_drift()
        if view is not None:
            self._unmatched = Keyframe(view, pose.mean, pose.covariance)
        return TrackerStep(pose, expected, Tracking.LOST, 6, False)

    def _with_drift(self) -> UncertainPose:
        local = self._drift.mean.inverse() @ self._pose.mean
        drifted = self._drift @ UncertainPose(local, self._pose.covariance)
        return UncertainPose(self._pose.mean, drifted.covariance)
