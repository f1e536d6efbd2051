"""Error models of gyros, six-axis IMUs, compasses and inclinometers."""

import math
from dataclasses import replace

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.fusion.attitude import quaternion, rotate, to_body
from localization_nodes.fusion.hypotheses import (
    challenge_heading,
    favour_compass,
    turn_to,
)
from localization_nodes.fusion.kalman import CHI2, LIKELIHOOD, RESIDUAL, VARIANCE
from localization_nodes.fusion.measurements import Gyro, Heading, Tilt
from localization_nodes.fusion.mixture import CORE, Observation, weighted_sum, wrapped
from localization_nodes.fusion.models import (
    GRAVITY,
    IMU_LAG,
    INERTIAL,
    OVERHANG,
    PITCH,
    ROLL,
    TURN,
    TURN_SCALE,
    V0,
    YAW,
)
from localization_nodes.fusion.noise import (
    DISTURBANCE,
    OF_HEADING,
    SLIP,
    TILT,
    SignalNoise,
    learnt_variance,
)
from localization_nodes.fusion.observations import POSE, WHEEL_VELOCITY
from localization_nodes.fusion.state import (
    SILENCE,
    UNKNOWN_ANGLE,
    UNMOUNTED,
    Frame,
    Sensor,
    State,
    plausible,
)
from localization_nodes.fusion.wheels import LAG_SIGMA, STILL_RATE, STILL_SECONDS

# Standard deviations at power-on, of consumer MEMS parts mounted by hand.
GYRO_BIAS_SIGMA = 0.03  # rad/s
TURN_SCALE_SIGMA = 0.015
FORCE_BIAS_SIGMA = 0.2  # m/s^2
MOUNT_SIGMA = 0.1  # Radians.
IMU_OVERHANG_SIGMA = 1.0  # Metres from the axle.
CONSTRAINT_SECONDS = 10.0  # Over which the sideslip is averaged.
DISTURBANCE_SIGMA = 0.08  # Radians, of the field of things passed by.
DISTURBANCE_METRES = 18.0
DEVIATION_SIGMA = 0.08  # Radians, from uncalibrated hard iron. Soft iron gives half.
COMPASS_SIGMA = 0.03  # Radians: the noise of a second's readings.
_LONGEST_IMU_INTERVAL = 0.15  # Seconds. Slower samples miss too much of the motion to integrate.
_IMU_SIGMAS = np.repeat([GYRO_BIAS_SIGMA, FORCE_BIAS_SIGMA, MOUNT_SIGMA], 3)
_MOST_NOISE_FACTOR = 3000.0
_IMU_SILENCE = 0.5
_CONSTRAINT_INTERVAL = 0.19
_STILL_FORCE = 0.1  # m/s^2, of the scatter and of the mean acceleration.


