"""What each filter does to the bank between measurements."""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.fusion.bank import Bank, weighted_sum, wrapped
from localization_nodes.fusion.kalman import ADDITIVE, AUGMENTED, EXTENDED
from localization_nodes.fusion.models import Model

_NEGLIGIBLE = 1e-5  # A hypothesis this much less likely than the best is dropped.


class Kalman:
    """One Gaussian, or one for each heading that is still in the running."""

    agilities: Array = np.ones(1)  # Each mode's factor on the motion's noise.

    def __init__(self, method: int) -> None:
        self._method = method

    def new_bank(self) -> Bank:
        bank = Bank(self._method)
        bank.select([0] * len(self.agilities))
        bank.modes = len(self.agilities)
        return bank

    def before_step(self, bank: Bank, seconds: float) -> None:
        """Called before each prediction."""

    def after_position(self, bank: Bank, model: Model, angle: int, count: int) -> None:
        """Called after the `count`th measurement, if it was of position.

        Drops the guesses at state `angle` that have lost, or that a likelier one has met.
        """
        if bank.hypotheses == 1:
            return
        shares = bank.shares().reshape(-1, bank.modes).sum(axis=1)
        angles = bank.means[:: bank.modes, angle]
        reach = 0.3 * np.sqrt(bank.covariances[:: bank.modes, angle, angle])
        kept: dict[int, float] = {}
        for guess in np.argsort(-shares, kind="stable").tolist():
            if shares[guess] > _NEGLIGIBLE * shares.max():
                met = (k for k in kept if abs(wrapped(angles[k] - angles[guess])) < reach[k])
                heir = next(met, guess)
                kept[heir] = kept.get(heir, 0.0) + shares[guess]
        if len(kept) < bank.hypotheses:
            bank.select(list(kept))
            gains = np.array(list(kept.values())) / shares[list(kept)]
            bank.weigh(np.repeat(np.log(gains), bank.modes))


class InteractingModes(Kalman):
    """The IMM: the same model when cruising, driving normally and manoeuvring."""

    agilities = np.array([0.2, 1.0, 5.0])
    _STAY = 5.0  # Seconds in one mode.

    def before_step(self, bank: Bank, seconds: float) -> None:
        stay = math.exp(-seconds / self._STAY)
        blends, weights = bank.mixed(stay * np.eye(bank.modes) + (1 - stay) / bank.modes)
        bank.means = blends.means.reshape(bank.means.shape)
        bank.covariances = blends.covariances.reshape(bank.covariances.shape)
        bank.weights = weights.ravel()


class Particles(Kalman):
    """Rao-Blackwellized: particles draw the heading, and carry a Gaussian for the rest.

    Given the heading, the rest is nearly linear. Drawing all thirty-odd states would need
    millions of particles.
    """

    COUNT = 48
    _WIDTH = 0.1  # Radians of heading that one particle covers.

    def after_position(self, bank: Bank, model: Model, angle: int, count: int) -> None:
        random = np.random.default_rng(count)  # So that a replay draws the same numbers.
        shares = bank.shares()
        if len(shares) != self.COUNT or shares @ shares > 2 / self.COUNT:
            marks = (np.arange(self.COUNT) + random.random()) / self.COUNT
            bank.select(np.searchsorted(np.cumsum(shares)[:-1], marks))
            bank.weights = np.zeros(self.COUNT)
        variances = bank.covariances[:, angle, angle]
        if self._WIDTH**2 < variances.max() < 1.0:
            noise = 4 * self._WIDTH**2
            draws = random.normal(bank.means[:, angle], np.sqrt(variances + noise))
            bank.correct(model, weighted_sum({angle: 1.0}, draws, noise), weigh=False)


FILTERS: dict[str, Kalman] = {
    "ekf": Kalman(EXTENDED),
    "ukf": Kalman(ADDITIVE),
    "augmented_ukf": Kalman(AUGMENTED),
    "imm": InteractingModes(EXTENDED),
    "particle": Particles(EXTENDED),
}
