"""One step of fusion: a measurement brings the state up to date."""

import math
from collections.abc import Sequence

import numpy as np

from localization_nodes.fusion import measurements as kinds
from localization_nodes.fusion.estimate import filtered_pose, map_tie, steady_output
from localization_nodes.fusion.filters import FILTERS
from localization_nodes.fusion.gnss import GnssSensor
from localization_nodes.fusion.ground_velocity import GroundVelocitySensor
from localization_nodes.fusion.imu import TURN_SCALE_SIGMA, CompassSensor, GyroSensor, TiltSensor
from localization_nodes.fusion.mixture import CORE, GaussianMixture
from localization_nodes.fusion.models import (
    CTRV,
    CV,
    IMU_LAG,
    INERTIAL,
    MODELS,
    MOVING_SIZE,
    OVERHANG,
    ROLL,
    SCALE,
    TURN,
    TURN_SCALE,
    V0,
    V1,
    WHEEL_LAG,
    YAW,
    X,
)
from localization_nodes.fusion.noise import HEADING, SLIP, NoiseModes
from localization_nodes.fusion.observations import STEP
from localization_nodes.fusion.poses import MapSensor, PoseSetter, VisionSensor
from localization_nodes.fusion.process_noise import SLOPE_SIGMA, process_noise
from localization_nodes.fusion.state import UNKNOWN_POSITION, Frame, Sensor, State
from localization_nodes.fusion.wheels import WheelSensor

_SENSORS: dict[type, type[Sensor]] = {
    kinds.Wheels: WheelSensor,
    kinds.Gyro: GyroSensor,
    kinds.Heading: CompassSensor,
    kinds.Tilt: TiltSensor,
    kinds.Motion: VisionSensor,
    kinds.LocalFix: GnssSensor,
    kinds.GroundVelocity: GroundVelocitySensor,
    kinds.MapPose: MapSensor,
    kinds.SetPose: PoseSetter,
}
VAGUE_SPEED_SHARE = 0.05
_LONGEST_STEP = 1.5  # Seconds; longer ones are split.
_LONGEST_COAST = 20.0  # Seconds after which the last velocity says nothing.
_SURVEYED_TIE = (0.02, 0.001)  # Metres and radians.
_TREND_SECONDS = (0.5, 5.0)
_SETTLING_SECONDS = 10.0  # For which a change goes on to show them.
_LEAST_SPEED, _LEAST_TURN = 0.1, 0.03  # Or change in them, that shows an error of the rig.


