"""How each filter linearizes, and what it does with its hypotheses."""

import math

import numpy as np

from localization_nodes.fusion.kalman import ADDITIVE, AUGMENTED, EXTENDED
from localization_nodes.fusion.mixture import weighted_sum, wrapped
from localization_nodes.fusion.models import V0, YAW, X, Y
from localization_nodes.fusion.noise import CALM, MANOEUVRE
from localization_nodes.fusion.state import State

NEGLIGIBLE_ODDS = 1e-9  # A hypothesis this much less likely than the best is dropped.


class Kalman:
    """One hypothesis, or one for each heading or place that is still in the running."""

    def __init__(self, method: int, modes: tuple[str, ...] = ()) -> None:
        self.method, self.modes = method, modes

    def after_position(self, state: State) -> None:
        """Drops the hypotheses that have lost, or that a likelier one has met."""
        mixture = state.mixture
        if mixture.hypotheses == 1:
            return
        shares = mixture.shares()
        rows = np.arange(len(shares)) * mixture.modes + shares.argmax(axis=1)
        totals, compared = (
            shares.sum(axis=1),
            [X, Y, V0, *state.tie_states[:2], YAW, state.searched],
        )
        means = mixture.means[rows][:, compared]
        reach = 0.5 * np.sqrt(mixture.covariances[rows[:, None], compared, compared]) + 1e-9
        apart = means[:, None] - means
        apart[..., -2:] = wrapped(apart[..., -2:])
        has_met = (np.abs(apart) < np.minimum(reach[:, None], reach)).all(axis=2)
        kept: dict[int, float] = {}
        for guess in np.argsort(-totals, kind="stable").tolist():
            if totals[guess] > NEGLIGIBLE_ODDS * totals.max():
                heir = next((k for k in kept if has_met[k, guess]), guess)
                kept[heir] = kept.get(heir, 0.0) + totals[guess]
        if len(kept) < mixture.hypotheses:
            chosen = sorted(kept)
            state.unchallenged = sum(index < state.unchallenged for index in chosen)
            mixture.select(chosen, np.log([kept[index] / totals[index] for index in chosen]))


class Particles(Kalman):
    """Rao-Blackwellized: particles draw the heading, and carry Gaussians for the rest.

    Given the heading, the rest is nearly linear. Drawing all forty-odd states would need
    millions of particles.
    """

    COUNT = 12
    _WIDTH = 0.15  # Radians of heading that one particle covers.

    def after_position(self, state: State) -> None:
        mixture, angle = state.mixture, state.searched
        shares = mixture.shares().sum(axis=1)
        # Resampling would lose a challenger, or a heading that motion has not yet ruled out.
        headings = mixture.means[:: mixture.modes, angle]
        if state.is_on_trial or abs(shares @ np.exp(1j * headings)) < 0.9:
            return super().after_position(state)
        random = np.random.default_rng(state.count)  # So that a replay draws the same numbers.
        if len(shares) != self.COUNT or shares @ shares > 2 / self.COUNT:
            marks = (np.arange(self.COUNT) + random.random()) / self.COUNT
            chosen = np.searchsorted(np.cumsum(shares)[:-1], marks)
            mixture.select(chosen, -np.log(shares[chosen]))
        noise = 4 * self._WIDTH**2
        for index in range(self.COUNT):
            row = index * mixture.modes
            variance = mixture.covariances[row, angle, angle]
            if self._WIDTH**2 < variance < 1.0:
                draw = random.normal(mixture.means[row, angle], math.sqrt(variance + noise))
                own = np.where(np.arange(len(mixture.means)) // mixture.modes == index, 1, math.inf)
                mixture.correct(state.model, weighted_sum({angle: 1.0}, draw, noise, own))
        return None


FILTERS: dict[str, Kalman] = {
    "ekf": Kalman(EXTENDED),
    "ukf": Kalman(ADDITIVE),
    "augmented_ukf": Kalman(AUGMENTED),
    "imm": Kalman(EXTENDED, (CALM, MANOEUVRE)),
    "particle": Particles(EXTENDED),
}
