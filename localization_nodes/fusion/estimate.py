"""What fusion reports."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.fusion.bank import merged
from localization_nodes.fusion.models import (
    CTRV,
    OVERHANG,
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
from localization_nodes.fusion.state import Frame, State

_POSE = slice(X, YAW + 1)
_NO_HEADING = math.pi**2 / 3


@dataclass(frozen=True, eq=False, slots=True)
class FusedEstimate:
    """`pose` is x, y, z and yaw in the state's frame; `twist` is forward, left and turn rate.

    `earth` is the pose east, north and up of the datum, once that is known.
    """

    stamp: float
    pose: Array
    covariance: Array
    twist: Array
    twist_covariance: Array
    earth: Array | None
    earth_covariance: Array | None
    has_height: bool


def estimate_of(
    state: State, mean: Array | None = None, spread: Array | None = None
) -> FusedEstimate:
    """From the state's own bank, or from a smoothed mean and covariance."""
    bank = state.bank
    if mean is None or spread is None:
        means, covariances = bank.means, bank.covariances
    else:
        means, covariances = mean[None], spread[None]
    parts = [_outputs(state, *gaussian) for gaussian in zip(means, covariances, strict=True)]
    pose, twist, earth = parts[0]
    if len(parts) > 1:
        pose, twist, earth = (_merged([p[i] for p in parts], bank.shares()) for i in range(3))
    is_on_earth = state.frame is Frame.EARTH or (state.tie is not None and state.is_placed)
    place, accuracy = earth if is_on_earth else (None, None)
    return FusedEstimate(state.time, *pose, *twist, place, accuracy, state.has_height)


def map_tie(state: State) -> tuple[float, ...]:
    """As the setting of that name takes it; empty while it is not known."""
    if state.tie is None or (state.searched != YAW and state.bank.hypotheses > 1 and _split(state)):
        return ()
    x, y, z, angle = state.mean[state.tie_states]
    variances = state.covariance.diagonal()[state.tie_states]
    (px, py), (qx, qy) = state.pivot, (x, y)
    if state.frame is Frame.EARTH:
        (px, py), (qx, qy), z, angle = (qx, qy), (px, py), -z, -angle
    cos, sin = math.cos(angle), math.sin(angle)
    metres = math.sqrt(variances[:2].max() + variances[3] * (px * px + py * py))
    origin = qx - cos * px + sin * py, qy - sin * px - cos * py
    tie = *origin, z, math.remainder(angle, math.tau), metres, math.sqrt(variances[3])
    return tuple(map(float, tie))


def _split(state: State) -> bool:
    angles = state.bank.means[:, state.searched]
    return bool(abs(state.bank.shares() @ np.exp(1j * angles)) < 0.97)


_Output = tuple[Array, Array]


def _merged(outputs: list[_Output], shares: Array) -> _Output:
    """The last entry of each is an angle, or a turn rate that is small enough to pass for one."""
    means, covariances = map(np.array, zip(*outputs, strict=True))
    return merged(means, covariances, shares, angle=-1)


def _outputs(state: State, mean: Array, covariance: Array) -> tuple[_Output, _Output, _Output]:
    pose, spread = mean[_POSE].copy(), covariance[_POSE, _POSE].copy()
    if not state.has_body:  # The base lies somewhere on a circle round the antenna.
        spread[[X, Y], [X, Y]] += state.antenna_reach**2 / 2
    kind, scaled, turn_scaled = state.model
    forward, left, turn = mean[V0], mean[V1], mean[TURN]
    moving = covariance[[V0, V1, TURN]][:, [V0, V1, TURN]]
    if kind < CTRV:
        if not state.has_body:  # The course stands in for the heading.
            pose[YAW], spread[YAW], spread[:, YAW] = math.atan2(left, forward), 0.0, 0.0
            across = (moving[0, 0] + moving[1, 1]) / 2
            spread[YAW, YAW] = 1 / (1 / _NO_HEADING + (forward**2 + left**2) / (across + 1e-12))
        axes = _turned(-pose[YAW], 3)
        forward, left, _ = axes @ (forward, left, 0.0)
        moving = axes @ moving @ axes.T
    scale = 1 + mean[SCALE] * scaled
    twist = np.array([forward * scale, left * scale, turn * (1 + mean[TURN_SCALE] * turn_scaled)])
    twist[1] += mean[OVERHANG] * turn * scaled
    moving[0, 0] += forward**2 * covariance[SCALE, SCALE] * scaled
    pose[YAW] = math.remainder(pose[YAW], math.tau)
    if state.frame is not Frame.MAP or state.tie is None:
        return (pose, spread), (twist, moving), (pose, spread)
    states = [X, Y, Z, YAW, *state.tie_states]
    axes = _turned(mean[states[-1]], 4)
    turned = axes @ (pose - (*state.pivot, 0.0, 0.0))
    slope = np.hstack((axes, np.eye(4)))
    slope[:2, -1] = -turned[1], turned[0]
    earth = turned + mean[states[4:]], slope @ covariance[np.ix_(states, states)] @ slope.T
    return (pose, spread), (twist, moving), earth


def _turned(angle: float, size: int) -> Array:
    axes = np.eye(size)
    axes[0, 0] = axes[1, 1] = math.cos(angle)
    axes[1, 0], axes[0, 1] = math.sin(angle), -math.sin(angle)
    return axes
