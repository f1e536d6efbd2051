"""Motion models. All share one state, so that any sensor and filter fits any of them.

CV and ACT hold their velocity along the world's axes; CTRV and CTRA along the body's. Speed and
turn rate are in the odometry's own units, and the two scale errors turn them into true motion:
a scale inside the measurement instead would shrink to make the motion look smoother. The
overhang is how far the base lies ahead of the point that it turns about, so that it swings out in
bends: wheels cannot tell, and neither a skid-steered robot nor a car has it at zero.
"""

import math

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled

X, Y, Z, YAW, V0, V1, CLIMB, TURN, ACCELERATION, SCALE, TURN_SCALE, OVERHANG = range(12)
MOTION_SIZE = 12
NOISE_SIZE = 5  # White noise drives V0, V1, CLIMB, TURN and ACCELERATION.

CV, CV3D, ACT, CTRV, CTRA = range(5)
MODELS = {"cv": CV, "cv3d": CV3D, "act": ACT, "ctrv": CTRV, "ctra": CTRA}

# A model is (kind, whether SCALE and OVERHANG apply, whether TURN_SCALE applies).
Model = tuple[int, bool, bool]


@compiled
def velocity(model: Model, state: Array) -> tuple[float, float]:
    """True velocity along the world's axes."""
    scale = 1.0 + state[SCALE] if model[1] else 1.0
    swing = state[OVERHANG] * state[TURN] if model[1] else 0.0
    if model[0] >= CTRV:
        return rotated(state[YAW], scale * state[V0], scale * state[V1] + swing)
    x, y = rotated(state[YAW], 0.0, swing)
    return scale * state[V0] + x, scale * state[V1] + y


@compiled
def rotated(angle: float, x: float, y: float) -> tuple[float, float]:
    cos, sin = math.cos(angle), math.sin(angle)
    return cos * x - sin * y, sin * x + cos * y


@compiled
def advance(model: Model, state: Array, seconds: float) -> None:
    """Move `state` in place, exactly, at any turn rate."""
    kind = model[0]
    angle = state[TURN] * seconds * (1.0 + state[TURN_SCALE] if model[2] else 1.0)
    along, across, late_along, late_across = _arc(angle if kind >= ACT else 0.0)
    x, y = velocity(model, state)
    state[X] += seconds * (along * x - across * y)
    state[Y] += seconds * (across * x + along * y)
    if kind == CTRA:
        gain = state[ACCELERATION] * seconds**2 * (1.0 + state[SCALE] if model[1] else 1.0)
        x, y = rotated(state[YAW], late_along, late_across)
        state[X] += gain * x
        state[Y] += gain * y
        state[V0] += state[ACCELERATION] * seconds
    elif kind == ACT:
        state[V0], state[V1] = rotated(angle, state[V0], state[V1])
    elif kind == CV3D:
        state[Z] += state[CLIMB] * seconds
    state[YAW] += angle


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
