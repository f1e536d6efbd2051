"""Refines a pose against one or more views, with surfaces, edges and tie points together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.registration.icp.covariance import gradient_noise
from localization_nodes.registration.icp.tie_points import find_ties
from localization_nodes.registration.icp.weighting import (
    ConstraintSet,
    Level,
    Weighing,
    gather,
    weigh,
)
from localization_nodes.registration.surface.view import PlacedView, View

COARSE = (Level(0.05, 400, 5), Level(0.02, 400, 4), Level(0.007, 600, 3))
FINE = (Level(0.002, 800, 2), Level(0.0, 1800, 3))

_PRIOR_REACH = 16.8  # Chi-square, 6 degrees of freedom, 99%. Beyond it the prior gives way.
_COARSE_ERROR = 0.005  # Metres and radians.
_SETTLED = 1e-4


@dataclass(frozen=True, eq=False, slots=True)
class Alignment:
    """A refined pose. To first order its error is `gain @ sensor + (I - gain) @ prior's`.

    `sensor_covariance` is that of the first term: nil along an open direction.
    """

    pose: UncertainPose
    gain: Array
    sensor_covariance: Array
    open_directions: int


def gauss_newton(
    scene: View,
    models: Sequence[PlacedView],
    start: Pose,
    prior: UncertainPose,
    levels: Sequence[Level],
    ties: Sequence[Array] = (),
) -> Pose:
    """Gauss-Newton from `start`. Directions that the views leave open go to the prior's mean.

    `ties` has a table of tie points for each model, or is empty.
    """
    return _descend(scene, models, start, prior, levels, ties, 0.0)[0]


def refine(
    scene: View,
    models: Sequence[PlacedView],
    start: Pose,
    prior: UncertainPose,
    colour: bool = False,
) -> Alignment:
    """The last levels of the descent from a pose that is nearly right, and its uncertainty."""
    ties = [_ties_near(scene, model, start) for model in models] if colour else []
    baseline = float(np.mean([(model.pose.inverse() @ start).distance for model in models]))
    pose, evidence, weighing = _descend(scene, models, start, prior, FINE, ties, baseline)
    parts = zip(weighing.keeps, evidence, strict=True)
    information, _ = weighing.combine(evidence)
    pull = _yielding(np.linalg.inv(prior.covariance), pose.local(prior.mean))
    inverse = np.linalg.inv(information + pull)
    from_sensor = inverse @ sum(gradient_noise(part, k, inverse) for k, part in parts) @ inverse.T
    covariance = from_sensor + inverse @ pull @ inverse.T
    return Alignment(
        UncertainPose(pose, (covariance + covariance.T) / 2),
        inverse @ information,
        (from_sensor + from_sensor.T) / 2,
        weighing.open_directions,
    )


def _descend(
    scene: View,
    models: Sequence[PlacedView],
    pose: Pose,
    prior: UncertainPose,
    levels: Sequence[Level],
    ties: Sequence[Array],
    baseline: float,
) -> tuple[Pose, list[ConstraintSet], Weighing]:
    prior_information = np.linalg.inv(prior.covariance)
    for level in levels:
        for iteration in range(level.iterations):
            evidence = gather(scene, models, ties, pose, level)
            if not iteration:
                weighing = weigh(evidence, len(models), baseline)
            error = -pose.local(prior.mean)
            pull = _yielding(prior_information, error)
            hessian, gradient = weighing.combine(evidence)
            step = -lapack.dgesv(hessian + pull, gradient + pull @ error)[2]
            pose = pose.retract(step)
            if step @ step < (_SETTLED + 0.1 * level.slack) ** 2:
                break
    return pose.normalized(), evidence, weighing


def _ties_near(scene: View, model: PlacedView, pose: Pose) -> Array:
    nearby = UncertainPose.isotropic(model.pose.inverse() @ pose, _COARSE_ERROR, _COARSE_ERROR)
    return find_ties(scene.features, model.view.features, nearby)


def _yielding(prior_information: Array, error: Array) -> Array:
    """Wheels slip and hands jerk, so a prior that the views contradict loses its weight."""
    surprise = error @ prior_information @ error
    return prior_information * min(1.0, _PRIOR_REACH / max(surprise, 1e-9))
