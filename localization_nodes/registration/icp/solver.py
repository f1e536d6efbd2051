"""Point-to-plane ICP by Gauss-Newton, on surfels, edges and tie points, with a motion prior."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.registration.icp.covariance import gradient_covariance
from localization_nodes.registration.icp.step import prior_weight, take_step
from localization_nodes.registration.icp.tie_points import find_tie_points
from localization_nodes.registration.icp.weighting import (
    ConstraintSet,
    ConstraintWeights,
    IcpLevel,
    depth_distortion,
    find_correspondences,
    weight_constraints,
)
from localization_nodes.registration.surface.view import PlacedView, View

COARSE_LEVELS = (IcpLevel(0.05, 400, 5), IcpLevel(0.02, 400, 4), IcpLevel(0.007, 600, 3))
FINE_LEVELS = (IcpLevel(0.002, 800, 2), IcpLevel(0.0, 1800, 3))

_COARSE_POSE_DEVIATION = 0.005  # Metres and radians.
_CONVERGED_STEP = 1e-4
_IDENTITY = np.eye(6)
_VAGUE_INFORMATION = _IDENTITY / 0.5**2  # Metres and radians: more than any step.


@dataclass(frozen=True, eq=False, slots=True)
class Alignment:
    """A refined pose. To first order its error is `gain @ sensor + (I - gain) @ prior's`.

    `sensor_covariance` is that of the first term: zero along an unobservable direction.
    `unaided` is the pose with the prior's pull taken out, by which the prior can be checked.
    `prior_weight` is below 1 where the views contradict the prior.
    """

    pose: UncertainPose
    gain: Array
    sensor_covariance: Array
    open_directions: int
    unaided: UncertainPose
    prior_weight: float


def gauss_newton(
    scene: View,
    models: Sequence[PlacedView],
    start: Pose,
    prior: UncertainPose,
    levels: Sequence[IcpLevel],
    tie_points: Sequence[Array] = (),
) -> Pose:
    """Gauss-Newton from `start`. Unobservable directions go to the prior's mean.

    `tie_points` has a table of tie points for each model, or is empty.
    """
    return _iterate(scene, models, start, prior, levels, tie_points, False)[0]


def refine(
    scene: View,
    models: Sequence[PlacedView],
    start: Pose,
    prior: UncertainPose,
    colour: bool = False,
) -> Alignment:
    """The fine levels of ICP from a pose that is nearly right, and its sandwich covariance."""
    tie_points = [_guided_tie_points(scene, model, start) for model in models] if colour else []
    pose, constraint_sets, weights = _iterate(
        scene, models, start, prior, FINE_LEVELS, tie_points, True
    )
    parts = zip(weights.jacobian_scales, constraint_sets, strict=True)
    information, _ = weights.combine(constraint_sets)
    to_prior, prior_information = pose.local(prior.mean), _inverse(prior.covariance)
    weight = prior_weight(prior_information, to_prior)
    weighted_prior = weight * prior_information
    inverse = _inverse(information + weighted_prior)
    from_sensor = (
        inverse @ sum(gradient_covariance(part, k, inverse) for k, part in parts) @ inverse.T
    )
    covariance = from_sensor + inverse @ weighted_prior @ inverse.T
    alone = _inverse(information + _VAGUE_INFORMATION)
    released = -alone @ weighted_prior @ to_prior
    return Alignment(
        UncertainPose(pose, (covariance + covariance.T) / 2),
        inverse @ information,
        (from_sensor + from_sensor.T) / 2,
        weights.open_directions,
        UncertainPose(pose.retract(released), alone + from_sensor),
        weight,
    )


def _iterate(
    scene: View,
    models: Sequence[PlacedView],
    pose: Pose,
    prior: UncertainPose,
    levels: Sequence[IcpLevel],
    tie_points: Sequence[Array],
    is_fine: bool,
) -> tuple[Pose, list[ConstraintSet], ConstraintWeights]:
    matrix, prior_terms = pose.matrix(), (prior.mean.matrix(), _inverse(prior.covariance))
    for level in levels:
        for iteration in range(level.iterations):
            constraint_sets = find_correspondences(scene, models, tie_points, pose, level)
            if not iteration:
                distortion = 0.0
                if is_fine and tie_points:
                    distortion = depth_distortion(constraint_sets[0], scene, models, pose)
                weights = weight_constraints(constraint_sets, len(models), distortion)
            square = take_step(matrix, *weights.combine(constraint_sets), *prior_terms)
            pose = Pose.from_matrix(matrix)
            if square < (_CONVERGED_STEP + 0.1 * level.max_correspondence_distance) ** 2:
                break
    return pose.normalized(), constraint_sets, weights


def _guided_tie_points(scene: View, model: PlacedView, pose: Pose) -> Array:
    nearby = UncertainPose.isotropic(
        model.pose.inverse() @ pose, _COARSE_POSE_DEVIATION, _COARSE_POSE_DEVIATION
    )
    return find_tie_points(scene.features, model.view.features, nearby)


def _inverse(matrix: Array) -> Array:
    """Of a 6x6 matrix, for which the checks of NumPy's `inv` cost several times the work."""
    *_, inverse, failed = lapack.dgesv(matrix, _IDENTITY)
    if failed:
        raise np.linalg.LinAlgError("Singular matrix")
    return np.ascontiguousarray(inverse)
