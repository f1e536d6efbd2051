"""The error model of a GNSS receiver.

Its error is not white: most of it is a quick part, renewed as the surroundings change, and a slow
part from the sky. Both are states, in units of the receiver's stated accuracy. When fixes stop
following the odometry, the quick part is allowed to move more, so multipath goes into it and not
into the track.
"""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.fusion.bank import (
    DISTANCE,
    LIKELIHOOD,
    RESIDUAL,
    WIDENING,
    Observation,
    weighted_sum,
)
from localization_nodes.fusion.measurements import GroundVelocity, LocalFix, Triple
from localization_nodes.fusion.models import CTRV, MOTION_SIZE, V0, V1, YAW, X, Y, Z, rotated
from localization_nodes.fusion.observations import ANTENNA, ANTENNA_VELOCITY
from localization_nodes.fusion.state import UNKNOWN_POSITION, Frame, Sensor, State

TYPICAL_SIGMA = 6.0  # Metres along each axis, for a receiver that states none.
_NEVER = math.inf
_OVERCONFIDENT = "its fixes stray by more than their stated accuracy; widening it"


class GnssSensor(Sensor):
    QUICK = (0.87, 60.0, 80.0)  # Share of the stated accuracy; seconds and metres to renew it.
    SLOW = (0.5, 2500.0, _NEVER)
    WHITE = 0.1
    LATENCY = 0.5  # Seconds by which stamps may trail the position.
    CALM_STEP = 0.045  # How far the error moves in one second under open sky.
    ROUGHNESS_SECONDS = 3.0
    ROUGHEST_QUICK = 10.0
    AFTER_OUTAGE = 5.0  # Extra variance of the quick part while a receiver finds its feet.
    SETTLING_SECONDS = 12.0
    FREEDOM = 3.0
    OUTAGE = 3.0
    DOUBT = 4.5
    CALM = 4.0
    PRECISE = 0.5
    DELAY = 4.0
    PATIENCE = (4.0, 90.0)  # Seconds before steady fixes overrule a new, or a proven, track.

    first = -1
    sigma = 0.0
    least_sigma = 0.0
    roughness = 1.0  # The squared steps of the error, relative to calm ones.
    usual_roughness = 1.0
    usual_error = 0.3
    is_stated = False
    age = 0.0
    is_calm = True
    gave_in = -math.inf
    settling = 0.0
    interval = 1.0
    spread = 0.0  # The position's variance after the last fix.
    scatter = 0.0
    support = 0.0  # Seconds for which fixes have borne the track out.
    dissent = 0.0
    has_height = False

    def fuse(self, state: State, reading: LocalFix) -> None:
        sigma = self._sigma(reading)
        gap = reading.stamp - self.last
        if self.first < 0:
            self._start(state, reading)
        elif not 0.4 < sigma[0] / self.sigma < 2.5:  # Another kind of solution, with other errors.
            self._renew_errors(state)
        elif gap > self.OUTAGE * max(self.interval, 1.0):
            self._resume(state, gap)
        self.sigma = sigma[0]
        if state.has_body and state.covariance[YAW, YAW] > 1.0 and state.bank.hypotheses == 1:
            state.search_heading(YAW)
        drift, is_resting = max(_spread(state) - self.spread, 0.0), self._has_nothing_to_add(state)
        fit = self._correct(state, reading, sigma, is_resting)
        self._judge(state, fit, min(gap, self.interval * 2))
        if self.dissent > self._patience(state):
            self._give_in(state, reading)
            self._correct(state, reading, sigma)
        elif self.count:
            self._learn(state, reading, fit, gap, drift)
        if reading.up is not None and not (is_resting and self.has_height):
            self._fuse_height(state, reading.up - reading.lever_arm[2], sigma[2])
        self.spread = _spread(state)

    def calibration(self, mean: Array) -> dict[str, float]:
        east, north = self.sigma * mean[self.first : self.first + 4].reshape(2, 2).sum(axis=0)
        return {"error_east": east, "error_north": north, "latency": mean[self.first + 4]}

    def _sigma(self, reading: LocalFix) -> Triple:
        east, north, up = reading.sigma or (0.0, 0.0, 0.0)
        self.is_stated = 1e-4 < east < 1e4 and 1e-4 < north < 1e4
        if not self.is_stated:
            self.warning = f"it states no accuracy; assuming {TYPICAL_SIGMA} m"
            east = north = TYPICAL_SIGMA
        if not 1e-4 < up < 1e4:
            up = east + north
        least = max(self.least_sigma, 0.005)
        return max(east, least), max(north, least), max(up, least)

    def _start(self, state: State, reading: LocalFix) -> None:
        height = (1.0, self.QUICK[1], _NEVER)
        errors = [self.QUICK] * 2 + [self.SLOW] * 2 + [(0.0, _NEVER, _NEVER), height]
        self.first = state.add_states(errors)
        if state.frame is Frame.START:
            state.frame = Frame.EARTH
        if not state.is_placed:
            state.place(*_in_state_frame(state, reading))
            if state.has_body:
                state.search_heading(YAW)
        elif state.frame is Frame.MAP and state.tie is None:
            state.pivot = float(state.mean[X]), float(state.mean[Y])
            state.add_tie([reading.east, reading.north, 0, 0], [UNKNOWN_POSITION] * 3 + [0])
            state.search_heading(state.tie_states[3])
        state.has_fix, state.antenna_reach = True, math.hypot(*reading.lever_arm[:2])

    def _renew_errors(self, state: State) -> None:
        variances = [self.QUICK[0] ** 2] * 2 + [self.SLOW[0] ** 2] * 2
        state.bank.reset(range(self.first, self.first + 4), 0.0, variances)
        self.roughness = 1.0

    def _resume(self, state: State, gap: float) -> None:
        self.settling = max(self.settling, self.AFTER_OUTAGE * min(1.0, gap / 20))
        self._widen_quick(state, self.QUICK[0] ** 2 * self.settling)
        self.roughness = min(self.roughness, 10 * self.usual_roughness)
        self.dissent *= math.exp(-gap / self.PATIENCE[1])
        if self.sigma < self.PRECISE:
            self.support = 0.0

    def _widen_quick(self, state: State, variance: Array | float) -> None:
        for axis in range(2):
            state.bank.widen({self.first + axis: 1.0}, variance)

    def _has_nothing_to_add(self, state: State) -> bool:
        """Standing still, more fixes would only lead the track after their own wandering."""
        return state.seconds_still > 3.0 and _spread(state) < 1.5 * self.sigma**2

    def _correct(
        self, state: State, reading: LocalFix, sigma: Triple, only_judge: bool = False
    ) -> Array:
        tie = state.tie_states if state.frame is Frame.MAP else []
        if state.has_odometry and state.covariance[self.first + 4, self.first + 4] == 0:
            latency = min(self.LATENCY, 0.01 + self.sigma)
            state.bank.reset([self.first + 4], 0.0, latency**2)
        lever = reading.lever_arm[:2] if state.has_body else (0.0, 0.0)
        observation = Observation(
            ANTENNA,
            np.array([*range(MOTION_SIZE), *range(self.first, self.first + 5), *tie]),
            np.array([bool(tie), *lever, *sigma[:2], *state.pivot], float),
            np.array([[reading.east, reading.north]], float),
            np.diag(np.square(sigma[:2])) * self.WHITE**2 * self.roughness,
            freedom=self.FREEDOM,
        )
        fits = state.bank.trial(state.model, observation)[2]
        if not only_judge:
            if state.has_odometry and fits[:, WIDENING].max() > 1:  # The error has jumped.
                excess = fits[:, RESIDUAL] * (fits[:, WIDENING] - 1) * 2
                self._widen_quick(state, excess / (fits[:, DISTANCE] + 1e-9) / self.sigma**2)
            state.correct(observation, weigh=False)
            state.bank.weigh(fits[:, LIKELIHOOD] - _reversing(state))
        return fits[state.bank.best]

    def _judge(self, state: State, fit: Array, seconds: float) -> None:
        """Gather the evidence for the track and against it."""
        error = math.hypot(*state.mean[self.first : self.first + 2])
        square = (error / self.QUICK[0]) ** 2 / 2
        limit = self.DOUBT**2 / 2 * (max(1.0, self.usual_error / 0.4) if self.is_stated else 1.0)
        self.is_doubted = bool(square > limit or fit[DISTANCE] > 30)
        self.age += seconds
        change = min(max(square / self.usual_error, 0.2), 5.0) ** (seconds / 100.0)
        self.usual_error = max(0.1, self.usual_error * change)
        if not self.is_doubted:
            self.support += seconds
            self.dissent = max(0.0, self.dissent - 2 * seconds)
            self.usual_roughness *= (self.roughness / self.usual_roughness) ** (
                seconds / min(self.age, 300.0)
            )
            return
        # A steady offset looks rough too, as the model expects it to fade.
        speed = math.hypot(state.mean[V0], state.mean[V1])
        fading = error * (1 / self.QUICK[1] + speed / self.QUICK[2]) / self.CALM_STEP
        usual = max(self.CALM, 2 * self.usual_roughness)
        self.is_calm = self.roughness < usual + fading**2 * seconds
        # Multipath is rough, or holds while the robot lingers. Good fixes follow it calmly.
        is_telling = (
            (self.is_calm and speed > 0.3) or self.support < 10.0 or self.sigma < self.PRECISE
        )
        self.dissent += seconds if is_telling or not state.has_odometry else seconds / self.DELAY

    def _patience(self, state: State) -> float:
        """Seconds of dissent that overrule the track. Precise receivers are seldom wrong."""
        if not state.has_odometry:  # Then nothing but earlier fixes speaks for the track.
            return 2.5 * max(self.interval, 1.0)
        return max(self.PATIENCE[0], min(self.support, self.PATIENCE[1], 25.0 + 10.0 * self.sigma))

    def _give_in(self, state: State, reading: LocalFix) -> None:
        """The fixes agree with each other and not with the track, so the track is wrong."""
        self.dissent = 0.0
        if state.frame is Frame.MAP and state.time < state.map_until:
            return
        is_again = state.time - self.gave_in < 60.0
        is_astray = not state.has_odometry or (not self.is_calm and not state.compass_offsets)
        self._renew_errors(state)
        state.place(*_in_state_frame(state, reading))
        if state.has_body and (is_again or is_astray):
            state.search_heading(YAW)
        if not state.has_odometry:
            state.forget_velocity()
        if self.support < 20.0 and self.age < 60.0:
            state.disowned_at = state.count + 1
        self.support, self.gave_in = 0.0, state.time
        self.is_doubted, self.has_height, self.recoveries = False, False, self.recoveries + 1

    def _learn(self, state: State, reading: LocalFix, fit: Array, gap: float, drift: float) -> None:
        """`drift` is what the motion added to the variance: no fault of the receiver."""
        self.settling *= math.exp(-min(gap, self.interval) / self.SETTLING_SECONDS)
        if gap <= self.OUTAGE * max(self.interval, 1.0):
            calm = (self.CALM_STEP * self.sigma) ** 2 * gap
            sample = min(fit[RESIDUAL] / max(calm, drift), 9 * self.roughness)
            self.roughness += (sample - self.roughness) * min(1.0, gap / self.ROUGHNESS_SECONDS)
            self.roughness = max(self.roughness, 1.0)
            explained = drift * (2 if state.has_odometry else 8)
            self._check_stated_accuracy(reading, max(fit[RESIDUAL] - explained, 0.0))
        self.interval += (min(gap, 2 * self.interval) - self.interval) * 0.2
        # A stated accuracy already covers the receiver's usual roughness, unless it is too good.
        usual = self.usual_roughness if self.is_stated else 1.0
        factor = min(max(self.roughness / usual, 1.0), self.ROUGHEST_QUICK) * (1 + self.settling)
        excess = max(1.0, self.usual_error / 0.4) if self.is_stated else 1.0
        if excess > 4.0:
            self.warning = _OVERCONFIDENT
        state.drift = state.drift.copy()
        state.drift[self.first : self.first + 2, 2] = self.QUICK[0] ** 2 * factor * excess
        state.drift[self.first + 2 : self.first + 4, 2] = self.SLOW[0] ** 2 * excess

    def _check_stated_accuracy(self, reading: LocalFix, square: float) -> None:
        """Fixes that keep scattering by more than their stated accuracy cannot be that good."""
        stated = min(reading.sigma[:2]) if reading.sigma else 0.0
        if 1e-4 < stated < TYPICAL_SIGMA:
            sample = min(square, 9 * self.scatter + stated**2)
            self.scatter += (sample - self.scatter) / min(self.count, 10)
            if self.scatter > (2.5 * stated) ** 2:
                self.warning = _OVERCONFIDENT
                wanted = min(math.sqrt(self.scatter) / self.WHITE, TYPICAL_SIGMA)
                self.least_sigma = max(self.least_sigma, wanted)
            elif self.scatter < stated**2:
                self.least_sigma *= 0.9

    def _fuse_height(self, state: State, up: float, sigma: float) -> None:
        weights = {Z: 1.0, self.first + 5: sigma}
        if state.frame is Frame.MAP:
            weights[state.tie_states[2]] = 1.0
        elif not self.has_height:
            state.bank.reset([Z], up, UNKNOWN_POSITION)
        freedom = self.FREEDOM if self.has_height else 0.0
        state.correct(weighted_sum(weights, up, (0.3 * sigma) ** 2, freedom=freedom), False)
        self.has_height = state.has_height = True


