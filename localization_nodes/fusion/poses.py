"""Sensors of poses: visual odometry, poses in the indoor map's frame, and poses that are set."""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.fusion.hypotheses import (
    challenge,
    challenge_heading,
    relocate,
    search_heading,
    turn_to,
)
from localization_nodes.fusion.kalman import CHI2, LIKELIHOOD, RESIDUAL
from localization_nodes.fusion.measurements import Axes, MapPose, Motion, SetPose
from localization_nodes.fusion.mixture import CORE, Observation
from localization_nodes.fusion.models import CTRV, INERTIAL, ROLL, YAW, X, Y, Z
from localization_nodes.fusion.noise import OF_SLIP, SignalNoise
from localization_nodes.fusion.observations import POSE, RELATIVE_POSE
from localization_nodes.fusion.state import (
    SILENCE,
    UNKNOWN_ANGLE,
    UNKNOWN_POSITION,
    UNMOUNTED,
    Frame,
    Sensor,
    State,
)
from localization_nodes.geometry.pose import Pose

_PLANAR = np.array([True, True, False, False, False, True])
_BAD_COVARIANCE = "its covariance is zero or not plausible; using a typical one"
_TYPICAL = np.diag([0.1, 0.1, 0.1, 0.05, 0.05, 0.05]) ** 2
_FLOOR = np.diag([0.01, 0.01, 0.05, 0.02, 0.02, 0.005]) ** 2
_JUMP_CHI2 = 30.0
_JUMP_ODDS = 1e-3  # That the map has closed a loop or found the robot elsewhere.
_MOST_EVIDENCE = 8.0  # Nats a second for a jump: wrong poses come in bursts.
_RESTART_CHI2 = 50.0
_LEAST_GAP = 0.5  # Seconds: no node starts faster.


class VisionSensor(Sensor):
    """Keeps a clone of the pose at the last frame, so that motion is measured exactly."""

    clone, is_after_gap = -1, False
    signals: tuple[SignalNoise, ...] = (SignalNoise(),) * 4

    def prepare(self, state: State, reading: Motion) -> None:
        state.use_body()
        if self.clone < 0:
            self.clone = state.mixture.append([0.0] * 6)
            state.vision_clones += (self.clone,)
        # An odometry that fell silent may have started again, and its first pose may be lost.
        usual = self.signals[0].interval if self.count else math.inf
        self.is_after_gap = reading.stamp - reading.start > max(_LEAST_GAP, 3 * usual)
        rates = _numbers(reading.motion.mean)[[X, Y, Z, YAW]] / (reading.stamp - reading.start)
        pairs = zip(self.signals, rates.tolist(), strict=True)
        self.signals = tuple(signal.after(reading.stamp, rate) for signal, rate in pairs)
        speeds = state if reading.stamp < state.wheels_until else self
        turn = state if reading.stamp < max(state.gyro_until, state.wheel_turn_until) else self
        state.signals = (*speeds.signals[:3], turn.signals[3])

    def fuse(self, state: State, reading: Motion) -> None:
        is_bridged = self.is_after_gap and state.time < state.wheels_until
        if (
            abs(reading.start - self.last) < 1e-4
            and self.last > state.replaced_at
            and not is_bridged
        ):
            self._fuse_motion(state, reading)
            state.vision_until = state.time + SILENCE
        state.clone_pose(self.clone)

    def _fuse_motion(self, state: State, reading: Motion) -> None:
        moved, noise = _numbers(reading.motion.mean), reading.motion.in_parent_axes()
        axes = np.array(reading.axes) & (_PLANAR | [0, 0, state.model[3], 0, 0, 0]).astype(bool)
        if not _is_covariance(noise, axes):
            self.warning, metres = _BAD_COVARIANCE, math.hypot(*moved[:3])
            noise = np.diag([metres] * 5 + [0.25 * (metres + abs(moved[YAW]))]) * 0.02**2
        states = np.r_[CORE, self.clone : self.clone + 6]
        values, noise = np.where(axes, moved, math.nan), noise + 1e-8 * np.eye(6)
        seen = Observation(RELATIVE_POSE, states, UNMOUNTED, values, noise, angle_row=YAW)
        has_wheels = state.time < state.wheels_until
        if has_wheels and reading.used_wheels:
            # This motion contains the wheels', so it replaces theirs, within what slip can explain.
            seconds = min(reading.stamp - reading.start, 0.5)
            metres, radians = (abs(state.signals[i].value) * seconds + 0.03 for i in (0, 3))
            variances = np.diag([metres, metres, 0.0, 0.0, 0.0, radians + 0.3 * metres]) ** 2
            if self._is_restart(state, seen._replace(noise=noise + variances), reading):
                return
            state.mixture.evolve(X, np.eye(6), 100 * variances)
        elif has_wheels:
            state.doubt_motion()
        if self._is_restart(state, seen, reading):
            return
        is_check = has_wheels and not reading.used_wheels
        factors = np.ones(1) if is_check else state.modes.of_motion[:, OF_SLIP] * state.modes.trust
        fits = state.correct(seen._replace(factors=factors, freedom=30.0))
        if is_check:
            state.weigh(fits[:, LIKELIHOOD], math.inf)
            state.learn()

    def _is_restart(self, state: State, seen: Observation, reading: Motion) -> bool:
        """Whether no mode can explain the motion, as when odometry starts again elsewhere."""
        fits = state.correct(seen._replace(gate=0.0))
        self.is_doubted = bool(fits[:, CHI2].min() > min(_RESTART_CHI2, reading.gate**2))
        return self.is_doubted


