"""The error model of wheel odometry, or of any other source of twists."""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.fusion.hypotheses import (
    COPY_COST,
    challenge,
)
from localization_nodes.fusion.kalman import CHI2, RESIDUAL
from localization_nodes.fusion.measurements import Wheels
from localization_nodes.fusion.mixture import CORE, Observation, weighted_sum
from localization_nodes.fusion.models import (
    BY_WHEELS,
    INERTIAL,
    OVERHANG,
    SCALE,
    TURN,
    TURN_SCALE,
    V0,
    WHEEL_LAG,
    YAW,
)
from localization_nodes.fusion.noise import OF_HEADING, OF_SLIP, SignalNoise, learnt_variance
from localization_nodes.fusion.observations import WHEEL_VELOCITY
from localization_nodes.fusion.state import SILENCE, UNMOUNTED, Sensor, State, plausible

# Standard deviations of what is not known at first.
SCALE_SIGMA = 0.03
OVERHANG_SIGMA = 0.3  # Metres.
LAG_SIGMA = 0.1  # Seconds.
RATE_BIAS_SIGMA = 0.003  # rad/s
VEER_SIGMA = 0.0025  # Radians per metre.
TRACK_SIGMA = 0.15  # Of the turn rate's scale: skid steering widens the effective track.
STILL_SECONDS = 0.5  # Of zero readings: coarse ticks give shorter runs while the wheels turn.
STILL_RATE = 0.01
_KNOWN_LAG_SIGMA = 0.015  # Seconds: a base's packet on a serial line, before it is stamped.
_STILL_SPEED = 1e-3
_REVERSING_SPEED = 0.2  # Below it, a speed without a sign may have changed its direction.
_REVERSE_ODDS = 0.3
_SPIKE_FREEDOM = 30.0
_CONTRADICTED = (
    "the odometry often contradicts the fixes, which are then followed alone. Check the wheels "
    "for slip, and the sign and unit of speed and turn rate"
)


