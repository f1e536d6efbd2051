"""Motion models. All share one state, so that any sensor and filter fits any of them.

CV, ACT and the inertial model hold their velocity along the world's axes; CTRV and CTRA along the
body's. Without an IMU, the pitch is the slope of the ground, and speed and turn rate are in the
odometry's own units, which two logarithmic scale errors turn into true motion: a scale inside the
measurement would shrink to make the motion look smoother. The overhang is how far the base lies
ahead of the point that it turns about. The state trails the true time by the lag of the sensors
that drive it.
"""

import math

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled, inlined
from localization_nodes.fusion.attitude import (
    Vector,
    product,
    quaternion,
    rotate,
    tilt_and_heading,
    yawed,
)

X, Y, Z, ROLL, PITCH, YAW, V0, V1, CLIMB, TURN, ACCELERATION = range(11)
SCALE, TURN_SCALE, OVERHANG, WHEEL_LAG, IMU_LAG = range(11, 16)
MOVING_SIZE, CORE_SIZE = 11, 16
NOISE_SIZE = 5  # The augmented UKF samples the noise of V0, V1, CLIMB, TURN and ACCELERATION.
# The inertial model's own states, three each, which follow the core.
GYRO_BIAS, FORCE_BIAS, MOUNT = CORE_SIZE, CORE_SIZE + 3, CORE_SIZE + 6

INERTIAL, CV, CV3D, ACT, CTRV, CTRA = range(6)
MODELS = {"cv": CV, "cv3d": CV3D, "act": ACT, "ctrv": CTRV, "ctra": CTRA}
UNMEASURED, BY_WHEELS, BY_GYRO = range(3)
GRAVITY = 9.80665

# The kind, what measures the speed, what measures the turn rate, and 1 if the tilt is measured.
Model = tuple[int, int, int, int]


@inlined
def turn_rate(model: Model, state: Array) -> float:
    is_scaled = model[2] != UNMEASURED and model[0] != INERTIAL
    return state[TURN] * (1.0 + state[TURN_SCALE]) if is_scaled else state[TURN]


@inlined
def lags(model: Model, state: Array) -> tuple[float, float]:
    """Seconds by which the position and the heading trail the true time."""
    if model[0] == INERTIAL:
        return state[IMU_LAG], state[IMU_LAG]
    heading = 0.0 if model[2] == UNMEASURED else state[WHEEL_LAG + model[2] - BY_WHEELS]
    return state[WHEEL_LAG] if model[1] else 0.0, heading


@inlined
def velocity(model: Model, state: Array) -> Vector:
    """True velocity along the world's axes."""
    if model[0] == INERTIAL:
        return state[V0], state[V1], state[CLIMB]
    scale, turn = math.exp(state[SCALE]) if model[1] else 1.0, turn_rate(model, state)
    swing = state[OVERHANG] * turn if model[1] else 0.0
    position_lag, heading_lag = lags(model, state)
    heading = state[YAW] + (heading_lag - position_lag) * turn
    if model[0] >= CTRV:
        forward = scale * state[V0]
        level = forward * math.cos(state[PITCH]) if model[3] else forward
        x, y, _ = yawed(heading, (level, scale * state[V1] + swing, 0.0))
    else:
        cos, sin = math.cos(heading), math.sin(heading)
        x, y = scale * state[V0] - sin * swing, scale * state[V1] + cos * swing
        forward = cos * x + sin * y if model[1] else 0.0
    return x, y, state[CLIMB] - forward * math.sin(state[PITCH])


@inlined
def kinematic_step(model: Model, state: Array, given: Array, change: Array) -> None:
    """Exact at any turn rate.

    `given` has the seconds, then the shares that fade of the tilt, V1, CLIMB and TURN.
    """
    kind, seconds = model[0], given[0]
    angle = turn_rate(model, state) * seconds
    along, across, late_along, late_across = _arc(angle if kind >= ACT else 0.0)
    x, y, z = velocity(model, state)
    change[X] = seconds * (along * x - across * y)
    change[Y] = seconds * (across * x + along * y)
    change[Z], change[YAW] = seconds * z, angle
    change[ROLL], change[PITCH] = -given[1] * state[ROLL], -given[1] * state[PITCH]
    change[V0], change[V1], change[CLIMB] = 0.0, -given[2] * state[V1], -given[3] * state[CLIMB]
    change[TURN], change[ACCELERATION] = -given[4] * state[TURN], 0.0
    if kind == CTRA:
        gain = state[ACCELERATION] * seconds**2 * (math.exp(state[SCALE]) if model[1] else 1.0)
        x, y, _ = yawed(state[YAW], (late_along, late_across, 0.0))
        change[X] += gain * x
        change[Y] += gain * y
        change[V0] = state[ACCELERATION] * seconds
    elif kind == ACT:
        x, y, _ = yawed(angle, (state[V0], state[V1], 0.0))
        change[V0], change[V1] = x - state[V0], y - state[V1]


@inlined
def strapdown_step(state: Array, given: Array, change: Array) -> None:
    """`given` has the seconds, 0 to coast without the IMU or else 1, its rates and its force."""
    seconds, used = given[0], given[1]
    mount = quaternion(state[MOUNT], state[MOUNT + 1], state[MOUNT + 2])
    a, b, c = state[GYRO_BIAS], state[GYRO_BIAS + 1], state[GYRO_BIAS + 2]
    p, q, r = rotate(mount, (given[2] - a, given[3] - b, (given[4] - c) * (1 + state[TURN_SCALE])))
    a, b, c = state[FORCE_BIAS], state[FORCE_BIAS + 1], state[FORCE_BIAS + 2]
    force = rotate(mount, (given[5] - a, given[6] - b, given[7] - c))
    span = used * seconds / 2
    half = quaternion(p * span, q * span, r * span)
    middle = product(quaternion(state[ROLL], state[PITCH], 0.0), half)
    x, y, z = rotate(middle, force)
    change[ACCELERATION] = used * x - state[ACCELERATION]
    for axis, acceleration in enumerate(yawed(state[YAW], (x, y, z - GRAVITY))):
        change[V0 + axis] = used * acceleration * seconds
        change[X + axis] = (state[V0 + axis] + change[V0 + axis] / 2) * seconds
    roll, pitch, change[YAW] = tilt_and_heading(product(middle, half))
    change[ROLL], change[PITCH] = roll - state[ROLL], pitch - state[PITCH]
    change[TURN] = used * r - state[TURN]


@compiled
def _arc(angle: float) -> tuple[float, float, float, float]:
    """The integrals over s in [0, 1] of cos, sin, s cos and s sin of (angle s)."""
    square = angle * angle
    if square < 1e-3:
        return (
            1.0 - square / 6 * (1.0 - square / 20),
            angle / 2 * (1.0 - square / 12 * (1.0 - square / 30)),
            0.5 - square / 8 * (1.0 - square / 18),
            angle / 3 * (1.0 - square / 10 * (1.0 - square / 28)),
        )
    cos, sin = math.cos(angle), math.sin(angle)
    along, across = sin / angle, (1.0 - cos) / angle
    return along, across, (sin - across) / angle, (along - cos) / angle
