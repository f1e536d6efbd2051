"""A GNSS receiver: its fixes correct the track, and are weighed against the sensors of motion."""

import math
from dataclasses import replace

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.fusion.attitude import yawed
from localization_nodes.fusion.hypotheses import (
    COPY_COST,
    challenge,
    challenge_heading,
    search_heading,
)
from localization_nodes.fusion.kalman import CHI2, INFLATION, LIKELIHOOD, RESIDUAL, VARIANCE
from localization_nodes.fusion.measurements import LocalFix, Triple
from localization_nodes.fusion.mixture import CORE, Observation
from localization_nodes.fusion.models import (
    CLIMB,
    CTRV,
    IMU_LAG,
    INERTIAL,
    OVERHANG,
    PITCH,
    V0,
    V1,
    WHEEL_LAG,
    YAW,
    X,
    Y,
    Z,
)
from localization_nodes.fusion.noise import FAULT, learnt_variance
from localization_nodes.fusion.observations import POSE
from localization_nodes.fusion.receiver_errors import (
    AXES,
    DRIFT_SECONDS,
    DRIFT_SHARE,
    JITTER_SHARE,
    LATENCY,
    LEVER,
    MOST_HASTE,
    MULTIPATH,
    QUICK,
    QUICK_SECONDS,
    SLOW,
    SLOW_SHARE,
    SUMS,
    TYPICAL_SIGMA,
    WANDER_SHARE,
    ZERO,
    error_transition,
    stated_accuracy,
)
from localization_nodes.fusion.state import (
    UNKNOWN_POSITION,
    Frame,
    Sensor,
    State,
)
from localization_nodes.geometry.rotation import rotation_from_vector

LEARNING_SECONDS = 20.0  # In which the receiver's noise can change by one mode.
MULTIPATH_PRIOR = 0.1  # Against the nominal mode.
MULTIPATH_STEP_FACTOR = 20.0  # On the variance of a step.
MULTIPATH_METRES = 200.0  # Of travel, after which a large error is another one.
LASTING_METRES = 0.7  # The accuracy of a receiver whose large errors last a second.
JUMP_ODDS = 5e-6  # That a typical receiver's jump is the track's fault.
DRIFTED_CHI2 = 6.0  # 95% of errors that grew without a jump are smaller.
DRIFTED_SECONDS = 5.0  # For which a larger one lasts.
START_FAULT_RATE = 3.0  # Nats a second for a fault, while smooth fixes run off at the start.
FREEDOM = 5.0  # Of Student's t.
LATENCY_SIGMA = 0.15  # Seconds.
LEVER_SIGMA = 1.0  # Metres, where none is given.
_MULTIPATH_FREEDOM = 2.0
_CARRIER_PHASE_METRES = 0.3  # No receiver is better without it.
# Seconds. Smoothed fixes that come faster say no more, and their fine structure fits no model.
_SMOOTHED_INTERVAL = 0.15
_MOST_ACCELERATION = 10.0  # m/s^2, by the grip of tyres.
_OUTLIER_INFLATION = 1.5  # By a chi-square of 5.5, which one fix in sixteen exceeds.
_USUAL_COST = 2.0  # Of an error of twice the accuracy.
_PARTS = "jitter", "wander", "drift"


