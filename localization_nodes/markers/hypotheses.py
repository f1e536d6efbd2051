"""The covariance of a PnP pose, and the two-fold ambiguity of a planar target."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.markers.observations import TargetObservations
from localization_nodes.markers.pnp import (
    VARIANTS,
    PnpSolution,
    cofactors,
    inliers_of,
    refine_pose,
)

# The stated corner noise counts as this many residuals: it rules one marker, but not a board.
_PRIOR_RESIDUALS = 6
_MAX_PLANAR_THICKNESS = 0.1
_SAME_POSE_ANGLE = math.radians(0.5)
_MIN_WEIGHT = 1e-4
# A mirror pose that starts this far off cannot compete, however it is refined.
_MAX_MIRROR_ERROR_PIXELS = 8.0


@dataclass(frozen=True, eq=False, slots=True)
class PoseHypothesis:
    pose: UncertainPose
    weight: float


@dataclass(frozen=True, eq=False, slots=True)
class PoseFit:
    """Hypotheses of optical_from_target, the likeliest first. `error` is its RMS, in pixels."""

    hypotheses: list[PoseHypothesis]
    inliers: int
    error: float


def fit_pose(
    seen: TargetObservations,
    variant: str = "ransac_lm",
    corner_deviation: float = 0.2,
    log_prior: Callable[[Pose], float] = lambda _: 0.0,
) -> PoseFit | None:
    """None unless four points, and most of all, agree with one pose."""
    solution = VARIANTS[variant](seen) if len(seen) >= 4 else None
    if solution is None:
        return None
    is_refined = variant == "ransac_lm"
    inliers = solution.basis if is_refined else inliers_of(seen, solution.pose, widening=4.0)
    if len(inliers) < max(4, len(seen) // 2 + 1):
        return None
    support = seen.take(inliers)
    solutions = [solution]
    if mirror := _mirrored(support, solution.pose):
        solutions.append(PnpSolution(mirror, inliers))

    freedom = 2 * len(support) - 6 + _PRIOR_RESIDUALS
    costs = support.squared(np.array([each.pose.matrix() for each in solutions])).sum(axis=1)
    variances = (costs + _PRIOR_RESIDUALS * corner_deviation**2) / freedom
    log_likelihoods = -0.5 * freedom * np.log(variances) + [
        log_prior(each.pose) for each in solutions
    ]
    if not is_refined and len(solutions) > 1:
        # A rough pose would lose to any refined mirror pose. Score it at its own minimum.
        refined = refine_pose(support, solution.pose)
        cost = support.squared(refined.matrix()[None]).sum()
        variance = (cost + _PRIOR_RESIDUALS * corner_deviation**2) / freedom
        log_likelihoods[0] = -0.5 * freedom * math.log(variance) + log_prior(refined)
        if (refined.inverse() @ solutions[1].pose).angle < _SAME_POSE_ANGLE:
            log_likelihoods[1] = -np.inf
    weights = np.exp(log_likelihoods - log_likelihoods.max())
    weights /= weights.sum()

    order = [index for index in np.argsort(-weights) if weights[index] > _MIN_WEIGHT]
    hypotheses = []
    for index in order:
        pose, basis = solutions[index].pose, seen.take(solutions[index].basis)
        covariance = variances[index] * cofactors(basis, pose)
        hypotheses.append(PoseHypothesis(UncertainPose(pose, covariance), float(weights[index])))
    return PoseFit(hypotheses, len(support), math.sqrt(costs[order[0]] / len(support)))


def blend(hypotheses: Sequence[PoseHypothesis]) -> UncertainPose:
    """The first hypothesis, with a covariance that also covers the others by their weights."""
    mean, covariance = hypotheses[0].pose.mean, np.zeros((6, 6))
    for each in hypotheses:
        offset = mean.local(each.pose.mean)
        covariance += each.weight * (each.pose.covariance + np.outer(offset, offset))
    return UncertainPose(mean, covariance)


def _mirrored(seen: TargetObservations, pose: Pose) -> Pose | None:
    """From afar, a plane looks the same when it leans the other way about the line of sight."""
    centre = seen.points.mean(axis=0)
    spreads, axes = np.linalg.eigh((seen.points - centre).T @ (seen.points - centre))
    if spreads[0] > _MAX_PLANAR_THICKNESS**2 * spreads[1]:
        return None
    middle, normal = pose.apply(centre), axes[:, 0]
    along_sight = np.eye(3) - 2.0 * np.outer(middle, middle) / (middle @ middle)
    rotation = along_sight @ pose.rotation @ (np.eye(3) - 2.0 * np.outer(normal, normal))
    start = Pose(rotation, middle - rotation @ centre)
    if seen.squared(start.matrix()[None]).mean() > _MAX_MIRROR_ERROR_PIXELS**2:
        return None
    mirror = refine_pose(seen, start)
    return mirror if (pose.inverse() @ mirror).angle > _SAME_POSE_ANGLE else None
