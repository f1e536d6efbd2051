"""The estimate that is put to use: averaged over which of the rig's possible flaws it has."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.special import expit

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose
from localization_nodes.self_calibration.joint_filter import (
    FIXED_SIZE,
    PARAMETERS,
    POSE,
    JointFilter,
)
from localization_nodes.self_calibration.parameters import FLAWS

# Beyond this lies a mistake in the set-up, which the model cannot mend and must not follow.
_MAX_PRIOR_DEVIATIONS = 10.0


@dataclass(frozen=True, eq=False, slots=True)
class Posterior:
    """The last keyframe's pose, the parameters, and their joint covariance.

    `probabilities` says for each of `FLAWS` how likely it is that the rig has it.
    """

    pose: Pose
    parameters: Array
    covariance: Array
    probabilities: dict[str, float]

    @staticmethod
    def of(state: JointFilter, stated: Array, prior: Array) -> Posterior:
        """Bayesian model averaging with a spike-and-slab prior at even odds.

        The Bayes factor for "as stated" is the ratio of posterior to prior density there
        (Savage and Dickey). So the noise of an estimate is not applied to a good rig.
        """
        covariance = state.covariance[:FIXED_SIZE, :FIXED_SIZE]
        probabilities = dict.fromkeys(FLAWS, 0.0)
        if not prior.any():
            return Posterior(state.pose, state.parameters, covariance.copy(), probabilities)
        departure = np.append(np.zeros(POSE.stop), state.parameters - stated)
        averaged, remaining = departure.copy(), covariance.copy()
        for name, group in FLAWS.items():
            own = slice(group.start + POSE.stop, group.stop + POSE.stop)
            root, solved, _ = lapack.dposv(remaining[own, own], remaining[own])
            prior_root, _ = lapack.dpotrf(prior[group, group])
            whitened = lapack.dtrtrs(root, averaged[own], trans=1)[0]
            log_odds = (
                whitened @ whitened / 2 + np.log(root.diagonal() / prior_root.diagonal()).sum()
            )
            probabilities[name] = float(expit(log_odds))
            absence = min(1.0 - probabilities[name], 0.999999)
            averaged -= absence * (averaged[own] @ solved)
            remaining -= absence * (remaining[:, own] @ solved)
        shift = averaged - departure
        limits = _MAX_PRIOR_DEVIATIONS * np.sqrt(prior.diagonal())
        return Posterior(
            state.pose.retract(shift[POSE]),
            np.clip(stated + averaged[PARAMETERS], -limits, limits),
            covariance + np.outer(shift, shift),
            probabilities,
        )