class GnssSensor(Sensor):
    first = -1
    sigma: Array = np.zeros(3)  # The stated accuracy that the slow part is sized for.
    slow: Array = np.zeros(3)  # Its variances.
    mount: tuple[Triple, bool] | None = None
    interval, age, fused_at = 1.0, 0.0, -math.inf
    heading: float | None = None  # By dead reckoning, when the lever arm was last freed.
    turning = 0.0  # Radians, since the lever arm came in question.
    log_excess = 0.0  # Of the learnt accuracy over the stated one, averaged at length.
    log_jerk = 0.0  # Likewise of the jitter that its last `places` suggest.
    places: tuple[complex, ...] = ()
    roughness = 0.0  # The mean square of multipath's steps.
    multipath_share = cost = 0.0  # At the last fix.
    height_level = 1.0
    has_height = is_stated = is_overconfident = False
    accuracy = 0.0

    def prepare(self, state: State, reading: LocalFix) -> None:
        pass

    def fuse(self, state: State, reading: LocalFix) -> None:
        stated, is_stated = stated_accuracy(
            replace(reading, sigma=None) if self.is_overconfident else reading
        )
        sigma, self.is_stated = np.array(stated), is_stated
        if reading.sigma and not (is_stated or self.is_overconfident):
            self.warning = "it states no accuracy; estimating one"
        name, gap = reading.sensor, reading.stamp - self.fused_at
        if gap < _SMOOTHED_INTERVAL and self._is_smoothed(state, name, sigma[0]):
            return
        self.fused_at = reading.stamp
        if self.first < 0:
            self._start(state, reading)
            self.accuracy = sigma[0]
            if not is_stated:  # Such receivers mostly smooth their fixes.
                levels = {f"{name} jitter": -3.0} | state.modes.levels
                state.modes = replace(state.modes, levels=levels)
        state.doubt_motion()
        self._set_mount(state, reading.lever_arm, sigma[0])
        seconds = min(gap, 2 * self.interval, 2.0) if self.count else 0.0
        if self.count:
            self.interval += (min(gap, 2 * self.interval) - self.interval) / min(self.count, 5)
            jump = math.hypot(*state.mean[self.first + MULTIPATH + AXES[:2]]) / self.accuracy
            sizes = jump, self.slow[0], self.roughness
            state.mixture.evolve(
                self.first, *error_transition(state.modes, name, sigma, gap, *sizes)
            )
        self._resize(state, sigma, is_stated)
        self._free_lever(state)
        if state.has_body and state.has_lost_heading:
            search_heading(state, YAW)
        seen = self._observation(state, reading, sigma)
        self._fuse_position(state, name, seen, seconds, gap)
        if reading.up is not None and not state.is_planar:
            self._fuse_height(state, reading.up, seen)
        self.age += seconds
        step = seconds / min(LEARNING_SECONDS, 1.0 + self.age / 4)
        step *= 1.0 - 0.8 * self.is_doubted
        state.learn([(f"{name} {part}", step) for part in _PARTS], self._smoothness)
        self._check_statement(state, reading, sigma[0], seconds)

    def calibration(self, state: State, mean: Array) -> dict[str, float]:
        east, north = SUMS[:2] @ mean[self.first : self.first + LATENCY]
        figures = {"accuracy": self.accuracy, "error_east": east, "error_north": north}
        figures["latency"] = mean[self.first + LATENCY]
        if self.mount == ((0.0, 0.0, 0.0), True):
            figures["antenna_x"], figures["antenna_y"] = self._lever(mean)
        return figures

    def advice(self, state: State, mean: Array, covariance: Array) -> str:
        tips, (x, y) = [], self._lever(mean)
        spread = math.sqrt(covariance.diagonal()[self.first + LEVER + AXES[:2]].sum())
        if (
            self.mount == ((0.0, 0.0, 0.0), True)
            and math.hypot(x, y) > 0.1 + 2 * spread + self.accuracy / 2
        ):
            tips.append(
                "the track is the antenna's; for the base's, set "
                f"fusion.antenna=[{x:.2f}, {y:.2f}, 0]"
            )
        for lag, setting in ((WHEEL_LAG, "wheel"), (IMU_LAG, "imu")):
            if abs(mean[lag]) > 0.03 + 3 * math.sqrt(covariance[lag, lag]):
                tips.append(f"add {-mean[lag]:.2f} s to recording.{setting}_time_offset")
        return "; ".join(tips)

    def _is_smoothed(self, state: State, name: str, sigma: float) -> bool:
        """Whether a code receiver's own filter leaves almost no jitter to average away."""
        is_steady = state.modes.level(f"{name} jitter") * JITTER_SHARE**2 < 0.1**2
        return is_steady and min(sigma, self.accuracy) > _CARRIER_PHASE_METRES

    def _lever(self, mean: Array) -> tuple[float, float]:
        """From the point that the base turns about."""
        return mean[self.first + LEVER] + mean[OVERHANG], mean[self.first + LEVER + 1]

    def _start(self, state: State, reading: LocalFix) -> None:
        self.first = state.mixture.append([0.0] * (ZERO + 1))
        for part in _PARTS:
            state.add_mode(f"{reading.sensor} {part}")
        state.add_mode(f"{reading.sensor} multipath", MULTIPATH_PRIOR)
        state.add_mode(f"{reading.sensor} clear")
        state.receivers += (self.first,)
        state.delays += (self.first + LATENCY,)
        state.levers += tuple(self.first + LEVER + AXES)
        if state.frame is Frame.START:
            state.frame = Frame.EARTH
        is_stated = state.has_heading or state.has_one_frame
        if state.has_body and is_stated and not state.has_fix:
            challenge_heading(state)
        if not state.is_placed:
            state.place(*_in_state_frame(state, reading))
            if state.has_body and not is_stated:
                state.mixture.widen({YAW: 1.0, **dict.fromkeys(state.compass_offsets, -1.0)}, 10.0)
        elif state.frame is Frame.MAP and state.tie is None:
            state.pivot = float(state.mean[X]), float(state.mean[X + 1])
            state.add_tie([reading.east, reading.north, 0, 0], [UNKNOWN_POSITION] * 3 + [0])
            search_heading(state, state.tie_states[3])
        state.has_fix = True

    def _set_mount(self, state: State, lever: Triple, sigma: float) -> None:
        """Only a sensor of the body's motion can show where the antenna is, or that it is late."""
        if self.mount == (lever, state.has_body):
            return
        self.mount, is_given = (lever, state.has_body), any(lever)
        # Fixes of centimetres are worth nothing unless their stamps are right too.
        latency = min(LATENCY_SIGMA, sigma / 10.0)
        variances = (
            np.square([latency, 0.0, 0.0, 0.0 if is_given else LEVER_SIGMA]) * state.has_body
        )
        means = np.array([0.0, *lever]) * (state.has_body or (0, 0, 0, 1))
        state.mixture.reset(self.first + LATENCY, means, variances)
        state.antenna_reach = math.hypot(*lever[:2])
        own = self.first + ZERO, *(self.first + LEVER + AXES).tolist()
        is_first = not any(isinstance(s, GnssSensor) for s in state.sensors.values() if s.count)
        if is_given or is_first or state.antenna == own:
            state.antenna = () if is_given else own

    def _free_lever(self, state: State) -> None:
        """An untold lever arm gets its variance during the first turns, with the antenna in place.

        If it had that from the start, corrections of the heading would pass for turns.
        """
        self.heading = state.turned if self.heading is None else self.heading
        turn, own = state.turned - self.heading, self.first + LEVER
        if self.mount != ((0.0, 0.0, 0.0), True) or abs(turn) < 0.03:
            return
        state.antenna_reach = math.hypot(*state.mean[own : own + 2])
        share = math.exp(-self.turning) - math.exp(-self.turning - abs(turn))
        self.heading, self.turning = state.turned, self.turning + abs(turn)
        if share > 1e-4:
            before = np.exp(1j * (state.mixture.means[:, YAW, None] - turn)) * (1, 1j)
            directions = np.zeros((len(before), own + 2, 2))
            directions[:, X], directions[:, Y] = -before.real, -before.imag
            directions[:, own:] = np.eye(2)
            share /= max(1.0, self.accuracy) ** 2  # A poor receiver's errors would pass for one.
            noise = 3 * share * LEVER_SIGMA**2 * directions @ directions.swapaxes(1, 2)
            state.mixture.evolve(X, np.eye(own + 2), noise)

    def _take_as_motion(
        self, state: State, rows: Array, is_gauge: bool = False, part: int = MULTIPATH
    ) -> None:
        """For these Gaussians or modes, a part of the error was a real change of place."""
        own, first, angle = self.first + part, X, 0.0
        if state.frame is Frame.MAP and state.tie is not None:
            is_mapped = state.time < state.map_until  # Then only the tie can be wrong.
            first, angle = (state.tie, 0.0) if is_mapped else (X, state.mean[state.tie + 3])
        moved = (first, *state.vision_clones) if first == X else (first,)
        slopes = np.tile(np.eye(max(*moved, own) + 3), (len(rows), 1, 1))
        turn = rotation_from_vector(np.array([0, 0, -angle]))
        for each in moved:
            slopes[rows, each : each + 3, own : own + 3] = turn
        slopes[rows, own : own + 3, own : own + 3] = 0.0
        state.mixture.evolve(X, slopes, np.zeros(slopes.shape[1:]), 0.0, is_gauge)

    def _resize(self, state: State, sigma: Array, is_stated: bool) -> None:
        """A new statement of accuracy moves no fix, unless it is of another kind of solution."""
        slow = (SLOW_SHARE if is_stated else 1.0) ** 2 * sigma**2
        quick = (WANDER_SHARE**2 + DRIFT_SHARE**2) * sigma**2
        if not self.count or not 0.4 < sigma[0] / self.sigma[0] < 2.5:
            drift = DRIFT_SHARE**2 * sigma**2 / (QUICK_SECONDS * DRIFT_SECONDS)
            state.mixture.reset(self.first, 0.0, np.r_[quick, drift, slow, 0.0, 0.0, 0.0])
            self.sigma, self.slow, self.roughness = sigma, slow, 0.0
        elif (slow > 1.1 * self.slow).any():
            added = np.maximum(slow - self.slow, 0.0)
            moved = state.tie_states[:1] if state.frame is Frame.MAP else (X, *state.vision_clones)
            for axis in range(3):
                direction = {self.first + SLOW + axis: 1.0} | {k + axis: -1.0 for k in moved}
                state.mixture.widen(direction, added[axis])
            self.sigma, self.slow = np.maximum(sigma, self.sigma), self.slow + added

    def _observation(self, state: State, reading: LocalFix, sigma: Array) -> Observation:
        tie = state.tie_states if state.frame is Frame.MAP else []
        own = np.arange(self.first, self.first + ZERO)
        jitter = np.diag(np.r_[(JITTER_SHARE * sigma) ** 2, 0.0, 0.0, 0.0])
        factors = state.modes.factors(f"{reading.sensor} jitter")
        return Observation(
            POSE,
            np.concatenate((CORE, own[LATENCY:], np.array(tie, int))),
            np.array([0.0, 1.0, bool(tie), *state.pivot]),
            np.array([reading.east, reading.north, *[math.nan] * 4]),
            *(jitter, own[:LATENCY], SUMS, np.maximum(factors, 1e-6 / jitter[0, 0])),
            freedom=FREEDOM,
            gate=reading.gate**2,
        )

    def _fuse_position(
        self, state: State, name: str, seen: Observation, seconds: float, gap: float
    ) -> None:
        mixture, column = state.mixture, state.modes.names.index(f"{name} multipath")
        trial = state.correct(seen._replace(gate=0.0))
        if not state.has_odometry and _allow_manoeuvre(state, trial, gap):
            trial = state.correct(seen._replace(gate=0.0))
        # Multipath's tails are heavier, and its state takes up the whole of a jump.
        fits = trial[column :: mixture.modes]
        tails = (FREEDOM + 2) * np.log1p(fits[:, CHI2] / FREEDOM)
        tails -= (_MULTIPATH_FREEDOM + 2) * np.log1p(fits[:, CHI2] / _MULTIPATH_FREEDOM)
        fits[:, LIKELIHOOD] += tails / 2
        if fits[:, INFLATION].max() > 1.0:
            jumps = np.zeros((len(trial), 1, 1))
            jumps[column :: mixture.modes, 0, 0] = 30 * (fits[:, INFLATION] - 1) * fits[:, VARIANCE]
            mixture.evolve(self.first + MULTIPATH, np.eye(3), jumps * np.diag([1.0, 1.0, 4.0]))
        final = state.correct(seen)
        unexplained = 2 * final[:, RESIDUAL] * (1.0 - 1.0 / final[:, INFLATION]) ** 2
        if state.kind >= CTRV and not state.has_odometry:  # Fixes cannot tell reverse from forward.
            trial[:, LIKELIHOOD] -= seconds * (mixture.means[:, V0] < 0)
        was_doubted = self._are_jumps(state)[mixture.best]
        self._weigh(state, trial[:, LIKELIHOOD], unexplained, seconds)
        usual, rough = trial[mixture.leading][[0, column]]
        self.multipath_share = float(state.mode_shares()[column])
        step = min(rough[RESIDUAL] * self.multipath_share, 9 * self.roughness)
        least = MULTIPATH_STEP_FACTOR * min(usual[VARIANCE], self.accuracy**2)
        self.roughness = max(least, self.roughness + 0.3 * (step - self.roughness))
        self.is_doubted = bool(self._are_jumps(state)[mixture.best] or usual[CHI2] > seen.gate)
        self.recoveries += bool(was_doubted and not self.is_doubted and usual[CHI2] < FREEDOM**2)
        if self.is_doubted:
            self._challenge(state)

    def _weigh(self, state: State, likelihoods: Array, unexplained: Array, seconds: float) -> None:
        """Steps tell how lively an error is. Whether it can be so large is weighed apart, once for
        each span over which such an error lasts: a second with carrier phase, a minute without.
        """
        mixture, speed = state.mixture, state.trends[0]
        errors = mixture.means[:, self.first : self.first + LATENCY] @ SUMS[:2].T
        chi2 = (np.square(errors).sum(axis=1) + unexplained) / self.accuracy**2
        costs = (FREEDOM + 2) / 2 * np.log1p(chi2 / FREEDOM)
        # One fix alone proves nothing.
        costs, self.cost = np.minimum(costs, self.cost + _USUAL_COST), costs[mixture.leading][0]
        lasting = (self.accuracy / LASTING_METRES) ** 2 * (1.0 if speed > 0.2 else 4.0)
        # Without odometry or a past, little speaks for the track.
        lasting = min(lasting, self.age) * state.has_odometry
        share = min(1.0, seconds * (1 / (1.0 + lasting) + speed / MULTIPATH_METRES))
        share *= 1.0 - 0.9 * self.multipath_share  # Rough fixes do not agree with each other.
        for_fault = share * (costs[mixture.leading][0] - _USUAL_COST)
        # Only a jump can be any size. An error that grew smoothly has a Gaussian's tails.
        grown = np.square(mixture.means[:, self.first + QUICK + AXES[:2]]).sum(axis=1)
        excess = (
            np.maximum(grown / self.accuracy**2 - DRIFTED_CHI2, 0.0) * seconds / DRIFTED_SECONDS / 2
        )
        excess *= self._smoothness
        if excess[mixture.leading][0]:
            for_fault += excess[mixture.leading][0]
            self._take_as_motion(state, state.modes.indicator(FAULT) > 0, part=QUICK)
        # A wrong rig shows from the start, before its odometry has ever been seen to be right.
        unproven = math.exp(-self.age / QUICK_SECONDS)
        for_fault += START_FAULT_RATE * seconds * self.multipath_share * unproven
        state.weigh(likelihoods - share * costs - excess, for_fault)

    def _are_jumps(self, state: State) -> Array:
        jumps = state.mixture.means[:, self.first + MULTIPATH + AXES[:2]]
        return np.square(jumps).sum(axis=1) > (3 * self.accuracy) ** 2

    def _challenge(self, state: State) -> None:
        """Raise the hypothesis that the fixes are right, unless one says so already."""
        mixture, shares = state.mixture, state.mixture.shares()
        rows = np.arange(len(shares)) * mixture.modes + shares.argmax(axis=1)
        # The first fixes may have been multipath that has now ended.
        early = MULTIPATH_PRIOR * math.exp(-self.age / 5.0)
        odds = min(JUMP_ODDS * (TYPICAL_SIGMA / self.accuracy) ** 2, 0.01) + early
        # After an outage the track is uncertain, so the jump may well be no error at all.
        own = self.first + MULTIPATH + AXES[:2]
        jump, spread = state.mean[own], state.covariance[np.ix_(own, own)] + 1e-9 * np.eye(2)
        odds += (1 + jump @ np.linalg.solve(spread, jump) / FREEDOM) ** -(FREEDOM / 2 + 1)
        is_raised = (~self._are_jumps(state)[rows] & (shares.sum(axis=1) > odds / 10)).any()
        if not is_raised and (copies := challenge(state, is_urgent=True)) is not None:
            self._take_as_motion(state, copies, early > odds / 2)
            mixture.weigh(copies * (COPY_COST + math.log(odds)))
        self._take_as_motion(state, state.modes.indicator(FAULT) > 0)

    def _fuse_height(self, state: State, up: float, seen: Observation) -> None:
        if not self.has_height and not state.has_height and state.frame is not Frame.MAP:
            state.mixture.reset(Z, up, [UNKNOWN_POSITION])
        values = np.array([math.nan, math.nan, up, *[math.nan] * 3])
        noise = seen.noise * self.height_level
        held = state.held
        if state.kind != INERTIAL:  # A wrong height must not bend the track in plan.
            vertical = Z, PITCH, CLIMB, *range(self.first + 2, self.first + LATENCY, 3)
            held = np.delete(np.arange(state.mixture.size), [*vertical, *state.tie_states[2:3]])
        seen = seen._replace(reading=values, noise=noise, factors=np.ones(1))
        fits = state.mixture.correct(state.model, seen, held)
        if self.has_height:
            fit = fits[state.mixture.best]
            sample = self.height_level * max(fit[CHI2], 0.1)
            self.height_level = max(learnt_variance(self.height_level, sample, 0.05), 1e-4)
        self.has_height = state.has_height = True

    def _check_statement(self, state: State, fix: LocalFix, sigma: float, seconds: float) -> None:
        """Wrong odometry raises the levels too, so the fixes' own jerk must bear them out."""
        jitter, wander, drift = (state.modes.level(f"{fix.sensor} {part}") for part in _PARTS)
        excess = 2 * (JITTER_SHARE**2 * jitter + WANDER_SHARE**2 * wander)
        excess += 2 * DRIFT_SHARE**2 * min(drift, 1 + drift / MOST_HASTE**3)
        self.places = (*self.places[-3:], complex(fix.east, fix.north))
        jerk = abs(np.diff(self.places, 3).sum()) / math.sqrt(40)
        share = seconds / min(self.age + 5.0, QUICK_SECONDS)
        self.log_excess += share * (math.log(excess) / 2 - self.log_excess)
        self.log_jerk += share * (math.log(max(jerk / sigma, 0.3)) - self.log_jerk)
        self.accuracy = math.sqrt((sigma * self._excess) ** 2 + self.slow[0])
        if self._excess > max(5.0, 0.1 / sigma) and self.is_stated:
            self.warning = "its fixes stray by more than their stated accuracy; widening it"
            self.is_overconfident, self.log_excess, self.log_jerk, self.age = True, 0.0, 0.0, 0.0
            self.accuracy, state.modes = TYPICAL_SIGMA, replace(state.modes, levels={}, totals={})
            first = state.tie if state.frame is Frame.MAP and state.tie else X
            state.mixture.evolve(first, np.eye(3), 1e4 * np.eye(3), is_gauge=first == X)

    @property
    def _smoothness(self) -> float:
        """1 if the fixes agree with each other within their stated accuracy, and less if not."""
        return math.exp(-2 * max(self.log_jerk, 0.0))

    @property
    def _excess(self) -> float:
        return math.exp(min(self.log_excess, max(self.log_jerk, 0.0) + 0.7))


