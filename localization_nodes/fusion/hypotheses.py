"""Ways to raise hypotheses about the heading and the place, which later readings tell apart."""

import math
from collections.abc import Sequence

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.fusion.mixture import Observation, weighted_sum, wrapped
from localization_nodes.fusion.models import CTRV, V0, YAW, X, Y
from localization_nodes.fusion.state import UNKNOWN_ANGLE, Frame, State

COPY_COST = 50.0  # Of a challenger's log weight, until it is given its odds.
_HEADING_GUESSES = 6
_WRONG_HEADING_ODDS = 0.01  # Of each guess, against a heading that is stated.
_MOST_HYPOTHESES = 24


def turn_to(state: State, angle: int, headings: Array, variance: float) -> None:
    """One hypothesis for each heading. A compass's offset takes up the change."""
    mixture = state.mixture
    mixture.select([mixture.best // mixture.modes] * len(headings))
    offsets = dict.fromkeys(state.compass_offsets, -1.0) if angle == YAW else {}
    mixture.widen({angle: 1.0, **offsets}, 1e4 * UNKNOWN_ANGLE)
    for index, heading in enumerate(headings.tolist()):
        chosen = np.where(np.arange(len(mixture.means)) // mixture.modes == index, 1, math.inf)
        mixture.correct(state.model, weighted_sum({angle: 1.0}, heading, variance, chosen))
    if angle == YAW:
        state.replaced_at = state.time


def search_heading(state: State, angle: int) -> None:
    """Motion will tell the guesses apart."""
    start = state.mean[angle] - sum(wrapped(state.mean[i]) for i in state.compass_offsets[:1])
    spacing = math.tau / _HEADING_GUESSES
    guesses = start + wrapped(np.arange(_HEADING_GUESSES) * spacing)
    turn_to(state, angle, guesses, (spacing / 2) ** 2)
    if angle == YAW:
        for axis in (X, Y):  # The antenna stays where it was.
            state.mixture.widen({axis: 1.0}, 4 * state.antenna_reach**2)
        if state.kind < CTRV or not state.has_odometry or state.covariance[V0, V0] > 1.0:
            state.forget_velocity()
    state.searched = angle
    for offset in state.compass_offsets[:1]:
        favour_compass(state, offset)


def challenge_heading(state: State) -> None:
    """Keep a stated heading, beside guesses that motion may prove right instead."""
    mixture, spacing, stated = state.mixture, math.tau / _HEADING_GUESSES, state.mean[YAW]
    odds = np.log([1.0] + [_WRONG_HEADING_ODDS] * _HEADING_GUESSES)
    mixture.select([mixture.best // mixture.modes] * len(odds), odds)
    guesses = np.arange(len(mixture.means)) // mixture.modes - 1
    direction = {YAW: 1.0, **dict.fromkeys(state.compass_offsets, -1.0)}
    mixture.widen(direction, 1e4 * UNKNOWN_ANGLE * (guesses >= 0))
    for guess in range(_HEADING_GUESSES):
        heading, chosen = (
            stated + math.remainder(guess * spacing, math.tau),
            np.where(guesses == guess, 1, math.inf),
        )
        mixture.correct(state.model, weighted_sum({YAW: 1.0}, heading, (spacing / 2) ** 2, chosen))
    if state.kind < CTRV:  # This velocity is along the world's axes, so it would turn too.
        speed = math.hypot(state.mean[V0], state.mean[V0 + 1])
        for axis in (V0, V0 + 1):
            mixture.widen({axis: 1.0}, (1.0 + 2 * speed) ** 2 * (guesses >= 0))


def favour_compass(state: State, offset: int) -> None:
    """Most compasses are roughly right, but some count from north or from power-on."""
    error = wrapped(state.mixture.means[:, offset])
    if state.frame is Frame.MAP:
        if state.tie is None:
            return
        error = wrapped(error - state.mixture.means[:, state.tie + 3])
    state.mixture.weigh(np.log(0.02 + np.exp(-0.5 * (error / 0.45) ** 2)))


def challenge(state: State, is_urgent: bool = False) -> Array | None:
    """Copy the likely hypotheses, and return which rows are copies; None if it is too soon."""
    mixture = state.mixture
    count = mixture.hypotheses
    if (state.is_on_trial and not is_urgent) or count > _MOST_HYPOTHESES:
        return None
    likely = np.flatnonzero(mixture.shares().sum(axis=1) > 1e-3)
    mixture.select([*range(count), *likely], [0.0] * count + [-COPY_COST] * len(likely))
    state.challenged_at, state.unchallenged = state.time, count
    return np.arange(len(mixture.means)) >= count * mixture.modes


def relocate(
    state: State,
    copies: Array,
    seen: Observation,
    first: int,
    variances: Sequence[float],
    odds: float,
) -> None:
    """Move the challengers' states from `first` on to fit a reading that the rest have had.

    Either side explains the jump equally well, so the challengers start at their prior odds.
    """
    mixture, size = state.mixture, len(variances)
    if first == X:  # Else the motion since the last frame would undo the move.
        state.replaced_at = state.time
    noise = copies[:, None, None] * np.diag(variances)
    only_copies = seen._replace(factors=np.where(copies, 1.0, math.inf), gate=math.inf)
    for _ in range(2):  # The second pass mends the linearization of a large turn.
        mixture.evolve(first, np.eye(size), noise)
        mixture.correct(state.model, only_copies._replace(freedom=0.0), state.held)
    totals = np.logaddexp.reduce(mixture.weights[copies].reshape(-1, mixture.modes), axis=1)
    priors = np.log(np.array(state.modes.priors) / sum(state.modes.priors))
    start = np.logaddexp.reduce(mixture.weights[~copies]) + math.log(odds)
    changes = -mixture.weights * copies
    changes[copies] += (start + (totals - np.logaddexp.reduce(totals))[:, None] + priors).ravel()
    mixture.weigh(changes)
