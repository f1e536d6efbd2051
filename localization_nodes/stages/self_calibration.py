"""Corrects each view before it is tracked, and each pose afterwards."""

import math
from dataclasses import replace

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.depth.frame import DepthFrame
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.motion.estimate import OdometryEstimate, Tracking
from localization_nodes.registration.surface.view import View
from localization_nodes.self_calibration.base import at_exposure, calibrated_mount, with_velocity
from localization_nodes.self_calibration.correction import corrected
from localization_nodes.self_calibration.estimator import ROOM_SIZE, KeyframeEstimator, TrackedView
from localization_nodes.self_calibration.joint_filter import PARAMETERS
from localization_nodes.self_calibration.parameters import (
    COLOUR_OFFSET,
    DELAY,
    OFFSET,
    VIEW_SIZE,
    parameters_of,
)
from localization_nodes.self_calibration.reported_pose import (
    mount_at_stamp,
    reported_pose,
    with_calibration_error,
)
from localization_nodes.self_calibration.result import LearntCalibration
from localization_nodes.settings.registration import WheelSettings
from localization_nodes.settings.self_calibration import SelfCalibrationSettings

# A new estimate is applied to views once it lies this chi-square from the one in use.
_MIN_CHANGE_CHI2 = 30.0
# Per metre. A camera whose offset is known this well is calibrated, even if it has no flaw.
_KNOWN_OFFSET_DEVIATION = 0.002
# Metres along the optical axis: half the usual range, which a hand that looks around stays within.
_MIN_ADVANCE = 1.2
# A mount that is mended by more than this was no small error, and the estimate starts again.
_MAX_MENDED_DISTANCE, _MAX_MENDED_ANGLE = 0.05, math.radians(3.0)


