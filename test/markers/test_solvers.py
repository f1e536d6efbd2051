import math

import cv2
import numpy as np
import pytest
from scipy.optimize import least_squares
from support.jacobians import numerical_jacobian

from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import Pose
from localization_nodes.markers.hypotheses import blend, fit_pose
from localization_nodes.markers.observations import TargetObservations
from localization_nodes.markers.p3p import p3p
from localization_nodes.markers.pnp import VARIANTS, plain, refine_pose
from localization_nodes.markers.target import UNIT_CORNERS
from localization_nodes.simulator.bench import bench_pose, bench_target

CAMERA = Camera(640, 480, 500.0, 510.0, 320.0, 240.0, (-0.25, 0.08, 0.001, -0.002))
TRIPLE = np.array([[0, 1, 2]])
POINTS = bench_target().points
POSE = bench_pose(bench_target(), 35.0, 1.2)


def sighted(points, pose, noise=0.0, random=None):
    pixels = CAMERA.project(pose.apply(points))
    return TargetObservations.of(points, random.normal(pixels, noise) if noise else pixels, CAMERA)


def test_p3p_finds_the_true_pose_and_all_of_opencvs():
    random = np.random.default_rng(0)
    for _ in range(200):
        points = random.normal(0.0, 0.3, (3, 3))
        pose = Pose.from_vector(np.append((0.1, -0.2, 2.5), random.normal(size=3)))
        rays = pose.apply(points) / pose.apply(points)[:, 2:]
        ours, _ = p3p(points, rays, TRIPLE)
        _, turns, shifts = cv2.solveP3P(
            points, rays[:, :2].copy(), np.eye(3), None, cv2.SOLVEPNP_AP3P
        )
        theirs = [Pose.from_vector(np.append(s, t)) for t, s in zip(turns, shifts, strict=True)]
        exact = [
            p
            for p in theirs
            if np.allclose(p.apply(points) / p.apply(points)[:, 2:], rays, atol=1e-9)
        ]
        # Near a double root, OpenCV 4's solutions are good to five digits only.
        in_front = [(p, 1e-4) for p in exact if p.apply(points)[:, 2].min() > 0]
        for expected, tolerance in [(pose, 1e-5), *in_front]:
            assert np.abs(ours - expected.matrix()).max(axis=(1, 2)).min() < tolerance


def test_points_on_a_line_give_no_pose():
    line = np.outer(np.arange(5.0), (0.1, 0.0, 0.0))
    assert all(fit_pose(sighted(line, POSE), variant) is None for variant in VARIANTS)


def test_errors_are_pixels_and_their_jacobian_is_right():
    seen, step = sighted(POINTS, POSE), np.array([1e-4, 0, 0, 0, 1e-4, 0])
    moved = CAMERA.project(POSE.retract(step).apply(POINTS)) - CAMERA.project(POSE.apply(POINTS))
    assert seen.linearize(POSE.retract(step))[0] == pytest.approx(moved, abs=1e-3)
    expected = numerical_jacobian(lambda d: seen.linearize(POSE.retract(d))[0].ravel(), 6)
    assert seen.linearize(POSE)[1].reshape(-1, 6) == pytest.approx(expected, abs=1e-4)


def test_each_refinement_helps_and_the_covariance_is_honest():
    random = np.random.default_rng(1)
    errors, distances = {variant: [] for variant in VARIANTS}, []
    for _ in range(150):
        seen = sighted(POINTS, POSE, 0.3, random)
        for variant in VARIANTS:
            pose = blend(fit_pose(seen, variant).hypotheses)
            errors[variant].append((pose.mean.inverse() @ POSE).angle)
        distances.append(pose.mahalanobis_squared(POSE))
    p3p_alone, svd, ransac, refined = (np.mean(each) for each in errors.values())
    assert refined < ransac < svd < p3p_alone
    assert 5.0 < np.mean(distances) < 7.5


@pytest.mark.parametrize("points", [POINTS, 0.1 * UNIT_CORNERS], ids=["panels", "one marker"])
def test_the_refined_pose_is_the_minimum_that_levenberg_marquardt_finds(points):
    random = np.random.default_rng(4)
    for _ in range(20):
        seen = sighted(points, POSE, 0.3, random)
        start = plain(seen).pose
        theirs = least_squares(
            lambda step: seen.linearize(start.retract(step))[0].ravel(),  # noqa: B023
            np.zeros(6),
            method="lm",
        )
        assert np.abs(refine_pose(seen, start).local(start.retract(theirs.x))).max() < 1e-4


def test_ransac_survives_a_misplaced_marker():
    pixels = CAMERA.project(POSE.apply(POINTS))
    pixels[:8] += (25.0, -12.0)
    fit = fit_pose(TargetObservations.of(POINTS, pixels, CAMERA))
    assert fit.inliers == 24
    assert np.abs(fit.hypotheses[0].pose.mean.local(POSE)).max() < 1e-5


def test_unrelated_pixels_give_no_pose():
    pixels = np.random.default_rng(2).uniform(100, 400, (32, 2))
    assert fit_pose(TargetObservations.of(POINTS, pixels, CAMERA)) is None


def test_a_far_flat_marker_has_two_poses_and_the_covariance_covers_the_true_one():
    random, square = np.random.default_rng(3), 0.1 * UNIT_CORNERS
    far, near = (Pose.from_euler((0.0, 0.0, z), math.pi, 0.4, 0.0) for z in (2.5, 0.4))
    fits = [fit_pose(sighted(square, far, 0.2, random)) for _ in range(100)]
    is_flipped = [(fit.hypotheses[0].pose.mean.inverse() @ far).angle > 0.4 for fit in fits]
    assert 5 < sum(is_flipped) < 50
    assert np.mean([blend(fit.hypotheses).mahalanobis_squared(far) < 16.8 for fit in fits]) > 0.93
    assert len(fit_pose(sighted(square, near, 0.2, random)).hypotheses) == 1

    def prior(pose):
        return -(((pose.inverse() @ far).angle / 0.1) ** 2)

    for _ in range(20):
        fit = fit_pose(sighted(square, far, 0.2, random), log_prior=prior)
        assert (fit.hypotheses[0].pose.mean.inverse() @ far).angle < 0.4