class MapSensor(Sensor):
    def fuse(self, state: State, reading: MapPose) -> None:
        if state.frame is Frame.START:
            state.frame = Frame.MAP
        is_tied, mixture = state.frame is Frame.EARTH and not state.has_one_frame, state.mixture
        if not (is_tied or any(reading.axes & _PLANAR)):
            if not (self.count or state.is_planar):
                mixture.reset(Z, reading.pose.mean.translation[2], [UNKNOWN_POSITION])
            self._fuse_height(state, self._observation(state, reading, False, 1.0))
            return
        if state.has_one_frame:  # Poses tell where the base is, so its track is reported.
            state.antenna = ()
        state.doubt_motion()
        if is_tied and state.tie is None:
            self._tie(state, reading.pose.mean)
        elif not is_tied and (not state.is_placed or (mixture.hypotheses > 1 > self.count)):
            self._replace(state, reading.pose.mean, reading.axes)
        seconds = min(max(reading.stamp - self.last, 0.01), 0.5)
        # Poses in quick succession share their error, so a second of them counts as two.
        repeats = 0.5 / seconds
        seen = self._observation(state, reading, is_tied, repeats)
        planar = seen._replace(reading=np.where(_PLANAR, seen.reading, math.nan), freedom=5.0)
        usual = state.correct(planar._replace(gate=0.0))[mixture.leading][0]
        was_on_trial = state.is_on_trial
        copies = challenge(state) if usual[CHI2] > _JUMP_CHI2 else None
        factors = np.ones(1) if copies is None else np.where(copies, math.inf, 1.0)
        fits = state.correct(planar._replace(factors=factors, gate=min(seen.gate, _JUMP_CHI2)))
        if copies is not None:
            fits[copies, LIKELIHOOD] = fits[~copies, LIKELIHOOD].max()
        floor = fits[:, LIKELIHOOD].max() - _MOST_EVIDENCE * seconds
        fits[:, LIKELIHOOD] = np.maximum(fits[:, LIKELIHOOD], floor)
        state.weigh(fits[:, LIKELIHOOD], math.inf)
        if copies is not None:
            reach = [1e4 * usual[RESIDUAL]] * 3
            variances = [*reach, 100.0] if is_tied else [*reach, 0.0, 0.0, 100.0]
            first = state.tie if is_tied and state.tie else X
            relocate(state, copies, planar, first, variances, _JUMP_ODDS)
        self.is_doubted = bool(copies is not None or fits[mixture.best, CHI2] > _JUMP_CHI2)
        if was_on_trial and mixture.best >= state.unchallenged * mixture.modes:
            self.recoveries, state.challenged_at = self.recoveries + 1, -math.inf
        if not self.is_doubted:
            if not (is_tied or state.has_one_frame):
                self._note_shared_error(state, seen.noise.diagonal() / repeats)
            state.map_until = state.time + SILENCE
            self._fuse_height(state, seen)
        state.learn()

    def _note_shared_error(self, state: State, variances: Array) -> None:
        """That of the best source in about the last second."""
        stated = variances[[X, Y, Z, YAW]] * (1, 1, 0, 1)
        age = state.time + SILENCE - state.map_until
        if age < SILENCE and state.map_variances.any():
            stated = np.minimum(stated, state.map_variances * math.exp(age))
        state.map_variances = stated

    def _replace(self, state: State, pose: Pose, axes: Axes) -> None:
        numbers = np.where(axes, _numbers(pose), state.mean[: YAW + 1])
        variances = state.covariance.diagonal()[:2].copy()
        state.place(*numbers[:2])
        for axis in (axis for axis in (X, Y) if not axes[axis]):
            state.mixture.reset(axis, numbers[axis], [variances[axis]])
        if axes[Z] and not state.is_planar:
            state.mixture.reset(Z, numbers[Z], [UNKNOWN_POSITION])
        if axes[YAW]:
            turn_to(state, YAW, numbers[YAW:], 1e4)
            if state.kind < CTRV:
                state.forget_velocity()
        elif state.has_one_frame:
            if axes[X] and axes[Y]:
                challenge_heading(state)
        elif state.covariance[YAW, YAW] > 1.0 or not state.compass_offsets:
            search_heading(state, YAW)

    def _tie(self, state: State, pose: Pose) -> None:
        state.pivot = float(state.mean[X]), float(state.mean[Y])
        state.add_tie([0.0] * 4, [0.0] * 4)
        tie = np.tile(_numbers(pose)[[X, Y, Z, YAW]], (len(state.mixture.means), 1))
        tie[:, 2:] -= state.mixture.means[:, [Z, YAW]]
        state.mixture.reset(state.tie_states[0], tie, [UNKNOWN_POSITION] * 3 + [100.0])

    def _observation(
        self, state: State, reading: MapPose | SetPose, is_tied: bool, repeats: float
    ) -> Observation:
        noise = reading.pose.in_parent_axes()
        axes = np.array(reading.axes) if isinstance(reading, MapPose) else np.ones(6, bool)
        if not _is_covariance(noise, axes & _PLANAR):
            self.warning, noise = _BAD_COVARIANCE, _TYPICAL
        variances = noise.diagonal()
        noise = np.where(np.outer(_PLANAR, _PLANAR), noise, 0.0)
        noise += np.diag(np.where(~_PLANAR & (variances > 0), np.minimum(variances, 1e9), 0.0))
        return Observation(
            POSE,
            np.array([*CORE, *(state.tie_states if is_tied else [])]),
            np.array([0.0, 0.0, is_tied, *state.pivot]),
            np.where(axes, _numbers(reading.pose.mean), math.nan),
            (noise + _FLOOR) * repeats,
            angle_row=YAW,
            gate=reading.gate**2,
        )

    def _fuse_height(self, state: State, seen: Observation) -> None:
        """And the tilt, unless gravity tells it better."""
        values = np.where(_PLANAR, math.nan, seen.reading)
        if state.kind == INERTIAL:
            values[ROLL:] = math.nan
        if not state.is_planar:
            state.correct(seen._replace(reading=values, gate=math.inf))


