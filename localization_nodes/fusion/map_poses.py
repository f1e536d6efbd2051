"""Poses in the indoor map's frame, and poses that an operator sets."""

import numpy as np

from localization_nodes.fusion.bank import DISTANCE, Observation, weighted_sum
from localization_nodes.fusion.dead_reckoning import PLANAR, is_covariance
from localization_nodes.fusion.measurements import MapPose, SetPose
from localization_nodes.fusion.models import MOTION_SIZE, X, Y, Z
from localization_nodes.fusion.observations import POSE
from localization_nodes.fusion.state import (
    SILENCE,
    UNKNOWN_ANGLE,
    UNKNOWN_POSITION,
    Frame,
    Sensor,
    State,
)

_TYPICAL = np.diag([0.1, 0.1, 0.05]) ** 2
_FLOOR = np.diag([0.01, 0.01, 0.005]) ** 2
_PATIENCE = 1.0  # Seconds for which poses must disagree with the track before they replace it.


class MapSensor(Sensor):
    dissent = 0
    dissent_since = 0.0

    def prepare(self, state: State, reading: MapPose | SetPose) -> None:
        state.use_body()

    def fuse(self, state: State, reading: MapPose) -> None:
        if state.frame is Frame.START:
            state.frame = Frame.MAP
        is_tied = state.frame is Frame.EARTH
        if is_tied and state.tie is None:
            state.add_tie([0.0] * 4, [0.0] * 4)
            self._tie_anew(state, reading)
        elif not is_tied and (not state.is_placed or state.bank.hypotheses > 1 > self.count):
            self._replace(state, reading)
        observation = self._observation(state, reading, is_tied)
        self.is_doubted = bool(
            state.bank.trial(state.model, observation)[2][:, DISTANCE].min() > 30
        )
        if self.is_doubted:
            self.dissent_since = self.dissent_since if self.dissent else state.time
            self.dissent += 1
            if self.dissent < 3 or state.time - self.dissent_since < _PATIENCE:
                return
            # The map has closed a loop, or found the robot somewhere else.
            (self._tie_anew if is_tied else self._replace)(state, reading)
            observation = self._observation(state, reading, is_tied)
            self.is_doubted, self.recoveries = False, self.recoveries + 1
        self.dissent, state.map_until = 0, state.time + SILENCE
        state.correct(observation)
        self._fuse_height(state, reading, is_tied)

    def _replace(self, state: State, reading: MapPose | SetPose) -> None:
        state.place(*reading.pose.mean.translation)
        state.forget_heading()

    def _tie_anew(self, state: State, reading: MapPose) -> None:
        state.pivot = float(state.mean[X]), float(state.mean[Y])
        pose = reading.pose.mean
        tie = np.tile([*pose.translation, pose.euler()[2]], (len(state.bank.means), 1))
        tie[:, 2:] -= state.bank.means[:, Z : Z + 2]
        state.bank.reset(state.tie_states, tie, [UNKNOWN_POSITION] * 3 + [UNKNOWN_ANGLE])

    def _observation(self, state: State, reading: MapPose | SetPose, is_tied: bool) -> Observation:
        noise, pose = reading.pose.in_parent_axes()[PLANAR], reading.pose.mean
        if not is_covariance(noise):
            self.warning = "its covariance is zero or not plausible; using a typical one"
            noise = _TYPICAL
        # Poses in quick succession share their error, so a second of them counts as two.
        repeats = max(1.0, 0.5 / max(reading.stamp - self.last, 0.01))
        return Observation(
            POSE,
            np.array([*range(MOTION_SIZE), *(state.tie_states if is_tied else [])]),
            np.array([is_tied, *state.pivot], float),
            np.array([[*pose.translation[:2], pose.euler()[2]]]),
            (noise + _FLOOR) * repeats,
            angle_row=2,
        )

    def _fuse_height(self, state: State, reading: MapPose | SetPose, is_tied: bool) -> None:
        weights = {Z: 1.0, state.tie_states[2]: 1.0} if is_tied else {Z: 1.0}
        variance = reading.pose.in_parent_axes()[2, 2]
        variance = 0.05**2 + (variance if 0 < variance < 1e9 else 0.0)
        state.correct(weighted_sum(weights, reading.pose.mean.translation[2], variance), False)


class Operator(MapSensor):
    def fuse(self, state: State, reading: SetPose) -> None:  # type: ignore[override]
        if state.frame is Frame.START:
            state.frame = Frame.MAP
        self._replace(state, reading)
        self.last = -np.inf
        state.correct(self._observation(state, reading, False))
        self._fuse_height(state, reading, False)
