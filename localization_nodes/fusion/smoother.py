"""A whole recording, filtered with all that was learnt and then smoothed (Rauch, Tung, Striebel).

A first pass finds how likely each hypothesis and mode was at each time, given all readings. The
backward pass then follows the mixture with those weights. It filters each stretch again from a
saved state, so it never holds more than one stretch of covariances.
"""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv

from localization_nodes.arrays import Array
from localization_nodes.fusion.estimate import FusedEstimate, smoothed_estimate
from localization_nodes.fusion.estimator import Estimator
from localization_nodes.fusion.kalman import merge
from localization_nodes.fusion.measurements import Measurement
from localization_nodes.fusion.mixture import GaussianMixture
from localization_nodes.fusion.models import X, Z
from localization_nodes.fusion.state import State
from localization_nodes.spool import SpooledList, blocks_of

_STRETCH = 400
_LONGEST_GAP = 0.11  # Seconds over which estimates may be interpolated.
_LEAST_SHARE = 1e-4


class Transition(NamedTuple):
    """The moments before and after a change of the state, and `cross` between after and before."""

    mean: Array
    covariance: Array
    cross: Array
    next_mean: Array
    next_covariance: Array
    is_gauge: bool = False


class Tape:
    """Hears first how the Gaussians descend from each other, and in a replay how they change."""

    def __init__(self) -> None:
        self._parents = SpooledList[Array]()
        self._shares = SpooledList[Array]()  # The last generation's come first.
        self.transitions: list[Transition] = []

    def descent(self, parents: Array) -> None:
        if not self._shares:
            self._parents.append(parents)

    def rewind(self, last: GaussianMixture) -> Array:
        """Returns the last shares. Only the hypothesis that won counts."""
        shares = np.zeros(len(last.means))
        shares[last.leading] = last.shares().ravel()[last.leading]
        for parents in chain(reversed(self._parents), [None]):
            shares = np.where(shares > _LEAST_SHARE * shares.max(), shares, 0.0)
            self._shares.append(shares := shares / shares.sum())
            if parents is not None:
                shares = shares @ parents
        return self._shares[0]

    def before_change(self, mixture: GaussianMixture) -> None:
        if self._shares:
            rows = np.flatnonzero(self._shares[-1 - mixture.generation])
            self._before = rows, mixture.means[rows], mixture.covariances[rows]

    def after_change(
        self, mixture: GaussianMixture, first: int, states: Array, slopes: Array, is_gauge: bool
    ) -> None:
        if not self._shares:
            return
        rows, means, covariances = self._before
        shares = self._shares[-1 - mixture.generation]
        mean, covariance = merge(means, covariances, shares[rows])
        after = merge(mixture.means, mixture.covariances, shares)
        part, shares = slice(first, first + slopes.shape[1]), shares[rows]
        moved = (slopes[rows] if len(slopes) > 1 else slopes) @ covariances[:, states]
        apart = (mixture.means[rows, part] - after[0][part]).T * shares
        cross = covariance.copy()
        cross[part] = (shares @ moved.reshape(len(rows), -1)).reshape(moved.shape[1:])
        cross[part] += apart @ (means - mean)
        self.transitions.append(Transition(mean, covariance, cross, *after, is_gauge))


def smoothed(
    estimator: Estimator, state: State, measurements: Sequence[Measurement], stamps: Array
) -> Iterator[FusedEstimate]:
    """Estimates, last first, near enough to the stamps to be interpolated."""
    wanted, extra = _times_around(stamps, np.fromiter((each.stamp for each in measurements), float))
    readings = SpooledList[Measurement | float](
        heapq.merge(measurements, map(float, extra), key=_stamp)
    )
    tape = Tape()
    state.mixture.recorder, state.mixture.generation = tape, 0
    saved, covariances = [], SpooledList[Array](block_size=1)
    for start in range(0, len(readings), _STRETCH):
        saved.append(state.fork())
        covariances.append(saved[-1].mixture.covariances)
        saved[-1].mixture.covariances = np.zeros(0)
        for _ in _steps(estimator, state, readings[start : start + _STRETCH]):
            pass
    mixture = state.mixture
    mean, covariance = merge(mixture.means, mixture.covariances, tape.rewind(mixture))
    shift, later = np.zeros(Z + 1), np.inf  # The shift carries a start on bad fixes to good ones.
    while saved:
        state, start = saved.pop(), len(saved) * _STRETCH
        state.mixture.covariances, steps = covariances[len(saved)], []
        for _ in _steps(estimator, state, readings[start : start + _STRETCH]):
            steps.append((state.copy(), state.mixture.size, tape.transitions))
            tape.transitions = []
        for past, size, transitions in reversed(steps):
            if past.time < later and wanted[wanted.searchsorted(past.time)] == past.time:
                later, moved = past.time, mean[:size].copy()
                moved[X : Z + 1] += shift
                yield smoothed_estimate(past, moved, np.ascontiguousarray(covariance[:size, :size]))
            for transition in reversed(transitions):
                position = mean[X : Z + 1]
                mean, covariance = retrace(transition, mean, covariance)
                if transition.is_gauge:
                    shift += position - mean[X : Z + 1]


def retrace(step: Transition, mean: Array, covariance: Array) -> tuple[Array, Array]:
    """The smoothed Gaussian before a transition, from that after it."""
    size = len(step.mean)  # States that were added since are independent of the past.
    solvable = step.next_covariance.copy()  # States that a model leaves unused have no variance.
    solvable.flat[:: size + 1] += 1e-13 * (1.0 + solvable.diagonal())
    gain = dgesv(solvable, step.cross)[2].T
    return (
        step.mean + gain @ (mean[:size] - step.next_mean),
        step.covariance + gain @ (covariance[:size, :size] - step.next_covariance) @ gain.T,
    )


def _times_around(stamps: Array, times: Array) -> tuple[Array, Array]:
    """The times to estimate at, sorted and up to infinity, and those that have no reading."""
    times = np.r_[-np.inf, times, np.inf]
    is_wanted, extra = np.zeros(len(times), bool), [np.zeros(0)]
    for block in blocks_of(stamps):
        after = np.searchsorted(times, block)
        is_between = times[after] > block
        is_wanted[after] = is_wanted[after - is_between] = is_wanted[-1] = True
        is_alone = is_between & (times[after] - times[after - 1] > _LONGEST_GAP)
        extra.append(block[is_alone & (after > 1)])
    return np.sort(np.concatenate((times[is_wanted], *extra))), np.concatenate(extra)


def _stamp(reading: Measurement | float) -> float:
    return reading if isinstance(reading, float) else reading.stamp


def _steps(
    estimator: Estimator, state: State, readings: Iterable[Measurement | float]
) -> Iterator[None]:
    for reading in readings:
        if isinstance(reading, float):
            estimator.predict(state, reading)
        else:
            estimator.step(state, reading)
        yield
