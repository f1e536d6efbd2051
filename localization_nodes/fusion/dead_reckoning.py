"""Error models of the sensors that feel motion: wheels, gyros, compasses and visual odometry."""

import math
from typing import NamedTuple

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.fusion.bank import DISTANCE, Observation, weighted_sum, wrapped
from localization_nodes.fusion.measurements import Gyro, Heading, Motion, Wheels
from localization_nodes.fusion.models import (
    MOTION_SIZE,
    OVERHANG,
    SCALE,
    TURN,
    TURN_SCALE,
    YAW,
    X,
    Y,
)
from localization_nodes.fusion.observations import BODY_VELOCITY, RELATIVE_POSE
from localization_nodes.fusion.state import SILENCE, UNKNOWN_ANGLE, Sensor, State

NEVER = math.inf
PLANAR = np.ix_((0, 1, 5), (0, 1, 5))  # x, y and yaw in a pose's covariance.
_NOTHING = np.zeros(0)
_WHEEL_SCALE = 0.03
_OVERHANG = 0.3  # Metres.
_RATE_FLOOR = 0.001  # Radians per root second that any turn rate drifts by.
_STILL_SPEED, _STILL_RATE = 1e-3, 0.01
_HARDEST_BRAKING = 15.0  # m/s^2


def _scatter(history: tuple[float, ...], value: float, count: int) -> tuple[float, ...]:
    """Update (variance, the value before last, the last value) of a signal.

    Its white noise shows in second differences, which smooth motion hardly enters.
    """
    variance, older, old = history
    if count >= 2:
        sample = min((value - 2 * old + older) ** 2 / 6, 9 * variance + 1e-5)
        variance += (sample - variance) / min(count - 1, 100)
    return variance, old, value


class _Liveliness(NamedTuple):
    """How fast a signal changes, as the variance that it gains in a second."""

    value: float = 0.0
    usual: float = 0.01
    now: float = 0.01

    def after(self, value: float, seconds: float, aliasing: float) -> "_Liveliness":
        """Slow samples miss what happens between them; at 1 Hz, `aliasing` times what they show."""
        seconds = min(max(seconds, 1e-3), 1.0)
        sample = (value - self.value) ** 2 / seconds * (1 + aliasing * seconds)
        usual = self.usual + (sample - self.usual) * seconds / 10.0
        return _Liveliness(value, usual, 1e-4 + (usual + sample) / 2)


class _RateSensor(Sensor):
    TURN_ALIASING = 15.0
    turning = _Liveliness()
    bias = -1
    interval = 0.1
    rates: tuple[float, ...] = (0.0, 0.0, 0.0)

    def rate_variance(self, stamp: float, rate: float, reported: float | None) -> float:
        if self.count:
            self.interval += 0.2 * (min(stamp - self.last, 1.0) - self.interval)
        self.rates = _scatter(self.rates, rate, self.count)
        # At slow rates the scatter is real motion, which the motion model accounts for.
        scatter = self.rates[0] * min(1.0, (0.2 / self.interval) ** 2)
        floor = _RATE_FLOOR**2 / max(self.interval, 1e-3)
        return max(self.variance(reported, 1e-8, 1.0), floor, scatter)