class SelfCalibration:
    """For each frame call `correct_wheels` and `correct_view`, track the view, and call `update`.

    Without a mount, nothing learnt is in force until the camera has seen its scene from other
    ranges, or left it. An estimate from one range does not improve on that scene's own keyframes.
    """

    def __init__(self, settings: SelfCalibrationSettings, wheel_noise: WheelSettings) -> None:
        self._settings, self._wheel_noise = settings, wheel_noise
        self.applied = parameters_of(settings.rig)
        """The parameters that views are corrected with. A change makes a new array."""
        self._is_calibrated, self._is_in_force = bool(self.applied.any()), False
        self._is_idle = not (settings.enabled or settings.plane_landmarks or self._is_calibrated)
        self._estimator: KeyframeEstimator | None = None
        self._last: OdometryEstimate | None = None
        self._wheels: WheelReading | None = None
        self._mending, self._keyframe_mount = Pose.identity(), Pose.identity()
        self._advance = 0.0
        self._wheels_held, self._colour_lag, self._camera_velocity = True, 0.0, np.zeros(6)

    @property
    def learnt(self) -> LearntCalibration | None:
        if not (self._estimator and self._settings.enabled):
            return None
        posterior = self._estimator.posterior
        deviations = np.sqrt(posterior.covariance.diagonal()[PARAMETERS])
        return LearntCalibration(
            posterior.parameters, deviations, posterior.probabilities, self._is_in_force
        )

    def correct_mount(self, mount: Pose) -> Pose:
        return calibrated_mount(mount, self.applied) if self._is_calibrated else mount

    def correct_wheels(self, wheels: WheelReading | None) -> WheelReading | None:
        """The reading when the middle row was exposed."""
        self._wheels = wheels and with_velocity(wheels, self._wheels)
        return self._wheels and at_exposure(self._wheels, self.applied[DELAY])

    def correct_view(self, view: View, frame: DepthFrame, wheel_mount: Pose | None) -> View:
        """Give the mount only if the wheels are trusted."""
        if self._is_idle:
            return view
        self._colour_lag = (frame.colour_stamp or frame.stamp) - frame.stamp
        velocity = self._camera_velocity
        if wheel_mount and self._wheels and self._wheels.velocity is not None:
            velocity = wheel_mount.inverse().adjoint() @ self._wheels.velocity
        view = replace(view, velocity=velocity)
        return self.correct_again(self._with_colour_lag(view)) if self._is_calibrated else view

    def correct_again(self, view: View) -> View:
        return corrected(view, self.applied)

    def update(
        self, view: View, camera: UncertainPose, tracked: OdometryEstimate, stated: Pose
    ) -> OdometryEstimate:
        """`camera` is the tracker's pose of the view, and `stated` the mount before any mending."""
        if self._is_idle:
            return tracked
        assert tracked.camera_motion
        mount = self._mount_in_force(tracked, stated)
        wheels = self._wheels if tracked.used_wheels or self._last is None else None
        self._advance += float(tracked.camera_motion.mean.translation[2])
        self._wheels_held &= wheels is not None
        now = TrackedView(self._with_colour_lag(view), camera, mount, wheels)
        if self._estimator is None:
            self._estimator = KeyframeEstimator(
                self._settings, self._wheel_noise, now, tracked.pose
            )

        before = after = self._estimate(self._estimator, now, tracked)
        if tracked.is_keyframe and self._estimator.is_due(camera.mean):
            self._add_keyframe(self._estimator, now, stated)
            after = self._estimate(self._estimator, now, tracked)
        if self._last is None:
            after = replace(after, pose=tracked.pose, motion=tracked.motion)
        else:
            after = self._with_step(self._last, before, after)
        self._last = after
        return after

    def _with_colour_lag(self, view: View) -> View:
        """Colour that is late by its stamp is like colour that was wrongly moved back in time."""
        if view.correction is not None:
            return view
        correction = np.zeros(VIEW_SIZE)
        correction[COLOUR_OFFSET] = -self._colour_lag
        return replace(view, correction=correction)

    def _mount_in_force(self, tracked: OdometryEstimate, stated: Pose) -> Pose | None:
        if tracked.mount is None:
            return None
        change = (self._mending @ stated).inverse() @ tracked.mount
        if change.distance > _MAX_MENDED_DISTANCE or change.angle > _MAX_MENDED_ANGLE:
            self._mending, self._estimator = tracked.mount @ stated.inverse(), None
        return self._mending @ stated

    def _add_keyframe(self, estimator: KeyframeEstimator, now: TrackedView, stated: Pose) -> None:
        is_rigid = np.allclose(stated.matrix(), self._keyframe_mount.matrix(), atol=1e-4)
        estimator.add(now, self.applied, self._wheels_held and is_rigid)
        self._wheels_held, self._keyframe_mount = True, stated
        has_left = now.pose.mean.distance > ROOM_SIZE or abs(self._advance) > _MIN_ADVANCE
        self._is_in_force |= now.mount is not None or has_left
        if not (self._is_in_force and self._settings.enabled):
            return
        covariance = estimator.state.covariance[PARAMETERS, PARAMETERS]
        change = estimator.posterior.parameters - self.applied
        is_known = covariance[OFFSET, OFFSET] < _KNOWN_OFFSET_DEVIATION**2
        if change @ np.linalg.solve(covariance, change) > _MIN_CHANGE_CHI2:
            self.applied, self._is_calibrated = estimator.posterior.parameters, True
        self._is_calibrated |= bool(is_known)

    def _estimate(
        self, estimator: KeyframeEstimator, now: TrackedView, tracked: OdometryEstimate
    ) -> OdometryEstimate:
        """With the pose and mount as now known, and the covariance of a step."""
        assert tracked.camera_motion
        posterior, wheels = estimator.posterior, now.wheels
        velocity = np.zeros(6) if wheels is None or wheels.velocity is None else wheels.velocity
        mount = mount_at_stamp(posterior.parameters, now.mount, velocity) if now.mount else None
        squares = (
            posterior.covariance.diagonal()[PARAMETERS] + (posterior.parameters - self.applied) ** 2
        )
        motion = with_calibration_error(estimator.motion_since_keyframe(now.pose), squares)
        velocities = velocity, estimator.start_velocity(wheels)
        pose = reported_pose(posterior, motion, mount, *velocities, self._settings.plane_landmarks)
        step = with_calibration_error(tracked.camera_motion, squares)
        added = step.covariance - tracked.camera_motion.covariance
        if mount and tracked.mount:
            # The tracker's estimate is wider than its camera's pose while the mount is in doubt.
            into_base = tracked.mount.adjoint()
            doubt = tracked.pose.covariance - into_base @ now.pose.covariance @ into_base.T
            pose = UncertainPose(pose.mean, pose.covariance + doubt)
            added = into_base @ added @ into_base.T + 2.0 * mount.covariance
        elif not self._is_in_force:
            pose = _widened_to_reach(UncertainPose(tracked.pose.mean, pose.covariance), pose.mean)
        return replace(
            tracked,
            pose=pose,
            motion=UncertainPose(tracked.motion.mean, tracked.motion.covariance + added),
            camera_motion=step,
            mount=mount.mean if mount else None,
            before_calibration=(now.mount, velocity) if now.mount else None,
        )

    def _with_step(
        self, last: OdometryEstimate, before: OdometryEstimate, after: OdometryEstimate
    ) -> OdometryEstimate:
        """`before` and `after` are this frame's estimates, without and with what it has shown."""
        assert after.camera_motion
        interval = after.stamp - last.stamp
        self._camera_velocity = np.zeros(6)
        if after.tracking is not Tracking.LOST and interval > 0.0:
            self._camera_velocity = after.camera_motion.mean.vector() / interval
        step = UncertainPose(last.pose.mean.inverse() @ after.pose.mean, after.motion.covariance)
        if before is not after:
            step = _widened_to_reach(step, last.pose.mean.inverse() @ before.pose.mean)
        return replace(after, motion=step)


def _widened_to_reach(pose: UncertainPose, other: Pose) -> UncertainPose:
    gap: Array = pose.mean.local(other)
    return UncertainPose(pose.mean, pose.covariance + np.outer(gap, gap))
