"""One step of fusion: a state and a measurement give the next state."""

import math
from collections.abc import Sequence

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.fusion import measurements as kinds
from localization_nodes.fusion.dead_reckoning import (
    CompassSensor,
    GyroSensor,
    VisionSensor,
    WheelSensor,
)
from localization_nodes.fusion.filters import FILTERS
from localization_nodes.fusion.gnss import GnssSensor
from localization_nodes.fusion.ground_velocity import GroundVelocitySensor
from localization_nodes.fusion.map_poses import MapSensor, Operator
from localization_nodes.fusion.models import (
    ACCELERATION,
    CLIMB,
    CTRA,
    CTRV,
    CV,
    CV3D,
    MODELS,
    TURN,
    V0,
    V1,
    YAW,
    X,
    Y,
)
from localization_nodes.fusion.state import UNKNOWN_POSITION, Frame, Sensor, State

_SENSORS: dict[type, type[Sensor]] = {
    kinds.Wheels: WheelSensor,
    kinds.Gyro: GyroSensor,
    kinds.Heading: CompassSensor,
    kinds.Motion: VisionSensor,
    kinds.LocalFix: GnssSensor,
    kinds.GroundVelocity: GroundVelocitySensor,
    kinds.MapPose: MapSensor,
    kinds.SetPose: Operator,
}
_LONGEST_STEP = 1.5  # Seconds; longer ones are split.
_LONGEST_COAST = 20.0  # Seconds after which the last velocity says nothing.
_SURVEYED_TIE = (0.02, 0.001)  # Metres and radians.


class Estimator:
    """Holds no state of its own, so any earlier state can be taken up again."""

    # Variance gained per second by speed and turn rate, and per metre by slip and slope.
    SPEED_NOISE, TURN_NOISE, JERK_NOISE = 0.3, 0.1, 0.5
    NIMBLE_SPEED = 4.0  # Above it, grip limits how quickly a turn can change.
    SLIP, SLOPE = 0.02**2, 0.15**2

    def __init__(self, filter_name: str = "ekf", model: str = "auto") -> None:
        self._filter, self._model = FILTERS[filter_name], model

    def start(self, map_tie: Sequence[float] = ()) -> State:
        kind, with_body = (CV, CTRV) if self._model == "auto" else (MODELS[self._model],) * 2
        state = State(self._filter.new_bank(), kind, with_body, has_body=kind >= CTRV)
        state.forget_velocity()
        state.bank.reset([CLIMB, ACCELERATION], 0.0, [kind == CV3D, kind == CTRA])
        if map_tie:
            metres, radians = map_tie[4:] or _SURVEYED_TIE
            state.frame = Frame.MAP
            state.add_tie(map_tie[:4], [metres**2] * 3 + [radians**2])
        return state

    def step(self, before: State, reading: kinds.Measurement) -> State:
        """Readings must come in the order of `measurements.order`."""
        state = before.fork()
        known = state.sensors.get(reading.sensor)
        sensor = state.sensors[reading.sensor] = (
            known.copy() if known else _SENSORS[type(reading)]()
        )
        if not state.count:
            state.time = reading.stamp
        sensor.prepare(state, reading)
        self._move(state, reading.stamp)
        sensor.fuse(state, reading)
        sensor.last, sensor.count = reading.stamp, sensor.count + 1
        sensor.doubted += sensor.is_doubted
        state.count += 1
        if isinstance(sensor, GnssSensor | MapSensor):
            self._filter.after_position(state.bank, state.model, state.searched, state.count)
        return state

    def _move(self, state: State, stamp: float) -> None:
        seconds = stamp - state.time
        if seconds > _LONGEST_COAST:
            self._pause(state, seconds)
        elif seconds > 0:
            steps = math.ceil(seconds / _LONGEST_STEP)
            for _ in range(steps):
                densities, drift = self._noise(state)
                self._filter.before_step(state.bank, seconds / steps)
                state.bank.predict(state.model, seconds / steps, densities, drift)
                state.time += seconds / steps
        state.time = stamp

    def _pause(self, state: State, seconds: float) -> None:
        """Nothing was heard for long: the robot may have gone on, or stopped."""
        speed = math.hypot(state.mean[V0], state.mean[V1]) if state.has_odometry else 15.0
        was_still = state.time < state.still_until
        state.bank.reset([V0, V1, CLIMB, TURN, ACCELERATION], 0.0, 0.0)
        state.bank.predict(state.model, seconds, np.zeros((1, 8)), state.drift)
        reach = 1.0 if was_still else min(((speed + 1) * seconds) ** 2, UNKNOWN_POSITION)
        for axis, variance in ((X, reach), (Y, reach), (YAW, 0.01 if was_still else 2.0)):
            state.bank.widen({axis: 1.0}, variance)
        state.forget_velocity()

    def _noise(self, state: State) -> tuple[Array, Array]:
        """The densities and drift that `kalman.predict` takes, given which sensors are live."""
        kind, has_wheels, has_turn = state.model
        sees = state.time < state.vision_until
        forward, turn, slip, drift = self.SPEED_NOISE, self.TURN_NOISE, self.SLIP, state.drift
        mean = state.mean
        square = float(mean[V0] ** 2 + mean[V1] ** 2)
        turn /= 1 + square / self.NIMBLE_SPEED**2
        if has_wheels and not sees:
            forward = state.speed_noise
        if has_turn and not sees:
            turn = state.turn_noise
        if not (has_wheels or sees):  # Fast things also change speed faster.
            forward += 0.3 + min(0.04 * square, 4.0)
        sideways = forward if kind < CTRV or state.moves_sideways or sees > has_wheels else 0.0
        if sideways and has_wheels:
            forward = sideways = forward + self.SPEED_NOISE
        if kind <= CV3D and has_turn:  # These models take every bend for noise.
            forward = sideways = forward + square * mean[TURN] ** 2
        if not (has_turn or sees):  # Unmeasured, turns are gentle and soon end.
            drift, turn = drift.copy(), turn / 3
            drift[TURN, 0] = 0.5
        if kind >= CTRV and not sideways and not has_wheels:
            # Without this, a wrong heading at a standstill could explain no fix at all.
            drift, sideways = drift.copy(), forward / 3
            drift[V1, 0] = 1.0
        if not state.has_body and kind <= CV3D:
            turn = 0.0
        climb, jerk = 0.05 * (kind == CV3D), self.JERK_NOISE * (kind == CTRA)
        if state.time < state.still_until:
            forward = sideways = climb = jerk = 1e-8
            turn = 1e-8 if has_turn else 0.0
        densities = np.array([[forward, sideways, climb, turn, jerk, slip, slip, self.SLOPE]])
        if state.bank.modes > 1:
            densities = densities.repeat(state.bank.modes, axis=0)
            densities[:, :5] *= self._filter.agilities[:, None]
        return densities, drift