class WheelSensor(_RateSensor):
    """Learns the wheels' scale, and the bias, scale and veer of their turn rate."""

    speeds: tuple[float, ...] = (0.0, 0.0, 0.0)
    speeding = _Liveliness()
    SPEED_ALIASING = 3.0
    was_still = False
    BIAS = (0.003, 40_000.0, NEVER)
    VEER = (0.0025, NEVER, NEVER)
    TURN_SCALE = 0.01
    SKID = 0.003

    def prepare(self, state: State, reading: Wheels) -> None:
        state.use_body()
        if self.bias < 0:
            is_first = not any(
                isinstance(s, WheelSensor) for s in state.sensors.values() if s.count
            )
            own_scale = 0.0 if is_first else 2 * _WHEEL_SCALE
            self.bias = state.add_states([self.BIAS, self.VEER, (own_scale, NEVER, NEVER)])
            self.states = np.array([*range(MOTION_SIZE), self.bias + 2])
            if is_first:
                state.bank.reset([SCALE, OVERHANG], 0.0, [_WHEEL_SCALE**2, _OVERHANG**2])
                state.bank.widen({TURN_SCALE: 1.0}, self.TURN_SCALE**2)
        if not _is_still(reading):
            state.still_until = -math.inf
        seconds = reading.stamp - self.last
        self.speeding = self.speeding.after(reading.speed, seconds, self.SPEED_ALIASING)
        self.turning = self.turning.after(reading.yaw_rate or 0.0, seconds, self.TURN_ALIASING)
        state.speed_noise = self.speeding.now
        if reading.yaw_rate is not None and state.time >= state.gyro_until:
            state.turn_noise = self.turning.now

    def fuse(self, state: State, reading: Wheels) -> None:
        change = abs(reading.speed - self.speeds[2])
        is_spike = change > 1.0 + _HARDEST_BRAKING * (reading.stamp - self.last)
        self.is_doubted = is_spike and not self.is_doubted
        if self.is_doubted:
            return
        is_still = _is_still(reading)
        rate_variance = self.rate_variance(
            reading.stamp, reading.yaw_rate or 0.0, reading.yaw_rate_variance
        )
        self.speeds = _scatter(self.speeds, reading.speed, self.count)
        if is_still or state.time >= state.wheels_rest_until:
            self._fuse_speed(state, reading, is_still)
            if reading.yaw_rate is not None:
                self._fuse_turn(state, reading.speed, reading.yaw_rate, rate_variance, is_still)
        if is_still and self.was_still:
            if state.time >= state.still_until:
                state.still_since = state.time
            state.still_until = state.time + SILENCE
        self.was_still = is_still

    def _fuse_speed(self, state: State, reading: Wheels, is_still: bool) -> None:
        state.wheels_until = state.time + SILENCE
        state.moves_sideways |= abs(reading.lateral_speed) > 0.05
        variance = max(self.variance(reading.speed_variance, 1e-5, 4.0), self.speeds[0])
        noise = np.array([[1e-8, 0], [0, 1e-8]] if is_still else [[variance, 0], [0, 0.05**2]])
        speeds = np.array([[reading.speed, reading.lateral_speed]], float)
        state.correct(Observation(BODY_VELOCITY, self.states, _NOTHING, speeds, noise), False)

    def _fuse_turn(
        self, state: State, speed: float, rate: float, variance: float, is_still: bool
    ) -> None:
        state.wheel_turn_until = state.time + SILENCE
        if is_still:
            state.correct(weighted_sum({TURN: 1.0}, 0.0, 1e-8), False)
        elif state.time < state.gyro_until:  # Skidding can be a large share of a turn.
            variance += 0.02**2 + rate**2
        else:
            variance += self.SKID**2 * abs(rate) / max(self.interval, 1e-3)
        # Unequal wheels veer by the metre. Vehicles that go faster take their rate from a gyro.
        weights = {TURN: 1.0, self.bias: 1.0, self.bias + 1: max(-1.0, min(speed, 1.0))}
        state.correct(weighted_sum(weights, rate, variance), False)

    def calibration(self, mean: Array) -> dict[str, float]:
        scale = (1 + mean[self.bias + 2]) / (1 + mean[SCALE])
        return {"scale": float(scale), "yaw_rate_bias": float(mean[self.bias])}


def _is_still(reading: Wheels) -> bool:
    speed = max(abs(reading.speed), abs(reading.lateral_speed))
    return speed < _STILL_SPEED and abs(reading.yaw_rate or 0.0) < _STILL_RATE


class GyroSensor(_RateSensor):
    def prepare(self, state: State, reading: Gyro) -> None:
        state.use_body()
        if self.bias < 0:
            self.bias = state.add_states([(0.01, 200_000.0, NEVER)])
        elif state.time < state.still_until:
            spread = math.sqrt(self.rates[0] + state.covariance[self.bias, self.bias])
            if abs(reading.yaw_rate - state.mean[self.bias]) > _STILL_RATE + 5 * spread:
                state.still_until = -math.inf
        seconds = reading.stamp - self.last
        self.turning = self.turning.after(reading.yaw_rate, seconds, self.TURN_ALIASING)
        state.turn_noise = self.turning.now

    def fuse(self, state: State, reading: Gyro) -> None:
        state.gyro_until = state.time + SILENCE
        variance = self.rate_variance(reading.stamp, reading.yaw_rate, reading.variance)
        state.correct(weighted_sum({TURN: 1.0, self.bias: 1.0}, reading.yaw_rate, variance), False)

    def calibration(self, mean: Array) -> dict[str, float]:
        return {"bias": float(mean[self.bias])}


