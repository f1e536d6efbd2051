"""What the motion model cannot foresee in one step, given which sensors are live."""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.fusion.models import (
    ACCELERATION,
    BY_WHEELS,
    CLIMB,
    CTRA,
    CTRV,
    CV3D,
    INERTIAL,
    PITCH,
    ROLL,
    SCALE,
    TURN,
    TURN_SCALE,
    V0,
    V1,
    YAW,
    X,
    Y,
    Z,
)
from localization_nodes.fusion.noise import (
    OF_AGILITY,
    OF_ALL,
    OF_FAULT,
    OF_HEADING,
    OF_SLIP,
    OF_TILT,
)
from localization_nodes.fusion.state import State

# Variances gained in a second, or per metre or radian. All but the slope's are only first values.
SPEED_DENSITY, TURN_DENSITY, JERK_DENSITY, CLIMB_DENSITY = 0.3, 0.02, 0.5, 0.05
SLIP_PER_METRE = 0.01**2
GYRO_DENSITY, FORCE_DENSITY = 0.001**2, 0.02**2
VIBRATION_SECONDS = 0.003  # Turns the force's scatter into the noise that sampling leaves of it.
SKID_PER_RADIAN = 0.0015**2
GYRO_BIAS_DENSITY, FORCE_BIAS_DENSITY = 2e-5**2, 1e-3**2
SLOPE_SIGMA, SLOPE_METRES = 0.08, 50.0
SWERVE_FACTOR = 5.0  # Between samples a second apart, whole turns can come and go.
FAULT_DENSITY = 2.0  # Of the velocity, where the sensors of motion are ignored.
_NIMBLE_SPEED = 4.0  # Above it, grip limits how quickly a turn can change.


def process_noise(state: State, seconds: float) -> tuple[Array, Array]:
    """For each mode, what the step is given and the variance that each state gains."""
    factors, mean = state.modes.of_motion, state.mean
    speed, turn = math.hypot(mean[V0], mean[V1]), abs(mean[TURN])
    densities = np.zeros((factors.shape[1], len(mean)))
    # A fault may outlast itself as a wrong heading, scale or bias.
    fault, at_fault = densities[OF_FAULT], factors[:, OF_FAULT, None]
    fault[V0] = fault[V1] = FAULT_DENSITY * (1.0 + speed**2 / 50)
    fault[YAW], fault[SCALE] = 0.1 * state.has_body, 0.005 * (state.time < state.wheels_until)
    fault[TURN_SCALE] = 0.005 * (state.model[2] == BY_WHEELS)
    for bias in state.rate_biases:
        fault[bias], densities[OF_ALL, bias] = 1e-4, GYRO_BIAS_DENSITY
    if state.kind == INERTIAL:
        _inertial(state, densities, turn)
        given = np.tile([seconds, 1.0, *state.imu_reading], (len(factors), 1))
        given[:, 1:2] -= at_fault
    else:
        rates = _kinematic(state, densities, speed, turn)
        faded = np.array([[seconds, *(-math.expm1(-r * seconds) for r in each)] for each in rates])
        given = faded[0] + at_fault * (faded[1] - faded[0])
    if state.is_planar:
        densities[:, [Z, ROLL, PITCH, CLIMB]] = 0.0
    return given, factors @ densities * seconds


def _inertial(state: State, densities: Array, turn: float) -> None:
    # Scale and alignment errors grow with the turn.
    gyro = GYRO_DENSITY + (0.003 * math.hypot(*state.imu_reading[:3])) ** 2
    densities[OF_TILT, ROLL : PITCH + 1] = densities[OF_HEADING, YAW] = gyro
    densities[OF_SLIP, V0 : CLIMB + 1] = FORCE_DENSITY + VIBRATION_SECONDS * state.vibration
    densities[OF_ALL, state.imu_states[:2]] = GYRO_BIAS_DENSITY
    densities[OF_ALL, state.imu_states[3:6]] = FORCE_BIAS_DENSITY
    densities[OF_ALL, TURN : ACCELERATION + 1] = 1e-8
    densities[OF_FAULT, ROLL : PITCH + 1], densities[OF_FAULT, CLIMB] = 1e-3, FAULT_DENSITY


def _kinematic(
    state: State, densities: Array, speed: float, turn: float
) -> tuple[tuple[float, ...], ...]:
    """Returns the rates at which the tilt, V1, CLIMB and TURN fade, normally and in a fault."""
    kind, has_wheels, turn_source, is_tilted = state.model
    forward, left, up, turning = state.signals
    sees, free = state.time < state.vision_until, densities[OF_AGILITY]
    tilt_rate, side_rate, climb_rate, turn_rate = speed / SLOPE_METRES, 0.0, 0.1, 0.0
    densities[OF_ALL, ROLL : PITCH + 1] = 2 * SLOPE_SIGMA**2 * tilt_rate + 0.05**2 * is_tilted
    if state.is_still:
        return (0.0, 0.0, 1.0, 0.0), (0.0, 0.0, 1.0, 0.5)
    if has_wheels or sees:
        slip = densities[OF_SLIP]
        slip[X] = slip[Y] = SLIP_PER_METRE * speed * has_wheels + forward.aliasing * has_wheels
        slip[V0], slip[V1] = 1e-4 + forward.density, left.density
        densities[OF_ALL, Z], slip[CLIMB] = SLIP_PER_METRE * speed, up.density * has_wheels
        if not has_wheels:  # Motion between frames tells little of the velocity at the last one.
            free[V0] = free[V1] = SPEED_DENSITY
        if kind < CTRV:  # CV takes every bend for noise.
            slip[V0] = slip[V1] = slip[V0] + slip[V1] + (speed * turn) ** 2 * (kind <= CV3D)
    else:  # Fast things also change speed faster.
        free[V0] = free[V1] = SPEED_DENSITY * (1.0 + min(speed**2 / 15, 7.0))
        if kind >= CTRV:  # Else a wrong heading at a standstill could explain no fix at all.
            free[V1], side_rate = free[V1] / 3, 1.0
    if kind == CV3D or not (has_wheels or sees):
        densities[OF_ALL, CLIMB], climb_rate = CLIMB_DENSITY, 0.0 if kind == CV3D else climb_rate
    densities[OF_FAULT, CLIMB], free[ACCELERATION] = CLIMB_DENSITY, JERK_DENSITY * (kind == CTRA)
    agile = TURN_DENSITY / (1 + (speed / _NIMBLE_SPEED) ** 2) * (state.has_body or kind > CV3D)
    if turn_source:
        skid = SKID_PER_RADIAN * (turn + speed * (turn_source == BY_WHEELS) / 10)
        missed = turning.aliasing * (1.0 + SWERVE_FACTOR * turning.interval**2)
        densities[OF_HEADING, YAW] = GYRO_DENSITY + skid + missed
        densities[OF_HEADING, TURN] = 1e-4 + turning.density
    elif sees:
        free[TURN] = 5 * TURN_DENSITY + turning.density
    else:  # Unmeasured, turns are gentle and soon end.
        free[TURN], turn_rate = agile, 0.5
    densities[OF_FAULT, TURN] = agile
    return (tilt_rate, side_rate, climb_rate, turn_rate), (tilt_rate, 0.0, climb_rate, 0.5)
