"""The functions of the state that the filter linearizes: its step, and what sensors would read.

Each takes rows of states, and writes a row for each. A row is the core state followed by the
states that the caller lists as its own. The tie, where one is used, comes last: the states (x, y,
z, angle) of the transform from the world to the sensor's frame, which turns about a given pivot.
"""

import math

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled, inlined
from localization_nodes.fusion.attitude import (
    Vector,
    euler_angles,
    quaternion,
    to_body,
    to_world,
    yawed,
)
from localization_nodes.fusion.models import (
    ACCELERATION,
    CLIMB,
    CORE_SIZE,
    CTRV,
    IMU_LAG,
    INERTIAL,
    OVERHANG,
    PITCH,
    ROLL,
    SCALE,
    TURN,
    V0,
    V1,
    WHEEL_LAG,
    YAW,
    Model,
    X,
    Y,
    Z,
    kinematic_step,
    lags,
    strapdown_step,
    turn_rate,
    velocity,
)

# LINEAR has no function. STEP gives the change of the moving states.
LINEAR, STEP, WHEEL_VELOCITY, POSE, VELOCITY, RELATIVE_POSE, POSE_AND_TWIST = range(7)
# What POSE, VELOCITY and POSE_AND_TWIST are given. A mounted sensor's own states are its delay
# and its lever arm.
_AHEAD, _IS_MOUNTED, _IS_TIED, _PIVOT = range(4)
_OWN = CORE_SIZE


@compiled
def evaluate(kind: int, model: Model, states: Array, count: int, given: Array, out: Array) -> None:
    """For the first `count` rows."""
    for row in range(count):
        state, values = states[row], out[row]
        if kind == STEP and model[0] == INERTIAL:
            strapdown_step(state, given, values)
        elif kind == STEP:
            kinematic_step(model, state, given, values)
        elif kind == WHEEL_VELOCITY:
            values[0], values[1], values[2] = _wheel_velocity(model, state)
        else:
            _of_a_point(kind, model, state, given, values)


@inlined
def _wheel_velocity(model: Model, state: Array) -> Vector:
    """Forward, left and up, in the units of the first wheels."""
    moving = state[V0], state[V1], state[CLIMB]
    if model[0] >= CTRV:
        return moving
    if model[0] != INERTIAL:
        return yawed(-state[YAW], moving)
    forward, left, up = to_body(state[ROLL], state[PITCH], state[YAW], moving)
    forward -= (state[WHEEL_LAG] - state[IMU_LAG]) * state[ACCELERATION]
    return forward * math.exp(-state[SCALE]), left - state[OVERHANG] * state[TURN], up


@inlined
def _of_a_point(kind: int, model: Model, state: Array, given: Array, out: Array) -> None:
    """The pose is x, y, z, roll, pitch and yaw; the twist is forward, left, up and turn rate."""
    roll, pitch, turn = state[ROLL], state[PITCH], turn_rate(model, state)
    ahead = given[_AHEAD] - (state[_OWN] if given[_IS_MOUNTED] else 0.0)
    position_lag, heading_lag = lags(model, state)
    heading, seconds = state[YAW] + (ahead + heading_lag) * turn, ahead + position_lag
    vx, vy, vz = velocity(model, state)
    x, y, z = state[X] + seconds * vx, state[Y] + seconds * vy, state[Z] + seconds * vz
    vx, vy, vz = yawed(seconds * turn, (vx, vy, vz))
    level = 1.0 if model[3] else 0.0  # A slope that heights alone suggest tilts no lever arm.
    if kind == POSE_AND_TWIST:
        out[6], out[7], out[8] = to_body(level * roll, level * pitch, heading, (vx, vy, vz))
        out[9] = turn
    if given[_IS_MOUNTED]:
        lever = state[_OWN + 1], state[_OWN + 2], state[_OWN + 3]
        a, b, c = to_world(level * roll, level * pitch, heading, lever)
        x, y, z, vx, vy = x + a, y + b, z + c, vx - turn * b, vy + turn * a
    if given[_IS_TIED]:
        x, y, z = yawed(state[-1], (x - given[_PIVOT], y - given[_PIVOT + 1], z))
        x, y, z, heading = x + state[-4], y + state[-3], z + state[-2], heading + state[-1]
        vx, vy, vz = yawed(state[-1], (vx, vy, vz))
    if kind == VELOCITY:
        out[0], out[1], out[2] = vx, vy, vz
        return
    roll, pitch, twist = euler_angles(quaternion(roll, pitch, 0.0))
    out[0], out[1], out[2], out[3], out[4], out[5] = x, y, z, roll, pitch, heading + twist
    if kind == RELATIVE_POSE:  # Own: the pose at the start of the motion.
        moved = x - state[_OWN], y - state[_OWN + 1], z - state[_OWN + 2]
        roll, pitch = level * state[_OWN + 3], level * state[_OWN + 4]
        out[0], out[1], out[2] = to_body(roll, pitch, state[_OWN + 5], moved)
        for axis in range(3, 6):
            out[axis] -= state[_OWN + axis]