def _allow_manoeuvre(state: State, fits: Array, gap: float) -> bool:
    """With nothing else to go by, an outlier that acceleration can explain is one of the motion."""
    fit, reach = fits[state.mixture.best], _MOST_ACCELERATION * gap**2 / 2
    if not (fit[INFLATION] > _OUTLIER_INFLATION and fit[RESIDUAL] < reach**2 < math.inf):
        return False
    cos, sin = math.cos(state.mean[YAW]), math.sin(state.mean[YAW])
    along_body = {X: cos, Y: sin, V0: 1 / gap}, {X: -sin, Y: cos, V1: 1 / gap}
    along_world = {X: 1.0, V0: 1 / gap}, {Y: 1.0, V1: 1 / gap}
    for axis, direction in enumerate(along_body if state.kind >= CTRV else along_world):
        state.mixture.widen(direction, 4 * fit[RESIDUAL])
        state.mixture.widen({axis: 1.0}, fit[RESIDUAL])
    return True


def _in_state_frame(state: State, reading: LocalFix) -> tuple[float, float]:
    if state.frame is not Frame.MAP or state.tie is None:
        return reading.east, reading.north
    east, north, _, angle = state.mean[state.tie_states]
    x, y, _ = yawed(-angle, (reading.east - east, reading.north - north, 0.0))
    return x + state.pivot[0], y + state.pivot[1]