class GyroSensor(Sensor):
    """The first gyro with all six axes drives the inertial model; any other measures the turn."""

    bias = -1
    signal = SignalNoise()
    average: Array = np.zeros(6)  # Of the last half second's rates and force.
    scatter: Array = np.ones(6)
    constrained_at, has_mount = -math.inf, False

    def prepare(self, state: State, reading: Gyro) -> None:
        state.use_body()
        if self.bias < 0:
            self.bias = state.mixture.append([GYRO_BIAS_SIGMA**2])
            if not state.covariance[IMU_LAG, IMU_LAG]:
                state.mixture.reset(IMU_LAG, 0.0, [LAG_SIGMA**2])
            if state.has_fix and state.gyro_until == -math.inf:  # It was the wheels' till now.
                state.mixture.reset(TURN_SCALE, 0.0, [TURN_SCALE_SIGMA**2])
            state.rate_biases += (self.bias,)
        self.signal = self.signal.after(reading.stamp, reading.yaw_rate)
        state.signals = (*state.signals[:3], self.signal)
        spread = math.sqrt(self.signal.white + state.covariance[self.bias, self.bias])
        if abs(reading.yaw_rate - state.mean[self.bias]) > STILL_RATE + 5 * spread:
            state.turned_at, state.still_until = reading.stamp, -math.inf

    def fuse(self, state: State, reading: Gyro) -> None:
        state.gyro_until = state.time + SILENCE
        is_usable = state.may_be_inertial and self.signal.interval < _LONGEST_IMU_INTERVAL
        is_ours = state.imu in ("", reading.sensor) and self.count > 0
        if is_usable and is_ours and reading.force and reading.tilt_rates:
            state.imu_reading = (*reading.tilt_rates, reading.yaw_rate, *reading.force)
            state.imu_until = state.time + _IMU_SILENCE
            if state.kind != INERTIAL:
                self._start_inertial(state, reading)
            self._constrain(state)
            if self._is_contradicted(state):
                self._end_inertial(state)
        elif state.kind != INERTIAL:
            variance = max(plausible(reading.variance, 1e-8, 1.0), self.signal.white)
            factors = state.modes.trust * state.modes.of_motion[:, OF_HEADING]
            seen = weighted_sum({TURN: 1.0, self.bias: 1.0}, reading.yaw_rate, variance, factors)
            seen = seen._replace(gate=reading.gate**2)
            state.correct_rate(seen, TURN, self.signal.interval)

    def calibration(self, state: State, mean: Array) -> dict[str, float]:
        figures = {"bias": mean[self.bias], "lag": mean[IMU_LAG]}
        if self.bias in state.imu_states:
            names = "roll_rate_bias pitch_rate_bias bias ax_bias ay_bias az_bias"
            names += " mount_roll mount_pitch mount_yaw"
            figures |= dict(zip(names.split(), mean[state.imu_states], strict=True))
            figures["sideslip"] = math.sqrt(state.sideslip)
        return figures

    def _start_inertial(self, state: State, reading: Gyro) -> None:
        mixture = state.mixture
        if not state.imu:
            sigmas = np.repeat([GYRO_BIAS_SIGMA, FORCE_BIAS_SIGMA, 0.0], (2, 3, 3))
            first = mixture.append(np.square(sigmas).tolist())
            own = first, first + 1, self.bias, *range(first + 2, first + 8)
            state.imu, state.imu_states = reading.sensor, np.array(own)
            mixture.widen({OVERHANG: 1.0}, IMU_OVERHANG_SIGMA**2)
        state.change_model(INERTIAL)
        # The IMU's tilt is the base's plus its mount's, and acceleration passes for tilt.
        x, y, z = state.imu_reading[3:]
        angle = math.atan2(math.hypot(x, y), z)
        size = 4 * math.tan(min(angle, 2.5) / 4) / max(math.hypot(x, y), 1e-9)
        mount = state.mean[state.imu_states[6:8]]
        mixture.reset(ROLL, np.array([size * y, -size * x]) - mount, [0.15**2] * 2)
        self.average = np.array(state.imu_reading)

    def _is_contradicted(self, state: State) -> bool:
        """Whether it takes errors far beyond those of any real IMU to explain the other sensors."""
        errors = state.mean[state.imu_states] / _IMU_SIGMAS
        noise = max(state.modes.level(SLIP), state.modes.level(TILT))
        return bool(np.abs(errors[3:]).max() > 6.0 or noise > _MOST_NOISE_FACTOR)

    def _end_inertial(self, state: State) -> None:
        self.warning = (
            "its forces or its roll and pitch rates contradict the motion, as if axes were "
            "swapped; using only its turn rate. Mend TF or fusion.imu_mount"
        )
        state.may_be_inertial, state.modes = False, replace(state.modes, levels={}, totals={})
        state.change_model(state.kind_with_body)
        state.mixture.reset(ROLL, 0.0, [MOUNT_SIGMA**2] * 2)
        state.mixture.reset(self.bias, 0.0, [GYRO_BIAS_SIGMA**2])
        state.mixture.widen({YAW: 1.0}, 2.0 if state.has_fix else 0.01)

    def _constrain(self, state: State) -> None:
        """Standstill and no sideslip, each as far as the data bear it out."""
        share, reading = self.signal.interval / STILL_SECONDS, np.array(state.imu_reading)
        self.average = self.average + share * (reading - self.average)
        self.scatter = self.scatter + 2 * share * ((reading - self.average) ** 2 - self.scatter)
        seconds = min(state.time - self.constrained_at, 1.0)
        if seconds < _CONSTRAINT_INTERVAL:
            return
        state.vibration = float(self.scatter[3:].sum())
        self.constrained_at, trust = state.time, state.modes.trust
        if state.time >= state.wheels_until:
            state.still_until = state.time + _IMU_SILENCE if self._feels_still(state) else -math.inf
        if state.is_still:
            biases = state.imu_states[:3]
            noise = np.diag([0.01**2] * 3 + (self.scatter[:3] + 1e-7).tolist())
            seen = weighted_sum({}, 0.0, 0.0, trust)._replace(noise=noise, weights=np.eye(6))
            summed, values = np.r_[V0 : V0 + 3, biases], np.r_[0.0, 0.0, 0.0, reading[:3]]
            state.correct(seen._replace(summed=summed, reading=values, freedom=5.0))
            return
        is_wheeled = state.time < state.wheels_until or state.sideslip < (state.trends[0] / 6) ** 2
        if is_wheeled and not self.has_mount:
            # The body follows an axis, so that axis can be told from the IMU's.
            self.has_mount = True
            for axis, own in enumerate(state.imu_states[6:].tolist()):
                turned = dict.fromkeys(state.compass_offsets, 1.0) if ROLL + axis == YAW else {}
                state.mixture.widen({ROLL + axis: -1.0, own: 1.0, **turned}, MOUNT_SIGMA**2)
        sideslip = max(state.sideslip, 0.02**2)
        if state.time < state.wheels_until:  # Wheels that hardly turn hardly slip.
            sideslip = min(sideslip, (0.01 + sum(abs(each.value) for each in state.signals)) ** 2)
        variance = sideslip / seconds  # It lasts for about a second.
        values = np.array([math.nan, 0.0, 0.0])
        seen = Observation(WHEEL_VELOCITY, CORE, UNMOUNTED, values, variance * np.eye(3))
        is_borne_out = self.has_mount and (
            is_wheeled or sideslip < (0.1 + state.trends[0] / 3) ** 2
        )
        gate = math.inf if is_borne_out else 0.0  # Else it only measures the sideslip.
        fits = state.correct(seen._replace(factors=trust, freedom=5.0, gate=gate))
        fit = fits[state.mixture.best]
        if fit[VARIANCE]:
            sample = fit[RESIDUAL] + min(fit[VARIANCE] - variance, state.sideslip / 4)
            state.sideslip = learnt_variance(state.sideslip, sample, seconds / CONSTRAINT_SECONDS)
        if is_borne_out:
            state.weigh(fits[:, LIKELIHOOD], is_ignored=True)
        metres = abs(state.trends[0]) * seconds
        if (
            metres and is_borne_out and state.sideslip < 0.2**2
        ):  # On average, wheels stand on level ground.
            state.correct(weighted_sum({ROLL: 1.0}, 0.0, 0.1**2 * 100.0 / metres, trust))

    def _feels_still(self, state: State) -> bool:
        """An IMU cannot tell rest from a steady glide, so the velocity must agree."""
        mean, variances = state.mean, state.covariance.diagonal()
        felt = self.average - mean[state.imu_states[:6]]
        force = rotate(quaternion(*mean[state.imu_states[6:]]), tuple(felt[3:]))
        gravity = to_body(mean[ROLL], mean[PITCH], 0.0, (0.0, 0.0, GRAVITY))
        speed, spread = math.hypot(*mean[V0 : V0 + 3]), math.sqrt(variances[V0 : V0 + 3].sum())
        return bool(
            self.scatter[3:].sum() < _STILL_FORCE**2
            and math.dist(force, gravity) < _STILL_FORCE + 3 * min(spread, 0.2)
            and math.hypot(*felt[:3]) < STILL_RATE + 3 * math.sqrt(variances[self.bias])
            and speed < 0.02 + 3 * spread
            and (spread < 0.5 or not state.has_fix)
        )