class Estimator:
    """Holds no state of its own, so any earlier state can be taken up again.

    A live estimator also keeps the reported pose from jumping, which a smoother has no use for.
    """

    def __init__(
        self,
        filter_name: str = "ekf",
        model: str = "auto",
        is_planar: bool = False,
        is_live: bool = True,
        has_one_frame: bool = False,
        noise_factors: Sequence[float] = (),
    ) -> None:
        self._levels = dict(zip((SLIP, HEADING), map(math.log, noise_factors), strict=False))
        self._filter, self._model, self._is_planar = FILTERS[filter_name], model, is_planar
        self.is_live, self._has_one_frame = is_live, has_one_frame

    def start(self, map_tie: Sequence[float] = ()) -> State:
        is_auto = self._model == "auto"
        kind, with_body = (CV, CTRV) if is_auto else (MODELS[self._model],) * 2
        state = State(GaussianMixture(self._filter.method), kind, with_body)
        state.may_be_inertial, state.is_planar = is_auto and not self._is_planar, self._is_planar
        state.has_body, state.modes = kind >= CTRV, NoiseModes(levels=self._levels)
        state.forget_velocity()
        state.mixture.reset(TURN_SCALE, 0.0, [TURN_SCALE_SIGMA**2])
        state.mixture.reset(ROLL, 0.0, [0.0 if self._is_planar else SLOPE_SIGMA**2] * 2)
        for mode in self._filter.modes:
            state.add_mode(mode)
        if self._has_one_frame:
            state.frame, state.has_one_frame = Frame.EARTH, True
        elif map_tie:
            metres, radians = map_tie[4:] or _SURVEYED_TIE
            state.frame = Frame.MAP
            state.add_tie(map_tie[:4], [metres**2] * 3 + [radians**2])
        return state

    def start_over(self, old: State) -> State:
        """At the same pose, but without what a sensor that was read wrongly has taught."""
        state = self.start(map_tie(old) if old.frame is Frame.MAP else ())
        pose, covariance = filtered_pose(old)
        state.mixture.reset(X, pose[:3], covariance.diagonal()[:3])
        state.mixture.reset(YAW, pose[3], [min(covariance[3, 3], 1.0)])
        state.time, state.count, state.frame = old.time, old.count, old.frame
        state.is_placed = old.is_placed and old.frame is Frame.MAP
        state.was_placed = old.was_placed or old.is_placed
        return state

    def step(self, state: State, reading: kinds.Measurement) -> None:
        """Readings must come in the order of `measurements.order`."""
        sensor = state.sensors.get(reading.sensor)
        if sensor is None:
            sensor = state.sensors[reading.sensor] = _SENSORS[type(reading)]()
        if not state.count:
            state.time = reading.stamp
        sensor.prepare(state, reading)
        self.predict(state, reading.stamp)
        sensor.fuse(state, reading)
        sensor.last, sensor.count = reading.stamp, sensor.count + 1
        sensor.doubted += sensor.is_doubted
        state.count += 1
        is_of_position = isinstance(sensor, GnssSensor | MapSensor)
        if is_of_position:
            self._filter.after_position(state)
        else:
            state.end_fault()
        if self.is_live:
            steady_output(state, is_of_position, isinstance(sensor, VisionSensor))

    def predict(self, state: State, stamp: float) -> None:
        if state.kind == INERTIAL and stamp > state.imu_until:
            self._move(state, state.imu_until)
            state.change_model(state.kind_with_body)
        if stamp - state.time > _LONGEST_COAST:
            if not state.has_odometry:
                self._move(state, state.time + _LONGEST_COAST)
            self._pause(state, stamp - state.time)
            state.time = stamp
        self._move(state, stamp)

    def _move(self, state: State, stamp: float) -> None:
        if not stamp > state.time:
            return
        steps = math.ceil((stamp - state.time) / _LONGEST_STEP)
        seconds = (stamp - state.time) / steps
        states = np.concatenate((CORE, state.imu_states)) if state.kind == INERTIAL else CORE
        for _ in range(steps):
            given, noise = process_noise(state, seconds)
            state.mixture.transform(state.model, STEP, states, given, range(MOVING_SIZE), noise)
            state.time += seconds
            _follow_trends(state, seconds, self.is_live)
        state.time = stamp

    def _pause(self, state: State, seconds: float) -> None:
        """Nothing was heard for long: the robot may have gone on, or stopped."""
        speed = math.hypot(state.mean[V0], state.mean[V1]) if state.has_odometry else 15.0
        reach = 1.0 if state.is_still else min(((speed + 1) * seconds) ** 2, UNKNOWN_POSITION)
        heading = 0.01 if state.is_still else 2.0
        state.mixture.evolve(X, np.eye(6), np.diag([reach, reach, reach / 100, 0, 0, heading]))
        state.forget_velocity()


def _follow_trends(state: State, seconds: float, is_live: bool) -> None:
    """Hold the errors of the rig that the motion does not show, or noise would lead them astray."""
    mean, (speed, usual_speed, turn, usual_turn) = state.mean, state.trends
    brief, long = (min(1.0, seconds / each) for each in _TREND_SECONDS)
    speed += brief * (math.hypot(mean[V0], mean[V1]) - speed)
    turn += brief * (float(mean[TURN]) - turn)
    usual_speed += long * (speed - usual_speed)
    usual_turn += long * (turn - usual_turn)
    state.trends = speed, usual_speed, turn, usual_turn
    state.turned += float(mean[TURN]) * seconds
    state.travelled += speed * seconds
    if abs(turn - usual_turn) > _LEAST_TURN:
        state.turn_changed_at = state.time
    if abs(speed - usual_speed) > _LEAST_SPEED:
        state.speed_changed_at = state.time
    held: list[int] = []
    if speed < _LEAST_SPEED:
        held += SCALE, *state.imu_states[6:]
    elif not state.has_fix and state.map_until == -math.inf and state.kind == INERTIAL:
        held.append(SCALE)  # An accelerometer alone would blame it for slip.
    # A smoother would apply the scale that turns gave to the straights that had no say in it.
    if abs(turn) < _LEAST_TURN and is_live:
        held.append(TURN_SCALE)
    if state.turns_by_wheels_alone:
        held += state.wheel_turn_errors
    since = state.time - _SETTLING_SECONDS
    if max(state.turn_changed_at, state.replaced_at) < since:
        held += OVERHANG, *state.levers
    # A lag acts through the velocity, so the errors of a vague velocity would pass for one.
    spread = math.sqrt(state.covariance[V0, V0] + state.covariance[V1, V1])
    is_vague = not state.has_odometry or spread > _LEAST_SPEED + VAGUE_SPEED_SHARE * speed
    if is_vague or max(state.turn_changed_at, state.replaced_at, state.speed_changed_at) < since:
        held += WHEEL_LAG, IMU_LAG, *state.delays
    state.held = np.array(held, np.int64)
