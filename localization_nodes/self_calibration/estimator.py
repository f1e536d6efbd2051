"""The joint estimate of pose, calibration and planes, carried from keyframe to keyframe."""

from dataclasses import dataclass, replace

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.registration.local_model import view_distance
from localization_nodes.registration.surface.view import View
from localization_nodes.self_calibration.base import (
    WheelComparison,
    calibrated_mount,
    mount_jacobian,
    stance_variances,
    support_plane,
)
from localization_nodes.self_calibration.joint_filter import (
    FIXED_SIZE,
    PARAMETERS,
    POSE,
    VIEW_PARAMETERS,
    JointFilter,
)
from localization_nodes.self_calibration.landmarks import PlaneLandmarks
from localization_nodes.self_calibration.parameters import (
    VIEW_SIZE,
    parameters_of,
    prior_covariance,
)
from localization_nodes.self_calibration.plane_observations import observe_planes
from localization_nodes.self_calibration.posterior import Posterior
from localization_nodes.self_calibration.residuals import robust_normal_equations
from localization_nodes.self_calibration.view_pairs import NO_OVERLAP, compare_views
from localization_nodes.settings.registration import WheelSettings
from localization_nodes.settings.self_calibration import SelfCalibrationSettings

# Errors that successive keyframes share do not average out, and sensors warm up. So each
# parameter takes a random walk that would make up its prior in so many keyframes.
_MEMORY_KEYFRAMES = 20_000
_FIRST_KEYFRAMES, _KEYFRAME_SPACING = 12, 0.55
# What no calibration explains of a step, per metre and radian of it: metres, then radians.
STEP_ERRORS = np.repeat([0.004, 0.002], 3)
# Metres. Within a depth camera's range of its start, the first keyframes bound the drift.
ROOM_SIZE = 4.0


@dataclass(frozen=True, eq=False, slots=True)
class TrackedView:
    """A view, and the tracker's pose of it with all its drift.

    `mount` is base_from_optical before calibration, and `wheels` is None unless they are trusted.
    """

    view: View
    pose: UncertainPose
    mount: Pose | None
    wheels: WheelReading | None


class KeyframeEstimator:
    """`start` is the base's pose at the `first` view. With a mount, the world's z is up."""

    def __init__(
        self,
        settings: SelfCalibrationSettings,
        wheel_noise: WheelSettings,
        first: TrackedView,
        start: UncertainPose,
    ) -> None:
        self._settings, self._wheel_noise = settings, wheel_noise
        self._stated, self._prior = parameters_of(settings.rig), prior_covariance()
        self._prior *= settings.enabled
        self._wheels, self._last, self._keyframes = WheelComparison(wheel_noise), first, 0
        self._start = start.mean
        self._start_velocity: Array | None = None

        pose, covariance = start.mean, np.zeros((FIXED_SIZE, FIXED_SIZE))
        covariance[POSE, POSE], covariance[PARAMETERS, PARAMETERS] = start.covariance, self._prior
        if first.mount:
            mount = calibrated_mount(first.mount, self._stated)
            height, forward, left = stance_variances(wheel_noise) * settings.plane_landmarks
            covariance[POSE, POSE] += np.diag([0.0, 0.0, height, left, forward, 0.0])
            by_base = np.eye(FIXED_SIZE)
            by_base[POSE] = mount.inverse().adjoint() @ np.hstack(
                (np.eye(6), mount_jacobian(mount))
            )
            pose, covariance = pose @ mount, by_base @ covariance @ by_base.T
        self.state = JointFilter(pose, self._stated, covariance)
        self.posterior = Posterior.of(self.state, self._stated, self._prior)
        self._landmarks = PlaneLandmarks(self.state, has_ground=first.mount is not None)

    def motion_since_keyframe(self, pose: UncertainPose) -> UncertainPose:
        """With the drift that the tracker has added since. Returning to old keyframes adds none."""
        before = self._last.pose
        motion = before.mean.inverse() @ pose.mean
        carried = (before @ UncertainPose.exact(motion)).covariance
        variances, axes = np.linalg.eigh(pose.covariance - carried)
        unexplained = STEP_ERRORS * (motion.distance + motion.angle)
        return UncertainPose(motion, axes * variances.clip(0.0) @ axes.T + np.diag(unexplained**2))

    def start_velocity(self, wheels: WheelReading | None) -> Array:
        """As a twist in the world. The first reading often has none, so the next one serves."""
        is_early = self._keyframes <= 1
        if self._start_velocity is None and is_early and wheels and wheels.velocity is not None:
            self._start_velocity = self._start.adjoint() @ wheels.velocity
        return np.zeros(6) if self._start_velocity is None else self._start_velocity

    def is_due(self, pose: Pose) -> bool:
        """Whether a keyframe here is worth its time. The first ones all are."""
        return (
            self._keyframes < _FIRST_KEYFRAMES
            or view_distance(self._last.pose.mean, pose) > _KEYFRAME_SPACING
        )

    def add(self, keyframe: TrackedView, applied: Array, wheels_held: bool) -> None:
        """Since the last keyframe, views were corrected with `applied`; and if `wheels_held`, the
        wheels were trusted and the camera did not move on the base."""
        state, last, is_learning = self.state, self._last, self._settings.enabled
        motion, pair = self.motion_since_keyframe(keyframe.pose), NO_OVERLAP
        if is_learning and keyframe is not last:
            pair = compare_views(keyframe.view, last.view, motion.mean)

        def calibrated_motion() -> Pose:
            change = (state.parameters - applied)[:VIEW_SIZE]
            return motion.mean.retract(pair.pose_jacobian @ change)

        state.predict(calibrated_motion(), pair.pose_jacobian, motion.covariance)
        self._add_random_walk()

        planes = observe_planes(keyframe.view)
        blocks = [each.flatness for each in planes] + ([pair.residuals] if pair.residuals else [])
        if is_learning and blocks:
            prior = state.parameters[:VIEW_SIZE], state.covariance[VIEW_PARAMETERS, VIEW_PARAMETERS]
            state.update_view_parameters(*robust_normal_equations(blocks, *prior))

        if wheels_held and keyframe.mount and keyframe.wheels and last.wheels and pair.residuals:
            mount = calibrated_mount(keyframe.mount, state.parameters)
            measured = replace(motion, mean=calibrated_motion())
            readings = last.wheels, keyframe.wheels
            self._wheels.update(state, mount, readings, measured, pair.pose_jacobian)

        if self._settings.plane_landmarks:
            for plane in planes:
                self._landmarks.observe(plane.observation(state.parameters), self._keyframes)
            # How the base stands at the start is in the prior already.
            if keyframe.mount and keyframe.wheels and keyframe is not last:
                mount = calibrated_mount(keyframe.mount, state.parameters)
                support = support_plane(mount, state.parameters, self._wheel_noise)
                self._landmarks.observe(support, self._keyframes)

        self._last, self._keyframes = keyframe, self._keyframes + 1
        self.posterior = Posterior.of(state, self._stated, self._prior)

    def _add_random_walk(self) -> None:
        """It stops at the prior: what is never observed stays as well known as it was."""
        covariance = self.state.covariance[PARAMETERS, PARAMETERS]
        has_room = np.diag(covariance) < np.diag(self._prior)
        covariance += self._prior * np.outer(has_room, has_room) / _MEMORY_KEYFRAMES