class GroundVelocitySensor(Sensor):
    def fuse(self, state: State, reading: GroundVelocity) -> None:
        if not state.has_fix or state.seconds_still > 0:
            return
        tie = state.tie_states if state.frame is Frame.MAP else []
        lever = reading.lever_arm[:2] if state.has_body else (0.0, 0.0)
        # Receivers smooth their velocity, so it trails by a share of itself in every turn.
        variance = self.variance(reading.variance, 1e-4, 100.0) if reading.variance else 0.3**2
        variance += 0.03**2 * (reading.east**2 + reading.north**2)
        observation = Observation(
            ANTENNA_VELOCITY,
            np.array([*range(MOTION_SIZE), *tie]),
            np.array([bool(tie), *lever], float),
            np.array([[reading.east, reading.north]], float),
            np.eye(2) * variance * max(1.0, 1.0 / max(reading.stamp - self.last, 0.01)),
            freedom=4.0,
        )
        self.is_doubted = bool(state.correct(observation)[DISTANCE] > 30)


def _spread(state: State) -> float:
    """The variance, along one axis, of the position on Earth."""
    covariance = state.covariance
    spread = covariance[X, X] + covariance[Y, Y]
    if state.frame is Frame.MAP and state.tie is not None:
        spread += covariance[state.tie, state.tie] + covariance[state.tie + 1, state.tie + 1]
    return float(spread / 2)


def _reversing(state: State) -> Array | float:
    """Fixes alone cannot tell forwards from backwards; then the guess is forwards."""
    if state.kind < CTRV or state.has_odometry:
        return 0.0
    return (state.bank.means[:, V0] < 0).astype(float)


def _in_state_frame(state: State, reading: LocalFix) -> tuple[float, float]:
    if state.frame is not Frame.MAP:
        return reading.east, reading.north
    east, north, _, angle = state.mean[state.tie_states]
    x, y = rotated(-angle, reading.east - east, reading.north - north)
    return x + state.pivot[0], y + state.pivot[1]
