"""The fusion stage as one filter of robot_localization: one world frame, and output on a timer."""

import math
from dataclasses import replace

import numpy as np

from localization_nodes.depth.timeline import TIME_JUMP
from localization_nodes.fusion.estimate import FusedEstimate
from localization_nodes.fusion.measurements import Measurement, SetPose
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.recordings.masked.messages import initial_pose
from localization_nodes.settings.fusion import FusionSettings, OneFrameSettings
from localization_nodes.settings.robot_localization.filter import CHANNELS, FilterSetup
from localization_nodes.stages.fusion import FusionStage, Health

MOMENT = 1e-5  # Seconds that put one reading before or after another.
_EXACT, _UNKNOWN = 1e-9, 1e6  # Variances.
_OF_POSE = np.ix_([0, 1, 2, 5], [0, 1, 2, 5])


class WorldFilter:
    """`now` is the time of the caller's clock, which need not be that of the readings."""

    def __init__(self, setup: FilterSetup, settings: FusionSettings) -> None:
        self._setup, self._settings = setup, filter_settings(setup, settings)
        self._is_on, self._published, self._skew = True, -math.inf, 0.0
        self.reset()

    def reset(self) -> None:
        """Forget everything, and wait for a reading."""
        self._stage = FusionStage(self._settings, logs_warnings=False)
        self._start, self._restarts = start_pose(self._setup), 0
        self._held: FusedEstimate | None = None

    def add(self, reading: Measurement, now: float) -> None:
        if not self._is_on:
            return
        before = self._stage.time
        self._stage.add(reading, now)
        if self._stage.restarts != self._restarts:
            self._start, self._restarts = start_pose(self._setup), self._stage.restarts
            self._published = -math.inf
        if self._stage.time != before:
            skew = self._stage.time - now
            self._skew = skew if abs(skew) > TIME_JUMP else 0.0
            if self._start:
                self._stage.add(SetPose(self._stage.time - MOMENT, self._start))
                self._start = None

    def set_pose(self, pose: UncertainPose) -> None:
        """It takes effect at once, or else with the first reading."""
        is_running = self._is_on and self._stage.time > -math.inf
        self._start = None if is_running else pose
        if is_running:
            self._stage.add(SetPose(self._stage.time + MOMENT, pose))
        elif self._held:
            roll, pitch, yaw = pose.mean.euler()
            self._held = replace(
                self._held,
                pose=np.r_[pose.mean.translation, yaw],
                covariance=pose.in_parent_axes()[_OF_POSE],
                tilt=np.array([roll, pitch]),
            )

    def toggle(self, is_on: bool) -> bool:
        """While it is off the pose is held, and it goes on from there. True for a change."""
        if is_on == self._is_on:
            return False
        self._is_on = is_on
        if not is_on and (last := self._stage.estimate()):
            self.reset()
            self._held, covariance = replace(last, twist=np.zeros(3), climb=0.0), np.eye(6) * _EXACT
            covariance[_OF_POSE] += last.covariance
            covariance[3:5, 3:5] += last.tilt_covariance
            mean = Pose.from_euler(last.pose[:3], last.tilt[0], last.tilt[1], last.pose[3])
            self._start = UncertainPose.from_parent_axes(mean, covariance)
        return True

    def estimate(self, now: float) -> FusedEstimate | None:
        """Call this at each period. Stamps rise strictly, until the clock jumps back."""
        parameters, newest, now = self._setup.parameters, self._stage.time, now + self._skew
        if newest == -math.inf:
            estimate = self._held and replace(self._held, stamp=now)
        else:
            timeout = parameters.sensor_timeout or 1 / parameters.frequency
            is_silent = newest <= self._published and now - newest >= timeout
            stamp = max(now, newest) if is_silent or parameters.predict_to_current_time else newest
            estimate = self._stage.estimate(stamp) if stamp > self._published else None
        if estimate is None or estimate.stamp <= self._published:
            return None
        self._published = estimate.stamp
        return estimate

    def health(self) -> dict[str, Health]:
        return self._stage.health()


def filter_settings(setup: FilterSetup, settings: FusionSettings) -> FusionSettings:
    parameters = setup.parameters
    late_window = max(settings.late_window, min(abs(parameters.history_length), 10.0))
    changes = {"planar": parameters.two_d_mode or settings.planar, "late_window": late_window}
    factors = settings.noise_factors or parameters.noise_factors
    return OneFrameSettings(**settings.model_dump() | changes | {"noise_factors": factors})


def start_pose(setup: FilterSetup) -> UncertainPose | None:
    """The initial state, if there is one. It yields wherever a sensor measures the pose itself."""
    parameters = setup.parameters
    stated = parameters.initial_estimate_covariance[:6] or (_EXACT,) * 6
    if not any(parameters.initial_state[:6]) and max(stated) <= _EXACT:
        return None
    absolute = [
        i.channels for i in setup.inputs if not (i.options.differential or i.options.relative)
    ]
    variances = [
        _UNKNOWN if any(name in channels for channels in absolute) else max(variance, _EXACT)
        for name, variance in zip(CHANNELS[:6], stated, strict=True)
    ]
    return UncertainPose.from_parent_axes(initial_pose(parameters), np.diag(variances))
