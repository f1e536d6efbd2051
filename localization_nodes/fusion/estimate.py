"""What fusion reports."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.fusion.kalman import EXTENDED, linearize
from localization_nodes.fusion.mixture import CORE, wrapped
from localization_nodes.fusion.models import CTRV, V0, V1, YAW, X, Y, Z
from localization_nodes.fusion.observations import POSE_AND_TWIST
from localization_nodes.fusion.receiver_errors import insignificant_errors
from localization_nodes.fusion.state import DeadReckoning, Frame, State
from localization_nodes.geometry.pose import Pose, UncertainPose

_POSE = np.array([X, Y, Z, YAW])
_TWIST = np.array([6, 7, 9])
_OF_POSE, _OF_TWIST = np.ix_(_POSE, _POSE), np.ix_(_TWIST, _TWIST)
_XYZ_YAW = [0, 1, 2, 5]  # In a 6x6 covariance.
_NO_HEADING = math.pi**2 / 3
_DEAD_RECKONING_SECONDS = 0.5  # For how long the filter may revise a motion before it is added up.
_REST_CHI2 = 7.8  # 95% of three degrees of freedom.


@dataclass(frozen=True, eq=False, slots=True)
class FusedEstimate:
    """`pose` is x, y, z and yaw in the state's frame; `twist` is forward, left and turn rate.

    `earth` is the pose east, north and up of the datum, once that is known. `tilt` is roll and
    pitch, and `climb` the speed along the body's own vertical. Unless a sensor measures the
    tilt, the pitch is only the slope that the heights suggest. Until a fix or a pose has placed the
    robot, the frame lies where it started.
    """

    stamp: float
    pose: Array
    covariance: Array
    twist: Array
    twist_covariance: Array
    earth: Array | None
    earth_covariance: Array | None
    has_height: bool
    tilt: Array
    tilt_covariance: Array
    climb: float
    climb_variance: float
    is_placed: bool
    has_tilt: bool


def pose_of_estimate(estimate: FusedEstimate) -> UncertainPose:
    """Level, unless a sensor measures the tilt."""
    covariance, yaw, tilt = 1e-9 * np.eye(6), estimate.pose[3], estimate.tilt * estimate.has_tilt
    spread = estimate.tilt_covariance + np.diag((estimate.tilt - tilt) ** 2)
    axes = np.array([[math.cos(yaw), -math.sin(yaw)], [math.sin(yaw), math.cos(yaw)]])
    covariance[3:5, 3:5] += axes @ spread @ axes.T
    covariance[np.ix_(_XYZ_YAW, _XYZ_YAW)] += estimate.covariance
    mean = Pose.from_euler(estimate.pose[:3], tilt[0], tilt[1], yaw)
    return UncertainPose.from_parent_axes(mean, covariance)


def estimate_of(state: State, stamp: float | None = None) -> FusedEstimate:
    """At the state's time, or extrapolated to a stamp near it."""
    stamp = state.time if stamp is None else stamp
    mean, covariance = state.mixture.moments()
    values, spread = _output(state, mean, covariance, stamp, False)
    pose, accuracy = values[_POSE], spread[_OF_POSE]
    if state.mixture.hypotheses > 1:
        accuracy += _spread_of_hypotheses(state)
    steady = state.rest_pose
    if steady is None and state.dead_reckoning:
        steady = _dead_reckoned(state, state.dead_reckoning, mean, pose)
    if steady is not None:
        apart = _difference(steady, pose)
        pose, accuracy = steady.copy(), accuracy + np.outer(apart, apart)
    return _estimate(state, stamp, mean, covariance, values, spread, pose, accuracy)


def smoothed_estimate(state: State, mean: Array, covariance: Array) -> FusedEstimate:
    values, spread = _output(state, mean, covariance, state.time, False)
    pose, accuracy = values[_POSE], spread[_OF_POSE]
    return _estimate(state, state.time, mean, covariance, values, spread, pose, accuracy)


def filtered_pose(state: State) -> tuple[Array, Array]:
    estimate = estimate_of(state)
    return estimate.pose, estimate.covariance


def steady_output(state: State, is_after_position: bool, is_after_vision: bool) -> None:
    """Keep the reported pose from following what the filter learns about the past.

    With no sensor of position, it only adds up motion. At rest it stays for as long as it is
    within the filter's own 95% bound.
    """
    if state.has_fix or state.map_until > -math.inf:
        state.dead_reckoning = None
    elif state.dead_reckoning is None or (
        state.time - state.dead_reckoning.time >= _DEAD_RECKONING_SECONDS
        and (is_after_vision or state.time >= state.vision_until)
    ):
        _add_up_motion(state)
    if not state.is_still or math.hypot(state.mean[V0], state.mean[V1]) > 0.05:
        state.rest_pose = None
    elif state.rest_pose is None or is_after_position:
        resting, state.rest_pose = state.rest_pose, None
        pose, covariance = filtered_pose(state)
        if resting is not None:
            apart = _difference(resting, pose)
            chi2 = apart @ np.linalg.solve(covariance + 1e-6 * np.eye(4), apart)
            pose = resting if chi2 < _REST_CHI2 else pose
        state.rest_pose = pose


