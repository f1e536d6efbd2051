"""Perspective-n-point (PnP): the four variants of Bottaro's thesis, each built on P3P."""

from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.procrustes import nearest_rotation
from localization_nodes.markers.observations import TargetObservations
from localization_nodes.markers.p3p import p3p
from localization_nodes.robust.least_squares import normal_equations, refit
from localization_nodes.robust.sampling import draw_evenly

INLIER_PIXELS = 2.5
_RANSAC_SAMPLES, _RANSAC_BATCH = 300, 30
_FAILURE_PROBABILITY = 1e-6
_MAX_STEPS = 50
_CONVERGED_STEP = 1e-6  # Metres and radians.


@dataclass(frozen=True, eq=False, slots=True)
class PnpSolution:
    """`pose` is optical_from_target. `basis` indexes the observations that fix it."""

    pose: Pose
    basis: Array


def plain(seen: TargetObservations) -> PnpSolution | None:
    """P3P on the widest triangle; the other points pick among its solutions."""
    triple = _widest_triangle(seen.points)
    candidates, _ = p3p(seen.points, seen.rays, triple[None])
    if not len(candidates):
        return None
    return PnpSolution(
        Pose.from_matrix(candidates[seen.squared(candidates).sum(1).argmin()]), triple
    )


def with_svd(seen: TargetObservations) -> PnpSolution | None:
    """Move each point of the plain solution onto its ray, and fit the target to those once."""
    start = plain(seen)
    if start is None:
        return None
    bearings = seen.rays / np.linalg.norm(seen.rays, axis=1, keepdims=True)
    moved = bearings * np.sum(start.pose.apply(seen.points) * bearings, axis=1, keepdims=True)
    middle, centre = moved.mean(axis=0), seen.points.mean(axis=0)
    rotation = nearest_rotation((moved - middle).T @ (seen.points - centre))
    return PnpSolution(Pose(rotation, middle - rotation @ centre), start.basis)


def with_ransac(seen: TargetObservations, failure_probability: float = 0.0) -> PnpSolution | None:
    """The P3P solution that most points agree with; among equals, the one they fit best.

    Sampling stops once the chance of no clean triple so far is below `failure_probability`.
    """
    generator, members = np.random.default_rng(0), np.arange(len(seen))
    best, lowest, share = None, np.inf, 0.0
    for drawn in range(_RANSAC_BATCH, _RANSAC_SAMPLES + 1, _RANSAC_BATCH):
        triples = draw_evenly(generator, members, _RANSAC_BATCH, 3)
        candidates, rows = p3p(seen.points, seen.rays, triples)
        squared = np.minimum(seen.squared(candidates), INLIER_PIXELS**2)
        costs = squared.sum(axis=1)
        if len(costs) and costs.min() < lowest:
            index = costs.argmin()
            best = PnpSolution(Pose.from_matrix(candidates[index]), triples[rows[index]])
            lowest, share = costs[index], np.mean(squared[index] < INLIER_PIXELS**2)
        if (1.0 - share**3) ** drawn < failure_probability:
            break
    return best


def with_ransac_and_lm(seen: TargetObservations) -> PnpSolution | None:
    """Least squares on RANSAC's inliers, and again if that changes which they are."""
    start = with_ransac(seen, _FAILURE_PROBABILITY)
    if start is None:
        return None
    pose, basis = start.pose, np.zeros(0, int)
    for widening in (2.0, 1.0, 1.0):
        inliers = inliers_of(seen, pose, widening)
        if len(inliers) < 4 or np.array_equal(inliers, basis):
            break
        pose, basis = refine_pose(seen.take(inliers), pose), inliers
    return PnpSolution(pose, basis) if len(basis) else None


VARIANTS = {"p3p": plain, "svd": with_svd, "ransac": with_ransac, "ransac_lm": with_ransac_and_lm}


def inliers_of(seen: TargetObservations, pose: Pose, widening: float = 1.0) -> Array:
    return np.flatnonzero(seen.squared(pose.matrix()[None])[0] < (widening * INLIER_PIXELS) ** 2)


def refine_pose(seen: TargetObservations, pose: Pose) -> Pose:
    """The nearest minimum of the reprojection error.

    The thesis uses Levenberg-Marquardt. From a P3P pose, Gauss-Newton needs no damping.
    """
    return refit(seen, pose, np.ones(len(seen)), _MAX_STEPS, _CONVERGED_STEP)


def cofactors(seen: TargetObservations, pose: Pose) -> Array:
    """The covariance of a pose fitted to these observations, for noise of one pixel."""
    _, whitener = normal_equations(*seen.linearize(pose), np.ones(len(seen)))
    return np.asarray(whitener.T @ whitener)


def _widest_triangle(points: Array) -> Array:
    first = np.linalg.norm(points - points.mean(axis=0), axis=1).argmax()
    offsets = points - points[first]
    second = np.linalg.norm(offsets, axis=1).argmax()
    third = np.linalg.norm(np.cross(offsets, offsets[second]), axis=1).argmax()
    return np.array([first, second, third])
