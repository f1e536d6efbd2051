"""Refines a pose against one or more views, with surfaces, edges and tie points together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.registration.information import (
    normal_equations,
    observability,
    tile_gradients,
)
from localization_nodes.registration.matching import (
    CONSTRAINT_COLUMNS,
    match_edges,
    match_surfaces,
)
from localization_nodes.registration.ties import find_ties, match_ties
from localization_nodes.registration.view import View


@dataclass(frozen=True, slots=True)
class Level:
    """A stage of the descent: the error tolerated per metre of range, and the effort."""

    slack: float
    samples: int
    iterations: int


COARSE = (Level(0.05, 400, 5), Level(0.02, 400, 4), Level(0.007, 600, 3))
FINE = (Level(0.002, 800, 2), Level(0.0, 2400, 3))

_SURFACES_PER_EDGE = 4
_SHARED_ERROR = 4.0  # Matches that together weigh as one against the prior.
_PRIOR_REACH = 16.8  # Chi-square, 6 degrees of freedom, 99%. Beyond it the prior gives way.
_COARSE_ERROR = 0.005  # Metres and radians.
_SETTLED = 1e-4
# The shares of the modelled noise and of the residuals' scatter in the covariance. They are set so
# that the 95% ellipsoid holds in simulation.
_MODEL_NOISE_SHARE = 0.06
_SCATTER_SHARE = 0.8


@dataclass(frozen=True, eq=False, slots=True)
class PlacedView:
    """A view, and the pose of its optical frame in the frame that a refinement works in."""

    view: View
    pose: Pose


@dataclass(frozen=True, eq=False, slots=True)
class Alignment:
    """A refined pose. To first order its error is `gain @ sensor + (I - gain) @ prior's`.

    `sensor_covariance` is that of the first term: nil along an open direction.
    """

    pose: UncertainPose
    gain: Array
    sensor_covariance: Array
    open_directions: int


def descend(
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
    pose, prior_information = start, np.linalg.inv(prior.covariance)
    for level in levels:
        keep = None
        for _ in range(level.iterations):
            constraints = _constraints(scene, models, ties, pose, level)
            hessian, gradient = normal_equations(constraints)
            if keep is None:
                keep = observability(constraints, hessian).keep / (_SHARED_ERROR * len(models))
            error = -pose.local(prior.mean)
            pull = _yielding(prior_information, error)
            step = -np.linalg.solve(keep @ hessian + pull, keep @ gradient + pull @ error)
            pose = pose.retract(step)
            if step @ step < (_SETTLED + 0.1 * level.slack) ** 2:
                break
    return pose.normalized()


def refine(
    scene: View,
    models: Sequence[PlacedView],
    start: Pose,
    prior: UncertainPose,
    colour: bool = False,
) -> Alignment:
    """The last levels of the descent from a pose that is nearly right, and its uncertainty."""
    ties = [_ties_near(scene, model, start) for model in models] if colour else []
    pose = descend(scene, models, start, prior, FINE, ties)
    constraints = _constraints(scene, models, ties, pose, FINE[-1])
    hessian, _ = normal_equations(constraints)
    seen = observability(constraints, hessian)
    keep = seen.keep / (_SHARED_ERROR * len(models))
    information = keep @ hessian
    pull = _yielding(np.linalg.inv(prior.covariance), pose.local(prior.mean))
    inverse = np.linalg.inv(information + pull)
    scatter = tile_gradients(constraints) @ keep.T
    gradient_noise = (
        _MODEL_NOISE_SHARE * information / _SHARED_ERROR + _SCATTER_SHARE * scatter.T @ scatter
    )
    from_sensor = inverse @ gradient_noise @ inverse.T
    covariance = from_sensor + inverse @ pull @ inverse.T
    return Alignment(
        UncertainPose(pose, (covariance + covariance.T) / 2),
        inverse @ information,
        from_sensor,
        seen.open_directions,
    )


def _ties_near(scene: View, model: PlacedView, pose: Pose) -> Array:
    nearby = UncertainPose.isotropic(model.pose.inverse() @ pose, _COARSE_ERROR, _COARSE_ERROR)
    return find_ties(scene.features, model.view.features, nearby)


def _yielding(prior_information: Array, error: Array) -> Array:
    """Wheels slip and hands jerk, so a prior that the views contradict loses its weight."""
    surprise = error @ prior_information @ error
    return prior_information * min(1.0, _PRIOR_REACH / max(surprise, 1e-9))


def _constraints(
    scene: View, models: Sequence[PlacedView], ties: Sequence[Array], pose: Pose, level: Level
) -> Array:
    samples = scene.samples[: level.samples]
    edge_samples = scene.edge_samples[: level.samples // _SURFACES_PER_EDGE]
    most = len(models) * (len(samples) + len(edge_samples)) + 2 * sum(map(len, ties))
    rows, count = np.empty((most, CONSTRAINT_COLUMNS)), 0
    for k, model in enumerate(models):
        view, shared = model.view, ((model.pose.inverse() @ pose).matrix(), level.slack, rows)
        count = match_surfaces(samples, view.surface, view.intrinsics, *shared, count)
        count = match_edges(
            edge_samples, view.edges, view.edge_index, view.intrinsics, *shared, count
        )
        if ties:
            count = match_ties(ties[k], *shared, count)
    return rows[:count]
