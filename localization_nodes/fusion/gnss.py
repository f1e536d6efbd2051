"""What GNSS fixes do to the state.

A fix's error is not white: most of it is a quick part, renewed as the surroundings change, and a
slow part from the sky. Both are states, in units of the receiver's stated accuracy. A fix that
jumps far is passed over; when fixes keep disagreeing with the track, they replace it.
"""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.fusion.bank import (
    DISTANCE,
    LIKELIHOOD,
    RESIDUAL,
    VARIANCE,
    Observation,
    weighted_sum,
)
from localization_nodes.fusion.course_check import CourseCheck
from localization_nodes.fusion.measurements import LocalFix, Triple
from localization_nodes.fusion.models import CTRV, MOTION_SIZE, SCALE, V0, V1, YAW, X, Y, Z, rotated
from localization_nodes.fusion.observations import ANTENNA, observe
from localization_nodes.fusion.receiver_errors import (
    PRECISE,
    QUICK,
    SLOW,
    TYPICAL_SIGMA,
    ReceiverErrors,
)
from localization_nodes.fusion.state import UNKNOWN_POSITION, Frame, Sensor, State
from localization_nodes.fusion.trust import CALM, Trust

_LATENCY = 0.3  # Seconds by which stamps may trail the position.
_FREEDOM = 5.0  # Of Student's t.
_OUTAGE = 3.0  # Missed fixes.
_JUMP, _DOUBT = 12.0, 20.0  # Squared Mahalanobis distances, of a fix and of the quick error.
_YOUTH = 120.0  # Seconds in which a receiver's errors are first learnt.
_SPARSE = 1.9  # Seconds between fixes from which, without odometry, their steps tell nothing.
_LEAST_ECHO = 2.5  # Metres.