class PoseSetter(MapSensor):
    def fuse(self, state: State, reading: SetPose) -> None:  # type: ignore[override]
        if state.frame is Frame.START:
            state.frame = Frame.MAP
        # A pose that knows no heading leaves a compass's as it is.
        has_yaw = not (state.has_heading and reading.pose.covariance[YAW, YAW] > UNKNOWN_ANGLE)
        self._replace(state, reading.pose.mean, (True, True, True, True, True, has_yaw))
        seen = self._observation(state, reading, False, 1.0)._replace(gate=math.inf)
        if state.antenna and state.frame is Frame.EARTH:  # The pose that is reported is set.
            given = np.array([0.0, 1.0, 0.0, 0.0, 0.0])
            seen = seen._replace(states=np.array([*CORE, *state.antenna]), given=given)
        state.correct(seen._replace(reading=np.where(_PLANAR, seen.reading, math.nan)))
        self._fuse_height(state, seen)
        state.dead_reckoning, state.map_variances = None, np.zeros(4)


def _numbers(pose: Pose) -> Array:
    return np.array([*pose.translation, *pose.euler()])


def _is_covariance(matrix: Array, axes: Array) -> bool:
    matrix = matrix[np.ix_(axes, axes)]
    if not matrix.size:
        return True
    return bool(np.abs(matrix).max() < 1e15 and np.linalg.eigvalsh(matrix)[0] > 1e-14)