def body_rates(state: State) -> tuple[Array, Array]:
    """The base's angular velocity and its acceleration without gravity, in its own axes."""
    mean, own = state.mean, state.imu_states
    if state.kind != INERTIAL:
        forward, left, up = (s.change / s.interval * state.has_odometry for s in state.signals[:3])
        turn = float(mean[TURN])
        speed = state.signals[0].value if state.has_odometry else state.trends[0]
        return np.array([0.0, 0.0, turn]), np.array([forward, left + speed * turn, up])
    mount, felt = quaternion(*mean[own[6:]]), np.array(state.imu_reading) - mean[own[:6]]
    gravity = to_body(mean[ROLL], mean[PITCH], 0.0, (0.0, 0.0, GRAVITY))
    rates, force = (np.array(rotate(mount, tuple(part))) for part in (felt[:3], felt[3:]))
    return rates, force - gravity


class CompassSensor(Sensor):
    """Any offset, the deviation that iron on board causes, and the field of things passed by."""

    first = -1  # Of the states: offset, disturbance, four terms of deviation, and delay.
    fused_at, travelled = -math.inf, 0.0
    white = COMPASS_SIGMA**2

    def fuse(self, state: State, reading: Heading) -> None:
        seconds = state.time - self.fused_at
        yaw = reading.yaw
        if self.first < 0:
            self._start(state, reading)
        elif seconds < _CONSTRAINT_INTERVAL or state.is_still:
            state.compass_until = state.time + SILENCE
            return
        factors = state.modes.factors(DISTURBANCE)
        if self.count:
            kept = math.exp(
                -seconds / 300 - (state.travelled - self.travelled) / DISTURBANCE_METRES
            )
            noise = np.zeros((len(factors), 2, 2))
            noise[:, 0, 0] = 2e-6 * seconds  # Some IMUs have no magnetometer, and creep.
            noise[:, 1, 1] = factors * DISTURBANCE_SIGMA**2 * (1 - kept**2)
            state.mixture.evolve(self.first, np.diag([1.0, kept]), noise)
        self.fused_at, self.travelled = state.time, state.travelled
        terms = (math.cos(yaw), math.sin(yaw), math.cos(2 * yaw), math.sin(2 * yaw))
        weights = np.zeros((6, 7))
        weights[5] = 1.0, 1.0, *terms, -state.mean[TURN]
        # A compass filters its output, so faster readings say no more.
        noise = np.eye(6) * self.white / min(seconds, 1.0)
        values, own = np.array([math.nan] * 5 + [yaw]), np.arange(self.first, self.first + 7)
        seen = Observation(POSE, CORE, UNMOUNTED, values, noise, own, weights)
        fits = state.correct(
            seen._replace(factors=state.modes.trust, angle_row=5, freedom=4.0, gate=reading.gate**2)
        )
        self.is_doubted = bool(fits[state.mixture.best, CHI2] > 16)
        state.compass_until = state.time + SILENCE
        if self.count:
            fit = fits[state.mixture.best]
            sample = self.white * min(fit[CHI2], 9.0)
            self.white = max(learnt_variance(self.white, sample, seconds / 60), COMPASS_SIGMA**2)
        elif state.mixture.hypotheses > 1 and not state.has_heading:
            favour_compass(state, self.first)

    def calibration(self, state: State, mean: Array) -> dict[str, float]:
        return {"offset": wrapped(mean[self.first]), "lag": mean[self.first + 6]}

    def _start(self, state: State, reading: Heading) -> None:
        mixture = state.mixture
        sigmas = np.array(
            [0.0, DISTURBANCE_SIGMA, *[DEVIATION_SIGMA] * 2, *[DEVIATION_SIGMA / 2] * 2, LAG_SIGMA]
        )
        is_adopted = reading.is_absolute and state.frame is not Frame.MAP
        stated = plausible(reading.variance, 1e-6, 1.0)
        if is_adopted:
            sigmas[:6] *= min(1.0, math.sqrt(stated) / DISTURBANCE_SIGMA)
        self.first = mixture.append(np.square(sigmas).tolist())
        state.delays += (self.first + 6,)
        is_challenged = False
        if is_adopted and not any(s.count for s in state.sensors.values() if type(s) is type(self)):
            turn_to(state, YAW, np.array([reading.yaw]), 1.0)
            state.dead_reckoning, state.has_heading = None, True
            mixture.reset(self.first, 0.0, [stated])
            is_challenged = state.has_fix
        else:
            offsets = wrapped(reading.yaw - mixture.means[:, YAW : YAW + 1])
            mixture.reset(self.first, offsets, [UNKNOWN_ANGLE])
        state.compass_offsets += (self.first,)
        if is_challenged:
            challenge_heading(state)


class TiltSensor(Sensor):
    def fuse(self, state: State, reading: Tilt) -> None:
        if state.is_planar:
            return
        state.tilt_until = state.time + SILENCE
        values = np.array([None, None, None, reading.roll, reading.pitch, None], float)
        noise = np.eye(6) * plausible(reading.variance, 0.005**2, 1.0)
        if state.kind == INERTIAL:  # It comes from the same gyro and accelerometer.
            noise += np.eye(6) * 0.05**2 / min(state.time - self.last, 1.0)
        seen = Observation(POSE, CORE, UNMOUNTED, values, noise, gate=reading.gate**2)
        self.is_doubted = bool(state.correct(seen)[state.mixture.best, CHI2] > seen.gate)