def map_tie(state: State) -> tuple[float, ...]:
    """As the setting of that name takes it; empty while it is not known."""
    if state.tie is None or (state.searched != YAW and _is_split(state)):
        return ()
    mean, covariance = state.mixture.moments()
    x, y, z, angle = mean[state.tie_states]
    variances = covariance.diagonal()[state.tie_states]
    (px, py), (qx, qy) = state.pivot, (x, y)
    if state.frame is Frame.EARTH:
        (px, py), (qx, qy), z, angle = (qx, qy), (px, py), -z, -angle
    cos, sin = math.cos(angle), math.sin(angle)
    metres = math.sqrt(variances[:2].max() + variances[3] * (px * px + py * py))
    origin = qx - cos * px + sin * py, qy - sin * px - cos * py
    tie = *origin, z, math.remainder(angle, math.tau), metres, math.sqrt(variances[3])
    return tuple(map(float, tie))


def _is_split(state: State) -> bool:
    angles = state.mixture.means[:, state.searched]
    return bool(abs(state.mixture.shares().ravel() @ np.exp(1j * angles)) < 0.97)


def _estimate(
    state: State,
    stamp: float,
    mean: Array,
    covariance: Array,
    values: Array,
    spread: Array,
    pose: Array,
    accuracy: Array,
) -> FusedEstimate:
    twist, moving = values[_TWIST], spread[_OF_TWIST]
    accuracy = accuracy + np.diag(state.map_variances)
    if not state.has_body:
        accuracy[[X, Y], [X, Y]] += state.antenna_reach**2 / 2  # The base is round the antenna.
        if state.kind < CTRV:  # The course stands in for the heading.
            course, speed = math.atan2(twist[1], twist[0]), math.hypot(twist[0], twist[1])
            pose[3], accuracy[3], accuracy[:, 3] = pose[3] + course, 0.0, 0.0
            across = (moving[0, 0] + moving[1, 1]) / 2
            accuracy[3, 3] = 1 / (1 / _NO_HEADING + speed**2 / (across + 1e-12))
            twist[:2], moving = (speed, 0.0), np.diag([across, across, moving[2, 2]])
    pose[3] = math.remainder(pose[3], math.tau)
    earth: tuple[Array, Array] | tuple[None, None] = None, None
    is_placed = state.is_placed or state.was_placed
    if state.frame is Frame.EARTH:
        earth = pose, accuracy
    elif state.tie is not None and is_placed:
        tied, tied_spread = _output(state, mean, covariance, stamp, True)
        earth = tied[_POSE], tied_spread[_OF_POSE]
    return FusedEstimate(
        stamp,
        pose,
        accuracy,
        twist,
        moving,
        earth=earth[0],
        earth_covariance=earth[1],
        has_height=state.has_height,
        tilt=values[3:5],
        tilt_covariance=spread[3:5, 3:5],
        climb=float(values[8]),
        climb_variance=float(spread[8, 8]),
        is_placed=is_placed,
        has_tilt=bool(state.model[3]),
    )


def _output(
    state: State, mean: Array, covariance: Array, stamp: float, is_tied: bool
) -> tuple[Array, Array]:
    """Pose and twist. On Earth they are the antenna's, if nobody has said where that is."""
    antenna = state.antenna if is_tied or state.frame is Frame.EARTH else ()
    own = [*antenna, *(state.tie_states if is_tied else ())]
    states = np.concatenate((CORE, own)) if own else CORE
    ahead = stamp - state.time
    if state.frame is Frame.EARTH and len(state.receivers) == 1 and state.map_until == -math.inf:
        metres, seconds = insignificant_errors(state, mean, covariance)
        mean, ahead = np.concatenate((mean[: Z + 1] + metres, mean[Z + 1 :])), ahead - seconds
    given = np.array([ahead, bool(antenna), is_tied, *state.pivot])
    values, slope, _ = linearize(
        POSE_AND_TWIST, state.model, EXTENDED, mean, covariance, states, given, 10
    )
    return values, slope @ covariance.take(states, 0).take(states, 1) @ slope.T


def _spread_of_hypotheses(state: State) -> Array:
    mixture = state.mixture
    shares = mixture.shares()
    rows = np.arange(len(shares)) * mixture.modes + shares.argmax(axis=1)
    apart = mixture.means[rows][:, _POSE] - state.mean[_POSE]
    apart[:, 3] = wrapped(apart[:, 3])
    if state.antenna:  # Every heading has its own base for the same antenna.
        levers = mixture.means[rows][:, state.antenna[1:3]] @ (1, 1j)
        offsets = levers * np.exp(1j * mixture.means[rows, YAW])
        offsets -= offsets[mixture.best // mixture.modes]
        apart[:, :2] += np.column_stack((offsets.real, offsets.imag))
    totals = shares.sum(axis=1)
    return (apart.T * np.where(totals > 0.01, totals, 0.0)) @ apart


def _difference(pose: Array, other: Array) -> Array:
    apart = pose - other
    apart[3] = math.remainder(apart[3], math.tau)
    return apart


def _dead_reckoned(state: State, last: DeadReckoning, mean: Array, pose: Array) -> Array:
    """A compass may turn the heading; nothing else may."""
    then = mean[last.clone + _POSE]
    angle = last.turned if state.time < state.compass_until else last.pose[3] - then[3]
    x, y, z, _ = pose - then
    cos, sin = math.cos(angle), math.sin(angle)
    moved = np.array([cos * x - sin * y, sin * x + cos * y, z, 0.0]) + last.pose
    moved[3] = pose[3] + angle
    return moved


def _add_up_motion(state: State) -> None:
    if state.clone < 0:
        state.clone = state.mixture.append([0.0] * 6)
    before = state.mixture.moments()[0].copy()
    state.clone_pose(state.clone)
    pose = now = state.mixture.moments()[0][state.clone + _POSE]
    if state.dead_reckoning:
        pose = _dead_reckoned(state, state.dead_reckoning, before, now)
    state.dead_reckoning = DeadReckoning(state.clone, state.time, pose, pose[3] - now[3])