class GnssSensor(Sensor):
    first = -1  # Of the states: quick and slow error east and north, latency, error in height.
    sizes = (0.0, 0.0, 0.0)  # The stated accuracy east, north and up.
    errors: ReceiverErrors
    offset: Array = np.zeros(2)  # Of the last fix from the antenna, in metres.
    variances = (0.0, 0.0)  # Of the quick and the slow part, as the state has them.
    place = 0j  # Of the last fix.
    course = CourseCheck()
    trust = Trust()
    is_stated = False
    overconfident_for = 0.0
    age = 0.0
    gave_in = -math.inf
    interval = 1.0
    has_height = False

    def fuse(self, state: State, reading: LocalFix) -> None:
        sigma, gap = self._sigma(reading), reading.stamp - self.last
        self.trust = self.trust.copy()
        if self.first < 0:
            self._start(state, reading)
        self._follow_errors(state, reading, sigma, gap)
        if state.has_body and state.covariance[YAW, YAW] > 1.0:
            state.search_heading(YAW)
        seconds = min(gap, 2 * self.interval) if self.count else 0.0
        if self.count:
            self.interval += (seconds - self.interval) / min(self.count, 5)
        is_resting = self._has_nothing_to_add(state)
        self._judge(state, self._correct(state, reading, sigma, is_resting), seconds)
        if self._is_overruled(state):
            self._give_in(state, reading)
            self._correct(state, reading, sigma)
        if reading.up is not None and not (is_resting and self.has_height):
            self._fuse_height(state, reading.up - reading.lever_arm[2], sigma[2])
        self.offset, self.place = self._offset(state, reading), complex(reading.east, reading.north)

    def calibration(self, mean: Array) -> dict[str, float]:
        east, north = self.sigma * mean[self.first : self.first + 4].reshape(2, 2).sum(axis=0)
        figures = {"error_east": east, "error_north": north, "latency": mean[self.first + 4]}
        return {"accuracy": self._accuracy, **figures}

    @property
    def sigma(self) -> float:
        return self.sizes[0]

    @property
    def _accuracy(self) -> float:
        return self.sigma * self.errors.size

    def _sigma(self, reading: LocalFix) -> Triple:
        east, north, up = reading.sigma or (0.0, 0.0, 0.0)
        self.is_stated = 1e-4 < east < 1e4 and 1e-4 < north < 1e4
        if not self.is_stated:
            self.warning = "it states no accuracy; estimating one"
            east = north = TYPICAL_SIGMA
        if not 1e-4 < up < 1e4:
            up = east + north
        return max(east, 0.005), max(north, 0.005), max(up, 0.005)

    def _start(self, state: State, reading: LocalFix) -> None:
        latency, height = (0.0, math.inf, math.inf), (1.0, QUICK[1], math.inf)
        self.first = state.add_states([QUICK, QUICK, SLOW, SLOW, latency, height])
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

    def _follow_errors(self, state: State, reading: LocalFix, sizes: Triple, gap: float) -> None:
        """Keep the error states at the size that the receiver's behaviour suggests."""
        sigma = sizes[0]
        better, worse = sorted((sigma, self.sigma))
        is_same_kind = better > PRECISE or worse < 2.5 * better
        if is_same_kind and sizes != self.sizes:
            self._change_unit(state, sizes)
        errors = self.errors.copy() if is_same_kind else ReceiverErrors(sigma, self.is_stated)
        self.errors, self.sizes = errors, sizes
        if not is_same_kind:
            self._renew_errors(state)
            if sigma == better:  # Worse fixes cannot vouch for the track against these.
                self.trust.support = 0.0
        elif gap > _OUTAGE * max(self.interval, 1.0):
            if state.has_odometry:
                self._widen_quick(state, errors.resume(gap))
            self.course = CourseCheck()
            self.trust.lapse(gap)
            # A loose heading spreads the position along an arc, which no ellipse covers.
            if self._accuracy < PRECISE or state.covariance[YAW, YAW] > 0.15:
                self.trust.support = 0.0
        elif state.has_odometry or gap < _SPARSE:
            step = self._offset(state, reading) - self.offset
            errors.learn(step, gap, sigma, _speed(state), _veer(state), self.trust.is_in_echo)
            self._check_course(state, complex(reading.east, reading.north) - self.place, step)
            self.variances = (
                self._resize(state, 0, errors.quick, gap),
                self._resize(state, 1, errors.slow, gap),
            )
        state.drift = state.drift.copy()
        # An error far beyond the usual may last; forcing it to fade would drag the track along.
        square = float(np.square(state.mean[self.first : self.first + 2]).sum())
        stray = square / 2 if square > _JUMP * errors.quick else 0.0
        state.drift[self.first : self.first + 2, 2] = max(errors.quick_now, stray)
        state.drift[self.first + 2 : self.first + 4, 2] = errors.slow
        state.drift[self.first + 5, 2] = max(1.0, errors.size) ** 2
        self.overconfident_for = (self.overconfident_for + self.interval) * errors.is_overconfident
        if self.overconfident_for > 30.0:
            self.warning = "its fixes stray by more than their stated accuracy; widening it"

    def _change_unit(self, state: State, sizes: Triple) -> None:
        """A new statement of accuracy does not move the fixes, so the errors keep their metres."""
        east, north, up = np.divide(self.sizes, sizes).tolist()
        slope = np.ones(len(state.drift))
        slope[self.first : self.first + 6] = east, north, east, north, 1.0, up
        state.bank.transform(np.diag(slope), 0.0, np.zeros((len(slope),) * 2))
        if east < 0.8:
            self._widen_quick(state, self.errors.quick * (1 - east**2))

    def _check_course(self, state: State, moved: complex, step: Array) -> None:
        """A compass keeps the heading from going far wrong, and so does a search under way."""
        is_settled = state.bank.hypotheses == 1 or state.covariance[YAW, YAW] < 0.1
        if state.has_odometry and is_settled and not state.compass_offsets:
            leg = max(3.0, 8 * self.sigma * math.sqrt(self.errors.jitter))
            self.course = self.course.after(moved, moved - complex(*step), leg)

    def _renew_errors(self, state: State) -> None:
        self.variances, self.trust.ignored_for = (self.errors.quick, self.errors.slow), 0.0
        state.bank.reset(range(self.first, self.first + 4), 0.0, np.repeat(self.variances, 2))

    def _resize(self, state: State, part: int, variance: float, gap: float) -> float:
        """Make the state what it would have been, had this part's variance been known."""
        old, first = self.variances[part], self.first + 2 * part
        if 0.5 < variance / old < 2.0:  # The part's own renewal will see to that.
            return old + (variance - old) * min(1.0, gap * float(state.drift[first, 0]))
        if variance < old:
            for index in (first, first + 1):
                narrowing = weighted_sum({index: 1.0}, 0.0, 1 / (1 / variance - 1 / old))
                state.correct(narrowing, weigh=False)
        elif self.age < _YOUTH or self.errors.is_overconfident:
            self._unlearn(state, part, old, variance)
        elif part == 0:  # The surroundings have changed; the earlier fixes were good.
            self._widen_quick(state, variance - old)
        return variance

    def _unlearn(self, state: State, part: int, old: float, variance: float) -> None:
        """The fixes so far were worse than they were taken for, and taught too much."""
        first = self.first + 2 * part
        position = state.tie if state.frame is Frame.MAP and state.tie else X
        for axis in range(2):
            state.bank.widen({first + axis: 1.0, position + axis: -self.sigma}, variance - old)
        if part == 0 and variance > QUICK[0] ** 2:
            for index, most in ((state.searched, 0.3**2), (SCALE, 0.03**2)):
                known = state.covariance[index, index]
                state.bank.widen({index: 1.0}, max(min(known * variance / old, most) - known, 0.0))
        if self.age < _YOUTH:
            state.disowned_at = state.count + 1

    def _widen_quick(self, state: State, variance: Array | float) -> None:
        for axis in range(2):
            state.bank.widen({self.first + axis: 1.0}, variance)

    def _has_nothing_to_add(self, state: State) -> bool:
        """Standing still, more fixes would only lead the track after their own wandering."""
        limit = 1.5 * max(self.sigma, self._accuracy) ** 2
        return state.seconds_still > 3.0 and _spread(state) < limit

    def _observation(self, state: State, reading: LocalFix, sigma: Triple) -> Observation:
        tie = state.tie_states if state.frame is Frame.MAP else []
        lever = reading.lever_arm[:2] if state.has_body else (0.0, 0.0)
        jitter = self.errors.jitter + self.errors.rough
        return Observation(
            ANTENNA,
            np.array([*range(MOTION_SIZE), *range(self.first, self.first + 5), *tie]),
            np.array([bool(tie), *lever, *sigma[:2], *state.pivot], float),
            np.array([[reading.east, reading.north]], float),
            np.array([[jitter * sigma[0] ** 2, 0.0], [0.0, jitter * sigma[1] ** 2]]),
            freedom=_FREEDOM,
        )

    def _offset(self, state: State, reading: LocalFix) -> Array:
        exact, antenna = self._observation(state, reading, (0.0, 0.0, 0.0)), np.zeros(2)
        observe(ANTENNA, state.model, state.mean[exact.states], exact.given, antenna)
        return exact.readings[0] - antenna

    def _correct(
        self, state: State, reading: LocalFix, sigma: Triple, is_resting: bool = False
    ) -> bool:
        """Returns whether the fix was fit to use."""
        if state.has_odometry and state.covariance[self.first + 4, self.first + 4] == 0:
            state.bank.reset([self.first + 4], 0.0, min(_LATENCY, 0.01 + self.sigma) ** 2)
        observation = self._observation(state, reading, sigma)
        fits = state.bank.trial(state.model, observation)[2]
        fit = fits[fits[:, DISTANCE].argmin()]
        if self._is_motion_at_fault(state, reading, fit):
            for axis in (X, Y):
                state.bank.widen({axis: 1.0}, fit[RESIDUAL])
                if not state.has_odometry and state.kind < CTRV:
                    rate = 1 / (reading.stamp - self.last)
                    state.bank.widen({axis: 1.0, V0 + axis: rate}, 4 * fit[RESIDUAL])
            fits = state.bank.trial(state.model, observation)[2]
            fit = fits[fits[:, DISTANCE].argmin()]
        is_echo = state.has_odometry and self._is_echo(state, reading, fit, is_resting)
        if is_resting:
            return not is_echo
        has_jumped = is_echo or (state.has_odometry and fit[DISTANCE] > _JUMP)
        self.trust.ignored_for = self.trust.ignored_for + self.interval if has_jumped else 0.0
        if has_jumped:
            if self.trust.may_ignore(is_echo, self.interval):
                return False
            self._widen_quick(state, fits[:, RESIDUAL] / self.sigma**2)
        state.correct(observation, weigh=False)
        if len(fits) > 1:
            state.bank.weigh(fits[:, LIKELIHOOD] - _reversing(state))
        return bool(has_jumped or fit[DISTANCE] < 30)

    def _is_motion_at_fault(self, state: State, reading: LocalFix, fit: Array) -> bool:
        gap = reading.stamp - self.last
        if not state.has_odometry:  # A long gap leaves time for any manoeuvre.
            is_late = _SPARSE <= gap < math.inf
            return bool(
                is_late and fit[DISTANCE] > 4.0 and fit[RESIDUAL] < (10.0 * gap + gap**2) ** 2
            )
        # A precise fix that is off by a hand's breadth is more likely right than the wheels.
        reach = 0.1 + 0.05 * _speed(state) * self.interval
        is_near = self._accuracy < PRECISE and fit[RESIDUAL] < reach**2
        return bool(fit[DISTANCE] > _JUMP and is_near and not self.trust.ignored_for)

    def _is_echo(self, state: State, reading: LocalFix, fit: Array, is_resting: bool) -> bool:
        """Whether the fix has jumped to somewhere beyond the receiver's usual error."""
        if fit[DISTANCE] < _JUMP * (1.0 - self.errors.rough * self.sigma**2 / fit[VARIANCE]):
            return False
        offset = self._offset(state, reading)
        may_creep = self._accuracy > PRECISE and not (self.trust.ignored_for or is_resting)
        if may_creep and math.dist(offset, self.offset) < _LEAST_ECHO:
            return False
        quick = offset / self.sigma - state.mean[self.first + 2 : self.first + 4]
        return bool(quick @ quick > _JUMP * (self.variances[0] + self.errors.jitter))

    def _judge(self, state: State, was_fit: bool, seconds: float) -> None:
        """Gather the evidence for the track and against it."""
        error = math.hypot(*state.mean[self.first : self.first + 2])
        self.is_doubted = not was_fit or bool(error**2 > _DOUBT * self.variances[0])
        if not self.trust.ignored_for:
            self.errors.note(error, seconds)
        self.age += seconds
        if self.is_doubted:
            # Multipath is rough, or holds while the robot lingers. Good fixes follow it calmly.
            is_followed = self.errors.roughness < CALM and _speed(state) > 0.3
            is_credible = is_followed or self._accuracy < PRECISE or not state.has_odometry
            self.trust.disagree(seconds, is_credible)
        else:
            self.trust.agree(seconds)

    def _is_overruled(self, state: State) -> bool:
        if not state.has_odometry:  # Then nothing but earlier fixes speaks for the track.
            return self.trust.dissent > 2.5 * max(self.interval, 1.0)
        figures = self._accuracy, self.errors.roughness, math.hypot(*self.offset)
        return self.course.is_turned or self.trust.is_lost(self.interval, *figures)

    def _give_in(self, state: State, reading: LocalFix) -> None:
        """The fixes agree with each other and not with the track, so the track is wrong."""
        is_turned, self.course, self.trust.dissent = self.course.is_turned, CourseCheck(), 0.0
        if state.frame is Frame.MAP and state.time < state.map_until:
            return
        is_again = state.time - self.gave_in < 60.0
        is_astray = self.errors.roughness > CALM and not state.compass_offsets
        if is_turned:  # The odometry that the receiver was measured against was wrong.
            self.errors = ReceiverErrors(self.sigma, self.is_stated)
        self._renew_errors(state)
        state.place(*_in_state_frame(state, reading))
        if state.has_body and (is_turned or is_again or is_astray or not state.has_odometry):
            state.search_heading(YAW)
        if not state.has_odometry:
            state.forget_velocity()
        if self.trust.support < 20.0 and self.age < 60.0:
            state.disowned_at = state.count + 1
        self.trust.support, self.gave_in = 0.0, state.time
        self.is_doubted, self.has_height, self.recoveries = False, False, self.recoveries + 1

    def _fuse_height(self, state: State, up: float, sigma: float) -> None:
        weights = {Z: 1.0, self.first + 5: sigma}
        if state.frame is Frame.MAP:
            weights[state.tie_states[2]] = 1.0
        elif not self.has_height:
            state.bank.reset([Z], up, UNKNOWN_POSITION)
        freedom = _FREEDOM if self.has_height else 0.0
        variance = max(0.3**2, self.errors.jitter) * sigma**2
        state.correct(weighted_sum(weights, up, variance, freedom=freedom), False)
        self.has_height = state.has_height = True


def _spread(state: State) -> float:
    """The variance, along one axis, of the position on Earth."""
    covariance = state.covariance
    spread = covariance[X, X] + covariance[Y, Y]
    if state.frame is Frame.MAP and state.tie is not None:
        spread += covariance[state.tie, state.tie] + covariance[state.tie + 1, state.tie + 1]
    return float(spread / 2)


def _speed(state: State) -> float:
    mean = state.mean
    return math.hypot(mean[V0], mean[V1])


def _veer(state: State) -> float:
    """The variance, along one axis, of the velocity."""
    variances = state.covariance.diagonal()
    angles = variances[YAW] * state.has_body + variances[SCALE]
    if state.frame is Frame.MAP and state.tie is not None:
        angles += variances[state.tie + 3]
    return float(variances[V0] + variances[V1] + _speed(state) ** 2 * angles) / 2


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
