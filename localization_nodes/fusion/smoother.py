"""A whole recording, filtered and then smoothed (Rauch, Tung and Striebel).

The backward pass filters each stretch again from a saved state, so it never holds more than one
stretch of covariances.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.fusion.bank import Tape, Transition
from localization_nodes.fusion.estimate import FusedEstimate, estimate_of
from localization_nodes.fusion.estimator import Estimator
from localization_nodes.fusion.measurements import Measurement
from localization_nodes.fusion.state import State

_STRETCH = 500


class Smoother:
    """Run `forward` to its end, then `backward`. The readings must be in order."""

    def __init__(self, estimator: Estimator, start: State, readings: Sequence[Measurement]) -> None:
        self._estimator, self._readings = estimator, readings
        self._saved: list[State] = []
        self._last = start

    def forward(self) -> Iterator[State]:
        """The state after each reading."""
        for index, reading in enumerate(self._readings):
            if index % _STRETCH == 0:
                self._saved.append(self._last)
            self._last = self._estimator.step(self._last, reading)
            yield self._last

    def backward(self, wanted: Sequence[bool]) -> Iterator[FusedEstimate]:
        """Estimates after the `wanted` readings, last first, along the heading that won."""
        bank = self._last.bank
        row = int(bank.shares().reshape(-1, bank.modes).sum(axis=1).argmax())
        mean, covariance = (part[row] for part in bank.by_hypothesis())
        shift = np.zeros(2)  # Carries a start on bad fixes over to where the good ones lead.
        for number, state in reversed(list(enumerate(self._saved))):
            steps: list[tuple[State, Tape]] = []
            for reading in self._readings[number * _STRETCH : (number + 1) * _STRETCH]:
                tape: Tape = []
                state = state.fork()
                state.bank.tape = tape
                state = self._estimator.step(state, reading)
                steps.append((state, tape))
            for state, tape in reversed(steps):
                if wanted[state.count - 1]:
                    moved = mean.copy()
                    moved[:2] += shift
                    yield estimate_of(state, moved, covariance)
                for entry in reversed(tape):
                    if not isinstance(entry, Transition):
                        row = int(entry[row])
                        continue
                    position = mean[:2]
                    mean, covariance = retrace(entry, row, mean, covariance)
                    if state.disowned_at == state.count and not entry.is_motion:
                        shift += position - mean[:2]


def retrace(step: Transition, row: int, mean: Array, covariance: Array) -> tuple[Array, Array]:
    """The smoothed Gaussian before a transition, from that after it."""
    before, after = step.before.covariances[row], step.after.covariances[row]
    solvable = after.copy()  # States that a model leaves unused have no variance.
    solvable.flat[:: len(after) + 1] += 1e-13 * (1.0 + after.diagonal())
    gain = np.linalg.solve(solvable, step.slopes[row] @ before).T
    return (
        step.before.means[row] + gain @ (mean - step.after.means[row]),
        before + gain @ (covariance - after) @ gain.T,
    )
