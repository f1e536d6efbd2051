"""Odometry from depth frames and their planes, and from features and wheels if there are any."""

import numpy as np

from localization_nodes.depth.frame import DepthFrame
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.health.rig_monitor import RigMonitor
from localization_nodes.motion.estimate import OdometryEstimate, Tracking
from localization_nodes.motion.moving_mount import base_motion, with_pan, without_pan
from localization_nodes.motion.prediction import Predictor
from localization_nodes.planes.segments import Segmentation
from localization_nodes.registration.depth_noise import DepthNoise
from localization_nodes.registration.surface.view import View
from localization_nodes.registration.tracker import Tracker
from localization_nodes.settings.registration import RegistrationSettings
from localization_nodes.settings.self_calibration import SelfCalibrationSettings
from localization_nodes.stages.self_calibration import SelfCalibration
from localization_nodes.tiepoints.features import Features

_NO_CALIBRATION = SelfCalibrationSettings(enabled=False, plane_landmarks=False)


class PlaneRegistration:
    """Gives every frame a pose. `mount` is base_from_optical, or None when it is unknown.

    A `monitor` brings what an earlier look at the same recording has learnt of the rig. Without
    `calibration`, the rig's small errors are left as they are.
    """

    def __init__(
        self,
        settings: RegistrationSettings,
        mount: Pose | None = None,
        monitor: RigMonitor | None = None,
        calibration: SelfCalibrationSettings = _NO_CALIBRATION,
    ) -> None:
        self._has_mount, self._stated_mount = mount is not None, mount or Pose.identity()
        self._uses_wheels = settings.use_wheels and self._has_mount
        self._tracker = Tracker(self._stated_mount, settings.scoring)
        self._predictor = Predictor(settings.wheels, mount)
        self._noise = DepthNoise()
        self.monitor = monitor or RigMonitor(mount)
        self.calibration = SelfCalibration(calibration, settings.wheels)
        self.view: View | None = None
        """What registration kept of the last frame, for the map."""

    def process(
        self,
        frame: DepthFrame,
        segmentation: Segmentation,
        wheels: WheelReading | None = None,
        features: Features | None = None,
        mount: Pose | None = None,
    ) -> OdometryEstimate:
        """`mount` is that of this frame, if the camera moves on the base."""
        monitor, check, calibration = self.monitor, self.monitor.mount, self.calibration
        before, stated = self._stated_mount, mount or self._stated_mount
        self._stated_mount, pan = stated, None if stated is before else before.inverse() @ stated
        wheels = calibration.correct_wheels(wheels if self._uses_wheels else None)
        if self._has_mount:
            self._predictor.mount = calibration.correct_mount(check.correction @ before)
        expected = self._predictor.expect(frame.stamp, wheels, check.trusts_wheels)
        frame = self._noise.with_sensor(frame)
        whole = View.of(frame, segmentation, features, self._tracker.colour_is_registered)
        if monitor.frozen.is_frozen(frame, expected):
            whole = whole.without(np.ones(whole.depth.shape, bool))
        wheel_mount = self._predictor.mount if expected.from_wheels else None
        view = calibration.correct_view(monitor.body.apply(whole), frame, wheel_mount)
        prior = with_pan(expected.motion, pan)
        if self._predictor.is_first:
            prior = UncertainPose.exact(prior.mean)
        self.view = self._noise.with_flicker(view, prior.mean)

        step = self._tracker.track(self.view, prior, expected.from_wheels)

        self._predictor.learn(frame.stamp, wheels, without_pan(step.motion, pan), step.tracking)
        self._noise.learn(self.view, step.motion.mean if step.measured else None)
        if monitor.body.observe(whole, None if step.tracking is Tracking.LOST else step.pose.mean):
            self._tracker.replace_views(monitor.body.apply)
        if self._uses_wheels:
            measured = step.measured and base_motion(step.measured, before, stated)
            monitor.compare(expected, measured, stated, segmentation)
        estimate = OdometryEstimate(
            frame.stamp,
            monitor.mended(step.pose @ UncertainPose.exact(stated.inverse()), from_start=True),
            monitor.mended(base_motion(step.motion, before, stated), from_start=False),
            step.tracking,
            step.open_directions,
            step.is_keyframe,
            expected.from_wheels,
            step.motion,
            check.correction @ stated if self._has_mount else None,
        )
        applied = calibration.applied
        estimate = calibration.update(self.view, step.pose, estimate, stated)
        if calibration.applied is not applied:
            self._tracker.replace_views(calibration.correct_again)
        return estimate