class CompassSensor(Sensor):
    """Any offset, the deviation that iron on board causes, and the field of things passed by."""

    OFFSET = (10.0, 1e8, NEVER)  # Anything, and creeping, since some IMUs have no magnetometer.
    DEVIATION = (0.03, NEVER, NEVER)
    DISTURBANCE = (0.115, 300.0, 18.0)
    NOISE = 0.04
    offset = -1

    def prepare(self, state: State, reading: Heading) -> None:
        state.use_body()

    def fuse(self, state: State, reading: Heading) -> None:
        is_first = self.offset < 0
        if is_first:
            self.offset = state.add_states([self.OFFSET, self.DISTURBANCE, *[self.DEVIATION] * 4])
            start = wrapped(reading.yaw - state.bank.means[:, YAW : YAW + 1])
            state.bank.reset([self.offset], start, UNKNOWN_ANGLE)
            state.compass_offsets += (self.offset,)
        elif state.seconds_still > 2.0:
            return
        yaw = reading.yaw
        terms = (1.0, 1.0, math.cos(yaw), math.sin(yaw), math.cos(2 * yaw), math.sin(2 * yaw))
        weights = {YAW: 1.0, **dict(enumerate(terms, self.offset))}
        # A compass filters its output, so faster readings say no more.
        repeats = max(1.0, 1.0 / max(reading.stamp - self.last, 1e-3))
        variance = max(self.variance(reading.variance, 1e-6, 1.0), self.NOISE**2 * repeats)
        fit = state.correct(weighted_sum(weights, yaw, variance, True, 4.0), False)
        self.is_doubted = bool(fit[DISTANCE] > 16)
        if is_first and state.bank.hypotheses > 1:
            state.favour_compass(self.offset)

    def calibration(self, mean: Array) -> dict[str, float]:
        return {"offset": float(wrapped(mean[self.offset]))}


class VisionSensor(Sensor):
    """Keeps a copy of the pose at the last frame, so that motion is measured exactly."""

    start = -1
    _FLOOR = np.diag([1e-4, 1e-4, 1e-4]) ** 2

    def prepare(self, state: State, reading: Motion) -> None:
        state.use_body()
        if self.start < 0:
            self.start = state.add_states([(0.0, NEVER, NEVER)] * 3)
            self.states = np.array([*range(MOTION_SIZE), *range(self.start, self.start + 3)])

    def fuse(self, state: State, reading: Motion) -> None:
        interval = reading.stamp - reading.start
        if abs(reading.start - self.last) < 1e-4 and self.last > state.replaced_at:
            motion = reading.motion.mean
            moved = np.array([[*motion.translation[:2], motion.euler()[2]]])
            noise = self._noise(reading.motion.in_parent_axes()[PLANAR], moved[0])
            observation = Observation(RELATIVE_POSE, self.states, _NOTHING, moved, noise, 2, 30.0)
            self.is_doubted = bool(state.correct(observation, False)[DISTANCE] > 50)
            state.vision_until = state.time + SILENCE
            if reading.used_wheels:
                state.wheels_rest_until = state.time + min(2 * interval + 0.1, SILENCE)
                if state.time >= state.still_until:
                    state.wheels_until = state.wheel_turn_until = -math.inf
        self._remember_pose(state)

    def _noise(self, reported: Array, moved: Array) -> Array:
        if not is_covariance(reported):
            self.warning = "its covariance is zero or not plausible; using a typical one"
            metres = math.hypot(moved[0], moved[1])
            reported = np.diag([metres, metres, 0.25 * (metres + abs(moved[2]))]) * 0.02**2
        return reported + self._FLOOR

    def _remember_pose(self, state: State) -> None:
        slope = np.eye(len(state.drift))
        copies = slice(self.start, self.start + 3)
        slope[copies] = slope[[X, Y, YAW]]
        noise = np.zeros_like(slope)
        noise[copies, copies] = 1e-9 * np.eye(3)
        state.bank.transform(slope, 0.0, noise)


def is_covariance(matrix: Array) -> bool:
    return bool(np.abs(matrix).max() < 1e15 and np.linalg.eigvalsh(matrix)[0] > 1e-14)