class WheelSensor(Sensor):
    """Learns the wheels' scale and lag, and the bias and veer of their turn rate."""

    first = -1  # Of the states: the turn rate's bias, its veer, and the scale against the first.
    signals: tuple[SignalNoise, ...] = (SignalNoise(),) * 4
    delay: float | None = None
    zero_since, is_turn_scaled = math.inf, False
    speed_misfit, turn_misfit = 0.05**2, 0.02**2  # Mean squares, against an IMU.

    def prepare(self, state: State, reading: Wheels) -> None:
        state.use_body()
        if self.first < 0:
            self._start(state)
        if reading.delay is not None and abs(reading.delay - (self.delay or -1.0)) > 0.02:
            self._set_delay(state, reading.delay)
        values = reading.speed, reading.lateral_speed, reading.vertical_speed, reading.yaw_rate
        before = self.signals[0].value
        self.signals = tuple(
            signal if value is None or not (value or signal.samples or axis in (0, 3)) else
            signal.after(reading.stamp, value)
            for axis, (signal, value) in enumerate(zip(self.signals, values, strict=True))
        )  # fmt: skip
        speeds = state.signals[:3] if reading.speed is None else self.signals[:3]
        has_turn = reading.yaw_rate is not None and reading.stamp >= state.gyro_until
        state.signals = (*speeds, (self if has_turn else state).signals[3])
        if reading.is_unsigned and before < _REVERSING_SPEED <= self.signals[0].value:
            self._guess_direction(state)
        speed = math.hypot(*values[1:3], math.inf if reading.speed is None else reading.speed)
        if speed < _STILL_SPEED and abs(reading.yaw_rate or 0.0) < STILL_RATE:
            self.zero_since = min(self.zero_since, reading.stamp)
        elif reading.speed is not None:
            self.zero_since, state.still_until = math.inf, -math.inf

    def fuse(self, state: State, reading: Wheels) -> None:
        if state.time - max(self.zero_since, state.turned_at) >= STILL_SECONDS:
            state.still_until = state.time + SILENCE
        if state.has_fix and state.fault_seconds > max(10.0, 0.05 * state.seconds_learnt):
            self.warning = _CONTRADICTED
        if reading.speed is not None:
            self._fuse_speed(state, reading, reading.speed)
        if state.kind == INERTIAL:
            return
        if state.is_still:
            state.correct(weighted_sum({TURN: 1.0}, 0.0, 1e-8, state.modes.trust))
        if reading.yaw_rate is not None:
            self._fuse_turn(state, reading, reading.yaw_rate)

    def calibration(self, state: State, mean: Array) -> dict[str, float]:
        return {
            "scale": math.exp(-mean[SCALE]) / max(abs(1.0 - mean[self.first + 2]), 0.1),
            "yaw_rate_bias": mean[self.first],
            "lag": mean[WHEEL_LAG],
        }

    def _start(self, state: State) -> None:
        is_first = not any(isinstance(s, WheelSensor) for s in state.sensors.values() if s.count)
        sigmas = RATE_BIAS_SIGMA, VEER_SIGMA, 0.0 if is_first else 2 * SCALE_SIGMA
        self.first = state.mixture.append(np.square(sigmas).tolist())
        state.rate_biases += (self.first,)
        state.wheel_turn_errors += self.first, self.first + 1
        if is_first:
            state.mixture.reset(SCALE, 0.0, [SCALE_SIGMA**2])
            state.mixture.reset(OVERHANG, 0.0, [OVERHANG_SIGMA**2, LAG_SIGMA**2])

    def _set_delay(self, state: State, delay: float) -> None:
        """A heading that other sensors have set is right as it is reported, whatever the lag."""
        self.delay, mixture = delay, state.mixture
        if state.model[2] == BY_WHEELS and not state.turns_by_wheels_alone:
            turned = (mixture.means[:, [WHEEL_LAG]] - delay) * mixture.means[:, [TURN]]
            mixture.evolve(YAW, np.eye(1), np.zeros((1, 1)), turned)
        mixture.reset(WHEEL_LAG, delay, [_KNOWN_LAG_SIGMA**2])

    def _guess_direction(self, state: State) -> None:
        """A scale error of 2 in the reading makes the motion its opposite."""
        copies = challenge(state, is_urgent=True)
        if copies is not None:
            mixture, own = state.mixture, self.first + 2
            signs = np.where(copies, -1.0, 1.0)[:, None]
            mixture.evolve(own, signs[:, None], np.zeros((1, 1)), 1.0 - signs)
            is_reversing = mixture.means[:, own] > 1.0
            mixture.weigh(COPY_COST * copies + math.log(_REVERSE_ODDS) * is_reversing)

    def _fuse_speed(self, state: State, reading: Wheels, speed: float) -> None:
        state.wheels_until = state.time + SILENCE
        forward, left, up = self.signals[:3]
        is_inertial = state.kind == INERTIAL
        variance = max(plausible(reading.speed_variance, 1e-5, 4.0), forward.white)
        factors = state.modes.trust * (1.0 if is_inertial else state.modes.of_motion[:, OF_SLIP])
        if state.is_still:
            variance = 1e-6
        elif is_inertial:  # What the IMU and the wheels disagree by lasts for about a second.
            misfit = min(self.speed_misfit - forward.white, (0.01 + 0.05 * abs(speed)) ** 2)
            variance += max(misfit, 0.005**2) / forward.interval
        sideways = max(left.white, variance) if left.samples else 0.05**2
        lateral = reading.lateral_speed if left.samples or not is_inertial else math.nan
        values = np.array([speed, lateral, reading.vertical_speed if up.samples else math.nan])
        noise = np.diag([variance, sideways, max(up.white, variance)])
        own = np.array([self.first + 2]), np.array([[speed], [0.0], [0.0]])
        seen = Observation(WHEEL_VELOCITY, CORE, UNMOUNTED, values, noise, *own, factors)
        seen = seen._replace(freedom=_SPIKE_FREEDOM, gate=reading.gate**2)
        fits = state.correct_rate(seen, V0, forward.interval)
        fit = fits[state.mixture.best]
        self.is_doubted = bool(fit[CHI2] > min(_SPIKE_FREEDOM, reading.gate**2))
        if is_inertial and not state.is_still and fit[RESIDUAL]:
            share = forward.interval / 10.0
            self.speed_misfit = learnt_variance(self.speed_misfit, fit[RESIDUAL], share)

    def _fuse_turn(self, state: State, reading: Wheels, rate: float) -> None:
        state.wheel_turn_until = state.time + SILENCE
        if state.is_still:
            return
        signal, has_gyro = self.signals[3], state.time < state.gyro_until
        variance = max(plausible(reading.yaw_rate_variance, 1e-8, 1.0), signal.white)
        if has_gyro:  # Skidding can be a large share of a turn, and it lasts.
            variance += (self.turn_misfit + rate**2) / signal.interval
        elif state.has_fix and not (self.is_turn_scaled or state.compass_offsets):
            self.is_turn_scaled = True
            state.mixture.widen({TURN_SCALE: 1.0}, TRACK_SIGMA**2)
        elif state.turns_by_wheels_alone:
            # A smoothed rate would revise past turns, which dead reckoning has added up already.
            state.mixture.widen({YAW: 1.0}, variance * signal.interval**2)
            variance = 1e-8
        # Unequal wheels veer by the metre. Vehicles that go faster take their rate from a gyro.
        veer = max(-1.0, min(reading.speed or 0.0, 1.0))
        factors = state.modes.trust * state.modes.of_motion[:, OF_HEADING]
        seen = weighted_sum({TURN: 1.0, self.first: 1.0, self.first + 1: veer}, rate, variance)
        seen = seen._replace(factors=factors, gate=reading.gate**2)
        fits = state.correct_rate(seen, TURN, signal.interval)
        if has_gyro:
            sample = max(fits[state.mixture.best, RESIDUAL], 0.01**2)
            self.turn_misfit = learnt_variance(self.turn_misfit, sample, signal.interval / 10.0)
