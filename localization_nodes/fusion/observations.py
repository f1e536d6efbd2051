"""What each kind of sensor would read in a given state.

`state` is the motion state followed by the states that the sensor lists as its own, and `given`
holds the constants named in each branch. The tie, where one is used, comes last in both: the
states (x, y, z, angle) and the pivot (x, y) of the transform from the world to the sensor's frame.
"""

import math

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.fusion.models import (
    CTRV,
    MOTION_SIZE,
    NOISE_SIZE,
    TURN,
    TURN_SCALE,
    V0,
    V1,
    YAW,
    Model,
    X,
    Y,
    advance,
    rotated,
    velocity,
)

STEP, WEIGHTED_SUM, BODY_VELOCITY, ANTENNA, ANTENNA_VELOCITY, RELATIVE_POSE, POSE = range(7)
_OWN = MOTION_SIZE


@compiled
def observe(kind: int, model: Model, state: Array, given: Array, out: Array) -> None:
    """Write the reading to `out`."""
    if kind == STEP:  # Own: the noise, which strikes in mid-step. Given: seconds.
        for i in range(MOTION_SIZE):
            out[i] = state[i]
        advance(model, out, given[0] / 2)
        for i in range(NOISE_SIZE):
            out[V0 + i] += state[_OWN + i]
        advance(model, out, given[0] / 2)
    elif kind == BODY_VELOCITY:  # Own: scale against the first wheels.
        forward, left = state[V0], state[V1]
        if model[0] < CTRV:
            forward, left = rotated(-state[YAW], forward, left)
        out[0], out[1] = forward * (1.0 + state[_OWN]), left * (1.0 + state[_OWN])
    elif kind == RELATIVE_POSE:  # Own: x, y and yaw at the start of the motion.
        x, y = state[X] - state[_OWN], state[Y] - state[_OWN + 1]
        out[0], out[1] = rotated(-state[_OWN + 2], x, y)
        out[2] = state[YAW] - state[_OWN + 2]
    elif kind == POSE:  # Given: whether tied.
        out[0], out[1], out[2] = state[X], state[Y], state[YAW]
        if given[0]:
            out[0], out[1] = _through_tie(state, given, state[X], state[Y])
            out[2] += state[-1]
    elif kind == ANTENNA:
        # Own: quick and slow error (east, north), latency. Given: tied, lever arm, errors' sizes.
        x, y = rotated(state[YAW], given[1], given[2])
        vx, vy = velocity(model, state)
        x, y = state[X] + x - state[_OWN + 4] * vx, state[Y] + y - state[_OWN + 4] * vy
        if given[0]:
            x, y = _through_tie(state, given, x, y)
        out[0] = x + given[3] * (state[_OWN] + state[_OWN + 2])
        out[1] = y + given[4] * (state[_OWN + 1] + state[_OWN + 3])
    elif kind == ANTENNA_VELOCITY:  # Given: tied, lever arm.
        turn = state[TURN] * (1.0 + state[TURN_SCALE] if model[2] else 1.0)
        x, y = rotated(state[YAW] + math.pi / 2, turn * given[1], turn * given[2])
        vx, vy = velocity(model, state)
        out[0], out[1] = rotated(state[-1] if given[0] else 0.0, vx + x, vy + y)


@compiled
def _through_tie(state: Array, given: Array, x: float, y: float) -> tuple[float, float]:
    x, y = rotated(state[-1], x - given[-2], y - given[-1])
    return x + state[-4], y + state[-3]
